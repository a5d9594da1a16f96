"""What the coefficient readers share: the user's hints, and the way from a table of numbers to filters.

Readers raise ValueError, which their callers turn into one message with the file's name.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from fbgen.arrays import Floats
from fbgen.limits import MAX_TAPS

Layout = Literal["rows", "columns", "wrapped"]
Feedback = Literal["subtracted", "added"]
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
DECIMAL_COMMA = r"[-+]?[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?"
MAX_TOTAL_TAPS = 32 * MAX_TAPS
COMPLEX = "it holds complex taps, and fbgen imports only real numbers; for a DFT bank, give its real lowpass prototype"
_MOST_CELLS = 1 << 24  # of a ragged table once it is padded
_NAMES_LISTED = 12


@dataclass(frozen=True)
class Hints:
    """What settles a file that could be read in two ways."""

    count: int | None = None  # of the filters that are wanted
    variable: str | None = None
    column: int | str | None = None  # from 1
    row: int | str | None = None
    layout: Layout | None = None
    decimal: Literal[".", ","] | None = None
    bits: int | None = None
    radix: int | None = None
    channel: int | str | None = None  # from 0
    format: str | None = None  # of raw samples
    recursive: bool = False  # the file is known to hold a recursive filter
    columns: tuple[str, ...] | None = None  # the labels of a section's numbers
    feedback: Feedback | None = None
    post_shift: int | None = None


class Fact(NamedTuple):
    """A sample rate or a gain that a file states beside its numbers, in Hz or as a factor."""

    name: str
    value: float
    place: str = "variable"  # or "title", or "remark"


@dataclass(frozen=True, eq=False)
class NumberTable:
    """Numbers as a file lays them out, with NaN for an empty cell, and all that the file says of them."""

    cells: Floats
    layout: Layout | None = None  # where the file itself shows it
    lines: Sequence[int] = ()  # of each row, in a text file
    column_names: Sequence[str] = ()  # in lower case, and empty for a column without one
    row_names: Sequence[str] = ()
    bits: int | None = None  # the width of the words, where the file has one
    label_rows: Sequence[tuple[str, ...]] = ()  # runs of labels anywhere in the file's text
    feedback: Feedback | None = None  # where the file's format fixes it
    gains: Sequence[Fact] = ()
    rates: Sequence[float] = ()  # in Hz
    is_recording: bool = False  # the numbers are surely taps, and their rate is surely theirs

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"

    @property
    def numbers(self) -> Floats:
        """All of them, line by line."""
        return self.cells[~np.isnan(self.cells)]

    @property
    def filled(self) -> Floats:
        """The columns that have a number."""
        return self.cells[:, ~np.isnan(self.cells).all(axis=0)]

    def without_first_row(self) -> Self:
        lines, names = self.lines[1:], self.row_names[1:]
        return replace(self, cells=self.cells[1:], lines=lines, row_names=names)


# A file's arrays by name. Each is parsed only when it is asked for, so a damaged one harms no other.
Arrays = Mapping[str, Callable[[], NumberTable]]


def with_hint(key: str, value: object) -> str:
    """How a spec gives a hint. `spec.sources` fills in the file's name and its other hints."""
    return f'{{ file = "...", {key} = {json.dumps(value)} }}'


WRAPPED = with_hint("layout", "wrapped")


def number(text: str) -> float:
    """The value of text that matches `NUMBER`."""
    return float(text.lower().replace("d", "e"))


def padded(rows: Sequence[Sequence[float] | Floats]) -> Floats:
    """Rows of any lengths as a matrix, with NaN where they are short."""
    width = max(map(len, rows), default=0)
    if len(rows) * width > _MOST_CELLS:
        raise ValueError("its rows differ too much in length to be a table of filters")
    cells = np.full((len(rows), width), np.nan)
    for cell, row in zip(cells, rows, strict=True):
        cell[: len(row)] = row
    return cells


def is_index(values: Floats) -> bool:
    """Whether these count up from 0 or 1, or from -n to n."""
    if len(values) < 2 or np.any(np.diff(values) != 1):
        return False
    centred = values[0] == -values[-1] and len(values) > 4 and values[0] % 1 == 0
    return bool(values[0] in (0, 1) or centred)


def chosen(arrays: Arrays, variable: str | None) -> str:
    """The name of the wanted array of a file, or of its only one."""
    if not arrays:
        raise ValueError("it holds no array of numbers")
    names, first = ", ".join(list(arrays)[:_NAMES_LISTED]), next(iter(arrays))
    if not first or (variable is None and len(arrays) == 1):  # a plain table has no name
        return first
    if variable is None:
        hint = with_hint("variable", first)
        raise ValueError(f"it holds several arrays ({names}); name one, as in {hint}")
    if variable not in arrays:
        raise ValueError(f"it has no array named {variable!r}; it has {names}")
    return variable


