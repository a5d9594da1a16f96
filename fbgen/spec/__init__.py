"""The spec: its tables, their validation and its TOML form."""
