"""A recursive filter in a spec: `{ sos = ... }`, `{ b = ..., a = ... }` or `{ allpass = ... }`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from fbgen.arrays import Floats
from fbgen.filters.cascade import Cascade
from fbgen.formats import coefficients, recursive
from fbgen.formats.labels import label_sections
from fbgen.formats.sections import MOST_POST_SHIFT, sections_of
from fbgen.formats.table import Feedback, NumberTable
from fbgen.spec.sources import (
    ImportedTaps,
    Origin,
    ReadingHints,
    completed,
    full_hints,
    toml,
    validated,
)
from fbgen.spec.stated import Reading, scale_of, stated_gain
from fbgen.spec.tables import Whole

_SOS_KEYS = {"feedback", "post_shift", "columns"}
_FORMS = ({"sos"}, {"b", "a"}, {"allpass"})


@dataclass(frozen=True)
class Sections:
    """A stable recursive filter, as rows `b0 b1 b2 1 a1 a2`, and where and in what form the spec gave it."""

    rows: tuple[tuple[float, ...], ...]
    written: str = field(compare=False)
    form: str = field(compare=False)
    reading: Reading = field(compare=False)

    @property
    def place(self) -> str:
        return self.reading.place


class _RecursiveSource(ReadingHints):
    """Each of the first five is an array, a file name, or a table with a file name and its own hints."""

    sos: Any = None
    b: Any = None
    a: Any = None
    allpass: Any = None
    scale: Any = None
    feedback: Feedback | None = None
    post_shift: Whole | None = Field(None, ge=0, le=MOST_POST_SHIFT)
    columns: tuple[str, ...] | None = Field(None, min_length=2)

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.model_fields_set & set().union(*_FORMS) not in _FORMS:
            raise ValueError("a recursive filter needs `sos`, or `b` and `a`, or `allpass`")
        if self.sos is None and (given := self.model_fields_set & _SOS_KEYS):
            raise ValueError(f"`{min(given)}` goes with `sos`; remove it")
        return self


def is_recursive(value: Any) -> bool:
    return isinstance(value, dict) and any(form & value.keys() for form in _FORMS)


def read_recursive(value: Mapping[str, Any], place: str, folder: Path) -> Sections | ImportedTaps:
    """The filter of a spec's table. It is an FIR filter if `a` is a constant."""
    keys = {key: str(item) if isinstance(item, PathLike) else item for key, item in value.items()}
    source = validated(_RecursiveSource, keys)
    shared_hints = {key: keys[key] for key in ReadingHints.model_fields if key in keys}

    def origin(key: str) -> Origin:
        item = [keys[key]] if type(keys[key]) in (int, float) else keys[key]
        table = (
            item if isinstance(item, dict) else {"file" if isinstance(item, str) else "taps": item}
        )
        return Origin.of(
            table if key == "scale" else shared_hints | table, f"{place}.{key}", folder, 1
        )

    key = next(key for key in ("sos", "b", "allpass") if key in keys)
    first = origin(key)
    table, doubts = first.table(recursive=key != "allpass"), list[str]()
    pair = recursive.transfer_function(table)
    has_labels = label_sections([*table.column_names, *table.row_names])
    if key == "allpass":
        rows, form = recursive.allpass_lowpass(table.numbers), "allpass coefficients"
    elif (key == "sos" and not (pair and pair[2])) or (has_labels and source.b == source.a):
        hints = replace(first.hints, **source.model_dump(include=_SOS_KEYS))
        shown = keys if key == "sos" else {"sos": keys["b"], **shared_hints}
        with full_hints(shown, first.path):
            rows, form, doubts = sections_of(table, hints)
        doubts = [completed(doubt, shown) for doubt in doubts]
    else:
        b, a = _polynomial(first, "b"), _polynomial(origin("a") if key == "b" else first, "a")
        if not b.any() or not a[0]:
            raise ValueError("`b` needs a number other than 0, and `a` must start with one")
        rows, form = (recursive.factored(b, a), "b and a") if a[1:].any() else (b[None] / a[0], "")
    with full_hints(keys, first.path), np.errstate(all="ignore"):
        if source.scale is not None:
            gain = scale_of(origin("scale").table().numbers.tolist(), len(rows))
        elif first.source.scale is not None:
            gain = first.source.scale
        else:
            gain, more = stated_gain(table, [Cascade(rows) if form else Cascade(taps=rows[0])])
            doubts += more
        rows[0, : 3 if form else None] *= gain
    warnings = [completed(doubt, keys, first.path or place) for doubt in doubts]
    reading = Reading(place, table.rates, table.is_recording, gain, warnings)
    if not form:
        [taps] = Origin.of(rows[0].tolist(), place, folder, 1).filters()
        taps.reading = reading
        return taps
    _check(rows)
    return Sections(tuple(map(tuple, rows.tolist())), toml(keys), form, reading)


def _polynomial(origin: Origin, key: str) -> Floats:
    """`b` or `a`. A file may hold both, by name or one after the other."""
    table, hints = origin.table(recursive=True), origin.hints
    if not origin.path:
        return _finite(table)
    if hints.column is None and hints.row is None:
        if pair := recursive.transfer_function(table):
            return _finite(NumberTable((pair[0] if key == "b" else pair[1])[None]))
        if 1 in table.cells.shape:
            return _finite(table)
    with full_hints(origin.keys, origin.path):
        return coefficients.fir_filters(table, hints)[0]


def _finite(table: NumberTable) -> Floats:
    if 1 not in table.cells.shape or not np.isfinite(table.numbers).all() or not len(table.numbers):
        raise ValueError(
            "`b` and `a` are each one array of finite numbers; for sections, use `sos`"
        )
    return table.numbers


def _check(rows: Floats) -> None:
    for number, row in enumerate(rows, 1):
        if not 1e-200 < np.abs(row[:3]).max() < 1e30:
            raise ValueError(
                f"section {number} has no output, or a gain beyond any word; check its b0, b1 and b2"
            )
        if not recursive.is_stable([row[3:]]):
            raise ValueError(
                f"it is unstable: section {number} has a pole at radius {recursive.pole_radius(row[3:]):.6g}, "
                "and every pole must lie inside the unit circle. Check the order and the digits of its numbers"
            )
