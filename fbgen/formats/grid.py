"""What the coefficient readers share: the user's hints, and the way from a grid of numbers to filters.

Readers raise ValueError, which `coefficients.read_filters` turns into one message with the file's name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

import numpy as np

from fbgen.arrays import Floats
from fbgen.limits import MAX_TAPS

Layout = Literal["rows", "columns", "wrapped"]
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
MAX_TOTAL_TAPS = 32 * MAX_TAPS
_ItemT = TypeVar("_ItemT")


@dataclass(frozen=True)
class Hints:
    """What settles a file that could be read in two ways. `count` is the number of filters wanted, if known."""

    count: int | None = None
    variable: str | None = None
    column: int | str | None = None  # from 1
    layout: Layout | None = None
    decimal: Literal[".", ","] | None = None
    bits: int | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """Numbers as a file lays them out, with NaN for an empty cell. `layout` is what the file itself shows."""

    cells: Floats
    layout: Layout | None = None
    lines: Sequence[int] = ()  # of each row, in a text file
    names: Mapping[str, int] = field(default_factory=dict)  # of columns, in lower case

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"


def way(hint: str) -> str:
    """How a spec gives a hint."""
    return f'{{ file = "...", {hint} }}'


def number(text: str) -> float:
    """Of text that matches `NUMBER`."""
    return float(text.lower().replace("d", "e"))


def padded(rows: Sequence[Sequence[float] | Floats]) -> Floats:
    width = max(map(len, rows), default=0)
    if len(rows) * width > 1 << 24:
        raise ValueError("its rows differ too much in length to be a table of filters")
    cells = np.full((len(rows), width), np.nan)
    for cell, row in zip(cells, rows, strict=True):
        cell[: len(row)] = row
    return cells


def chosen(arrays: Mapping[str, _ItemT], variable: str | None) -> _ItemT:
    """The named array of a file, or its only one."""
    names = ", ".join(list(arrays)[:12])
    if not arrays:
        raise ValueError("it holds no array of numbers")
    if variable is None and len(arrays) > 1:
        raise ValueError(
            f"it holds several arrays ({names}); name one, as in " + way(f'variable = "{next(iter(arrays))}"')
        )
    if variable is not None and variable not in arrays:
        raise ValueError(f"it has no array named {variable!r}; it has {names}")
    return arrays[next(iter(arrays)) if variable is None else variable]


def filters_of(grid: Grid, hints: Hints) -> list[Floats]:
    """The filters in a grid, less any column or row that only numbers the taps."""
    cells, layout = grid.cells, hints.layout or grid.layout
    used = ~np.isnan(cells)
    if not used.any():
        raise ValueError("it holds no numbers")
    if hints.column is not None:
        return [_unbroken(grid, cells[:, _column(grid, hints.column)], "columns", 0)]
    if hints.count == 1 and "coefficient" in grid.names and not _is_index(cells[:, grid.names["coefficient"]]):
        return [_unbroken(grid, cells[:, grid.names["coefficient"]], "columns", 0)]
    if layout == "wrapped":
        return _split(cells[used], hints.count if hints.layout else 1)
    if np.isinf(cells).any():
        raise ValueError(
            f"{grid.place(int(np.argwhere(np.isinf(cells))[0, 0]))} has a number that is infinite or too large"
        )
    cells = cells[:, used.any(axis=0)]
    if 1 in cells.shape and not hints.layout:
        if cells.size > 3 and _is_index(cells.ravel()):
            raise ValueError("it holds only an index, and no taps")
        return [_unbroken(grid, cells.ravel(), "rows" if len(cells) == 1 else "columns", 0)]
    if cells.shape[1] == 2 and len(cells) > 3 and _is_index(cells[:, 1]):
        cells = cells[:, ::-1]
    numbered: Layout | None = None
    if _numbers_the_rows(cells, hints.count):
        cells, numbered = cells[:, 1:], "columns"
        if np.isnan(cells[-1]).all():
            raise ValueError(f"{grid.place(-1)} has an index but no tap; fill it in or remove it")
    elif _numbers_the_rows(cells.T, hints.count):
        cells, numbered, grid = cells[1:], "rows", replace(grid, lines=grid.lines[1:])
    layout = layout or _likely_layout(cells, hints.count, numbered)
    filters = cells if layout == "rows" else cells.T
    if len(filters) > 1 and not numbered:
        _refuse_broken_index(grid, filters[0], layout)
    return [_unbroken(grid, taps, layout, index) for index, taps in enumerate(filters)]


def _numbers_the_rows(cells: Floats, count: int | None) -> bool:
    """Whether the first column is an index. A short one among whole numbers may well be taps."""
    rows, columns = cells.shape
    if columns < 2 or not _is_index(cells[:, 0]):
        return False
    return rows > 4 or count == columns - 1 != rows or count == 1 or (bool(np.nansum(cells % 1)) and count != columns)


def _likely_layout(cells: Floats, count: int | None, numbered: Layout | None) -> Layout:
    rows, columns = cells.shape
    if rows == columns and not numbered and not np.array_equal(cells, cells.T, equal_nan=True):
        raise ValueError(
            f"it has {rows} rows and {rows} columns, so either could be the filters; say which, as in "
            + way('layout = "rows"')
        )
    if rows == columns:
        return numbered or "rows"
    if count in (rows, columns):
        return "rows" if rows == count else "columns"
    return "rows" if rows < columns else "columns"


def _column(grid: Grid, column: int | str) -> int:
    width = grid.cells.shape[1]
    index = grid.names.get(column.strip().lower(), width) if isinstance(column, str) else column - 1
    if not 0 <= index < width or np.isnan(grid.cells[:, index]).all():
        names = f" ({', '.join(list(grid.names)[:12])})" if grid.names else ""
        raise ValueError(f"it has no column {column!r} of numbers; its {width} columns{names} count from 1")
    return index


def _is_index(values: Floats) -> bool:
    """Counting up from 0 or 1, or from -n to n."""
    counts = len(values) > 1 and bool(np.all(np.diff(values) == 1))
    return counts and (values[0] in (0, 1) or (values[0] == -values[-1] and len(values) > 4 and values[0] % 1 == 0))


def _refuse_broken_index(grid: Grid, values: Floats, layout: Layout) -> None:
    wrong = np.flatnonzero(np.diff(values) != 1)
    if len(values) > 7 and values[0] % 1 == 0 and len(wrong) <= max(len(values) // 5, 2):
        if not len(wrong):
            raise ValueError(f"its index starts at {values[0]:g}, not at 0 or 1; are taps missing?")
        at = int(wrong[0]) + 1
        where = grid.place(at if layout == "columns" else 0)
        raise ValueError(f"{where}: the index goes from {values[at - 1]:g} to {values[at]:g}; is a tap missing?")


def _unbroken(grid: Grid, taps: Floats, layout: Layout, index: int) -> Floats:
    """A filter may end before the others, but has no gap."""
    known = np.flatnonzero(~np.isnan(taps))
    taps = taps[: known.max(initial=0) + 1]
    if len(known) < len(taps):
        row = int(np.flatnonzero(np.isnan(taps))[0]) if layout == "columns" else index
        raise ValueError(f"{grid.place(row)} has an empty cell among the taps; fill it in, with 0 if that is meant")
    return taps


def _split(taps: Floats, count: int | None) -> list[Floats]:
    if len(taps) % (count or 1):
        raise ValueError(f"its {len(taps)} numbers do not make {count} filters of equal length")
    return list(taps.reshape(count or 1, -1))
