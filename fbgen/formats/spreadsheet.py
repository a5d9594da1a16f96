"""Writes CSV that a spreadsheet opens without running any of it."""

import csv
import io
from collections.abc import Iterable, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """None is an empty cell. Floats keep every digit."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return stream.getvalue()


def _inert(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after one.
    for start in _FORMULA_STARTS:
        text = text.replace(f";{start}", f";'{start}").replace(f"; {start}", f"; '{start}")
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