def filters_of(table: NumberTable, hints: Hints) -> list[Floats]:
    """The filters in a table, less any column or row that only numbers the taps."""
    cells, layout = table.filled, hints.layout or table.layout
    if not cells.size:
        raise ValueError("it holds no numbers")
    if hints.column is not None or hints.row is not None:
        return [_picked(table, hints)]
    if (infinite := np.isinf(cells).any(axis=1)).any():
        raise ValueError(f"{table.place(int(infinite.argmax()))} has a number that is infinite")
    if hints.count == 1 and "coefficient" in table.column_names:  # a stage, as it is exported
        exported = table.cells[:, table.column_names.index("coefficient")]
        if not is_index(exported):
            return [_unbroken(table, exported)]
    if layout == "wrapped":
        taps, count = table.numbers, (hints.layout and hints.count) or 1
        if len(taps) % count:
            raise ValueError(f"its {len(taps)} numbers do not make {count} filters of equal length")
        return list(taps.reshape(count, -1))
    if 1 in cells.shape and not hints.layout:
        if cells.size > 3 and is_index(cells.ravel()):
            raise ValueError("it holds only an index, and no taps")
        return [_unbroken(table, cells.ravel())]
    table, numbered = _without_index(replace(table, cells=cells), hints.count)
    in_rows = (layout or _likely_layout(table.cells, hints.count, numbered)) == "rows"
    filters = table.cells if in_rows else table.cells.T
    if len(filters) > 1 and not numbered:
        _refuse_broken_index(table, filters[0], in_rows)
    return [_unbroken(table, taps, row if in_rows else None) for row, taps in enumerate(filters)]


def _picked(table: NumberTable, hints: Hints) -> Floats:
    """The filter that the hint `column` or `row` names."""
    kind, across = ("row", "column") if hints.column is None else ("column", "row")
    names = table.row_names if kind == "row" else table.column_names
    vectors = table.cells if kind == "row" else table.cells.T
    choice = hints.column or hints.row or 0
    count, length = vectors.shape
    places = {name: at for at, name in enumerate(names) if name}
    index = choice - 1 if isinstance(choice, int) else places.get(choice.strip().lower(), -1)
    if not 0 <= index < count or np.isnan(vectors[index]).all():
        listed = f" ({', '.join(list(places)[:_NAMES_LISTED])})" if places else ""
        raise ValueError(
            f"it has no {kind} {choice!r} of numbers; its {count} {kind}s{listed} count from 1"
        )
    if count > 2 * length and not places and not hints.layout:
        raise ValueError(
            f"a {kind} has only {length} numbers and a {across} has {count}, so its filters lie in {across}s; "
            f"pick one, as in {with_hint(across, min(index + 1, length))}. A `layout` overrules this"
        )
    taps = vectors[index]
    if kind == "column":
        return _unbroken(table, taps)
    return _unbroken(table, taps[np.argmax(~np.isnan(taps)) :], index)  # after its label


def _without_index(table: NumberTable, count: int | None) -> tuple[NumberTable, Layout | None]:
    """Drop a column or row that numbers the taps, and return the layout that it shows."""
    cells = table.cells
    if cells.shape[1] == 2 and len(cells) > 3 and is_index(cells[:, 1]):
        cells = cells[:, ::-1]
    if _numbers_the_rows(cells, count):
        if np.isnan(cells[-1, 1:]).all():
            raise ValueError(f"{table.place(-1)} has an index but no tap; fill it in or remove it")
        return replace(table, cells=cells[:, 1:]), "columns"
    if _numbers_the_rows(cells.T, count):
        return table.without_first_row(), "rows"
    return table, None


def _numbers_the_rows(cells: Floats, count: int | None) -> bool:
    """Whether the first column is an index. A short one among whole numbers may well be taps."""
    rows, columns = cells.shape
    is_likely = count == columns - 1 != rows or (count != columns and bool(np.nansum(cells % 1)))
    return columns > 1 and is_index(cells[:, 0]) and (rows > 4 or count == 1 or is_likely)


def _likely_layout(cells: Floats, count: int | None, numbered: Layout | None) -> Layout:
    """Filters are as many as `count`, or else fewer than their taps."""
    rows, columns = cells.shape
    if rows != columns:
        return "rows" if rows == count or (rows < columns != count) else "columns"
    if not numbered and not np.array_equal(cells, cells.T, equal_nan=True):
        raise ValueError(
            f"it has {rows} rows and {rows} columns, so either could be the filters; say which, as in "
            + with_hint("layout", "rows")
        )
    return numbered or "rows"


def _refuse_broken_index(table: NumberTable, values: Floats, in_rows: bool) -> None:
    """A "filter" that counts up nearly all the way is an index with a gap."""
    jumps = np.flatnonzero(np.diff(values) != 1)
    if len(values) < 8 or values[0] % 1 or len(jumps) > max(len(values) // 5, 2):
        return
    if not len(jumps):
        raise ValueError(f"its index starts at {values[0]:g}, not at 0 or 1; are taps missing?")
    at = int(jumps[0]) + 1
    where, step = table.place(0 if in_rows else at), f"from {values[at - 1]:g} to {values[at]:g}"
    raise ValueError(f"{where}: the index goes {step}; is a tap missing?")


def _unbroken(table: NumberTable, taps: Floats, row: int | None = None) -> Floats:
    """The taps of a column, or of that row. A filter may end before the others, but has no gap."""
    taps = taps[: np.flatnonzero(~np.isnan(taps)).max(initial=0) + 1]
    if not np.isnan(taps).any():
        return taps
    is_column = row is None and len(table.cells) > 1
    place = table.place(int(np.isnan(taps).argmax()) if is_column else row or 0)
    raise ValueError(f"{place} has an empty cell among the taps; fill it in, with 0 if meant")
