"""Where a spec's coefficients come from: a file or an array, and the hints on reading it.

Taps remember their `Origin`, so that the check on the bank can read them again with other hints,
and can print the table that a spec needs for that.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import BaseModel, Field, StrictBool, ValidationError, field_validator, model_validator

from fbgen.arrays import Floats
from fbgen.filters.cascade import Cascade
from fbgen.formats import coefficients, memory
from fbgen.formats.coefficients import RecursiveFilterError
from fbgen.formats.impulses import RAW_FORMATS
from fbgen.formats.recursive import is_certain, recognised
from fbgen.formats.storage import Mirror, Storage
from fbgen.formats.table import COMPLEX, Hints, Layout, NumberTable, padded
from fbgen.formats.text import read_bytes
from fbgen.limits import MAX_TAPS
from fbgen.spec.messages import explain, not_a_choice, shown
from fbgen.spec.stated import Reading, stated_gain
from fbgen.spec.tables import Number, Table, Whole

_RANGE = 1e30  # of the largest tap and its inverse, so that no power overflows
_LONGEST_SHOWN = 100  # characters of an array in a message
_ModelT = TypeVar("_ModelT", bound=BaseModel)


class ReadingHints(Table):
    """How to find the numbers in a file."""

    variable: str | None = None
    column: Whole | str | None = None
    row: Whole | str | None = None
    layout: Layout | None = None
    decimal: Literal[".", ","] | None = None
    bits: Whole | None = Field(None, ge=2, le=64)
    radix: Literal[2, 10, 16] | None = None
    channel: Whole | str | None = None
    format: str | None = None

    @field_validator("format")
    @classmethod
    def _is_raw_format(cls, name: str) -> str:
        if name.upper() not in RAW_FORMATS:
            raise ValueError(not_a_choice(name, list(RAW_FORMATS)))
        return name.upper()


class Source(ReadingHints):
    """A spec's table for taps.

    The keys that are tuples take one value for all filters, or one for each.
    """

    file: str | None = None
    taps: Any = None
    scale: Number | None = None
    descending: StrictBool = False
    float32: StrictBool = False
    phases: Whole | None = Field(None, ge=-MAX_TAPS, le=MAX_TAPS)
    negated_blocks: Whole | None = Field(None, ge=1, le=MAX_TAPS)
    reverse: tuple[StrictBool, ...] = (False,)
    delay: tuple[Annotated[Whole, Field(ge=0, le=MAX_TAPS)], ...] = (0,)
    mirror: tuple[Mirror, ...] = ("none",)
    negate: tuple[StrictBool, ...] = (False,)

    @field_validator("reverse", "delay", "mirror", "negate", mode="before")
    @classmethod
    def _one_for_all(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else (value,)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.taps is None):
            raise ValueError('a table of hints needs either `file = "NAME"` or `taps = [...]`')
        if self.column is not None and self.row is not None:
            raise ValueError("give `column` or `row`, not both")
        return self


def validated(model: type[_ModelT], keys: Mapping[str, Any], context: Any = None) -> _ModelT:
    """A table inside a field; its errors become the field's."""
    try:
        return model.model_validate(keys, context=context)
    except ValidationError as error:
        raise ValueError(explain(error, model)) from None


def toml(value: Any) -> str:
    """A value as a spec writes it. A long array of numbers is left out."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    text = shown(value, None)
    return (
        "[...]"
        if len(text) > _LONGEST_SHOWN and np.asarray(value, object).ndim and "." in text
        else text
    )


def completed(text: str, keys: Mapping[str, Any], label: object = None) -> str:
    """A reader's message, with the keys that the spec has in its hints, so that each can be pasted."""

    def complete(hint: re.Match[str]) -> str:
        replaced = {"row", "column"} if hint[1] in ("row", "column", "layout") else set()
        kept = {key: value for key, value in keys.items() if key not in {hint[1], *replaced}}
        return f"{toml(kept)[:-2]}, {hint[1]} = {hint[2]} }}"

    text = re.sub(r'\{ file = "\.\.\.", (\w+) = (.*?) \}', complete, text)
    return f"{label}: {text}" if label else text


