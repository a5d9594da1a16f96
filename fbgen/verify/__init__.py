"""Runs emitted code and compares it word for word with the reference."""
