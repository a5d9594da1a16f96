"""The folders that ship beside the code: templates, benches and examples."""

from importlib.resources import files
from pathlib import Path
from typing import Literal


def folder(name: Literal["templates", "hdl_tests", "examples"]) -> Path:
    """A wheel holds these inside the package; a checkout holds them next to it."""
    package = Path(str(files("fbgen")))
    return package / name if (package / name).is_dir() else package.parent / name
