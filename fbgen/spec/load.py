"""Reads and validates specs."""

import tomllib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from fbgen.spec.model import Spec

FAMILIES = ("cosine", "lifting", "merged-cosine", "rational", "merged-rolloff", "oversampled", "custom")


def read_spec(source: Any) -> Spec:
    if isinstance(source, Spec):
        return source
    data = dict(source) if isinstance(source, Mapping) else tomllib.loads(Path(source).read_text())
    table = import_module(f"fbgen.spec.{data['bank']['family'].replace('-', '_')}").TABLE
    data["bank"] = table.model_validate(data["bank"], context={"sample_rate": data.get("sample_rate")})
    return Spec.model_validate(data)