@contextmanager
def full_hints(keys: Mapping[str, Any], label: object = None) -> Iterator[None]:
    """Complete the hints in a reader's errors."""
    try:
        yield
    except ValueError as error:
        raise ValueError(completed(str(error), keys, label)) from None


class ImportedTaps(tuple[float, ...]):
    """An FIR filter's taps, and which filter of which origin they are."""

    origin: "Origin"
    number: int
    reading: Reading


@dataclass(frozen=True, eq=False)
class Origin:
    """One file or array of a spec.

    `place` is its key, such as `bank.analysis[1]`, and `keys` its table.
    """

    place: str
    keys: Mapping[str, Any]
    count: int | None  # of the filters wanted, if known
    path: Path | None = None
    data: bytes = field(default=b"", repr=False)
    # Its rereadings share this.
    _parsed: dict[Hints, NumberTable] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, value: Any, place: str, folder: Path, count: int | None) -> Self:
        """From a spec's value: an array, a file name, or a table with one of them."""
        if not isinstance(value, dict):
            value = {"file" if isinstance(value, str | PathLike) else "taps": value}
        keys = {
            key: str(item) if isinstance(item, PathLike) else item for key, item in value.items()
        }
        name = validated(Source, keys).file
        if name is None:
            return cls(place, keys, count)
        if not name.isprintable():
            raise ValueError(
                f"{name!r}: a backslash in double quotes is an escape; use forward slashes"
            )
        path = folder / name.replace("\\", "/")  # as written on Windows
        return cls(place, keys, count, path, read_bytes(path))

    @property
    def source(self) -> Source:
        return Source.model_validate(self.keys)

    @property
    def written(self) -> str:
        """Its table, as a spec writes it."""
        return toml(self.keys)

    def with_hints(self, **hints: Any) -> Self:
        """The same data under other hints. None removes one."""
        keys = {key: value for key, value in {**self.keys, **hints}.items() if value is not None}
        return replace(self, keys=keys)

    def stored_as(self, storages: Sequence[Storage]) -> Self:
        """The same data with the hints that undo these habits, one for each filter."""
        hints = {}
        for key, default in asdict(Storage()).items():
            values = [getattr(storage, key) for storage in storages]
            hints[key] = (
                values if len(set(values)) > 1 else None if values[0] == default else values[0]
            )
        return self.with_hints(**hints)

    def table(self, recursive: bool = False) -> NumberTable:
        """Its numbers. `recursive` says that they are known to be a recursive filter."""
        hints = replace(self.hints, recursive=recursive)
        if hints not in self._parsed:
            with full_hints(self.keys, self.path):
                self._parsed[hints] = self._parse(hints)
        return self._parsed[hints]

    @property
    def hints(self) -> Hints:
        return Hints(self.count, **self.source.model_dump(include=set(ReadingHints.model_fields)))

    def _parse(self, hints: Hints) -> NumberTable:
        if self.path:
            return coefficients.read_table(self.data, self.path.suffix, hints)
        cells = padded(_rows(self.keys["taps"]))
        return NumberTable(
            memory.signed_cells(cells, hints.bits) if hints.bits else cells, bits=hints.bits
        )

    def filter_list(self) -> list[tuple[int, dict[str, Any]]] | None:
        """If its file holds the settings of an equaliser: the line and the keys of each filter."""
        with full_hints(self.keys, self.path):
            return coefficients.read_filter_list(self.data, self.hints)

    def recursive_key(self) -> str | None:
        """If its file surely holds a recursive filter, the key that imports it."""
        table = self.table()
        try:
            coefficients.fir_filters(table, self.hints)
        except ValueError as error:
            if self.path and isinstance(error, RecursiveFilterError) and is_certain(table):
                return error.key
        return None

    def refuse_if_recursive(self) -> None:
        """For taps that no check on a bank will see."""
        if self.path and (key := recognised(self.table())):
            raise ValueError(
                f"{self.path} seems to hold a recursive filter, not taps. {self.recursive_advice(key)}; "
                f"or, if they are taps, {toml({'b': self.keys['file'], 'a': 1})}"
            )

    def stored(self) -> list[Floats]:
        """Its filters as they are stored, from the lowest band up."""
        table, split = self.table(), coefficients.fir_filters if self.path else _inline
        with full_hints(self.keys, self.path):
            try:
                return split(table, self.hints)[:: -1 if self.source.descending else 1]
            except RecursiveFilterError as error:
                raise ValueError(f"{error}. {self.recursive_advice(error.key)}") from None

    def storages(self, count: int) -> list[Storage]:
        """What the hints say of each of its `count` filters."""
        source, columns = self.source, {}
        for key in (each.name for each in fields(Storage)):
            values = getattr(source, key)
            values = values if isinstance(values, tuple) else (values,)
            if len(values) not in (1, count):
                raise ValueError(
                    f"`{key}` has {len(values)} values for {count} filters; give one, or one each"
                )
            columns[key] = values * (count // len(values))
        return [Storage(*values) for values in zip(*columns.values(), strict=True)]

    def filters(self) -> list[ImportedTaps]:
        stored, table, scale = self.stored(), self.table(), self.source.scale
        names = ["it"] if len(stored) == 1 else [f"filter {at}" for at in range(len(stored))]
        parts = zip(stored, self.storages(len(stored)), names, strict=True)
        restored = [_usable(storage.restored(taps), name) for taps, storage, name in parts]
        cascades = [Cascade(taps=taps) for taps in restored]
        gain, doubts = stated_gain(table, cascades) if scale is None else (scale, [])
        warnings = [completed(doubt, self.keys, self.path) for doubt in doubts]
        reading = Reading(self.place, table.rates, table.is_recording, gain, warnings)
        filters = [ImportedTaps(_usable(taps * gain, "it").tolist()) for taps in restored]
        for number, each in enumerate(filters):
            each.origin, each.number, each.reading = self, number, reading
        return filters

    def recursive_advice(self, key: str) -> str:
        """How to import these numbers as a recursive filter, by `sos` or by `b` and `a`."""
        value = self.keys.get("file", self.keys.get("taps"))
        hints = {
            name: self.keys[name]
            for name in ("variable", "decimal", "bits", "radix")
            if name in self.keys
        }
        table = {"sos": value} if key == "sos" else {"b": value, "a": value}
        if not re.match(r"bank\.(analysis|synthesis|lowpass|before|outputs)\b", self.place):
            return f'Only a chain or family = "custom" takes one, as {toml(table | hints)}'
        return f"Write {self.place} = {toml(table | hints)}"


def _rows(value: Any) -> list[Any]:
    """An array of numbers, or of arrays of them, as rows."""
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"it is {shown(value)}; give a file name, or an array of taps")
    rows = list(value) if all(isinstance(row, list | tuple) and row for row in value) else [value]
    for row in rows:
        for index, tap in enumerate(row):
            if isinstance(tap, complex):
                raise ValueError(COMPLEX)
            if type(tap) not in (int, float) or not abs(tap) <= _RANGE:
                raise ValueError(
                    f"it has {shown(tap)} as tap {index}; taps are real numbers below {_RANGE:g}"
                )
    return rows


def _inline(table: NumberTable, hints: Hints) -> list[Floats]:
    """An array in the spec has a filter a row. One filter may also be a column, as MATLAB's vectors are."""
    if hints.count == 1 and 1 not in table.cells.shape:
        raise ValueError(
            f"it has {len(table.cells)} rows; give one array of taps, or {{ sos = ... }} for sections"
        )
    return [table.numbers] if hints.count == 1 else [row[~np.isnan(row)] for row in table.cells]


def _usable(taps: Floats, name: str) -> Floats:
    if len(taps) > MAX_TAPS:
        raise ValueError(f"{name} has {len(taps)} taps; the most is {MAX_TAPS}")
    if not np.all(np.abs(taps) <= _RANGE):
        raise ValueError(f"{name} has a tap that is no number below {_RANGE:g}; mend it")
    if np.abs(taps).max(initial=0) < 1 / _RANGE:
        raise ValueError(f"{name} has no tap but zero; is it the right file or column?")
    return taps
