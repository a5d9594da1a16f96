"""Reads `.xlsx` workbooks, and writes CSV that a spreadsheet opens without running any of it."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from itertools import islice

from fbgen.formats.numpy_files import check_unpacked, damage_named
from fbgen.limits import MAX_FILE_BYTES, MAX_TAPS

_FORMULA_STARTS = ("=", "+", "-", "@")
_NUMERIC_CELL = re.compile(r"(?:^|\t)[-+]?[0-9.][^ \t\n]*(?=\t|$)", re.MULTILINE)
_MOST_XML_BYTES = 4 * MAX_FILE_BYTES
_MOST_ROWS = 4 * MAX_TAPS  # a sheet may format a million empty ones


def sheets_as_text(data: bytes, archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet that has a table of numbers, with tabs between cells, for the reader of delimited text."""
    from openpyxl import load_workbook  # slow to import

    check_unpacked(sum(member.file_size for member in archive.infolist()), _MOST_XML_BYTES)
    sheets = {}
    with damage_named(".xlsx"):
        books = [
            load_workbook(io.BytesIO(data), read_only=True, data_only=results)
            for results in (True, False)
        ]
        for sheet, formulas in zip(*(book.worksheets for book in books), strict=True):
            sheet.reset_dimensions()  # some programs state them wrongly
            formulas.reset_dimensions()
            rows = islice(zip(sheet.values, formulas.values, strict=True), _MOST_ROWS)
            sheets[sheet.title] = "\n".join("\t".join(map(_cell_text, *row)) for row in rows)
    return {name: text for name, text in sheets.items() if len(_NUMERIC_CELL.findall(text)) > 1}


def _cell_text(value: object, formula: object) -> str:
    """A formula that was saved without its result stays a formula, which is then named as no number."""
    if isinstance(value, float):
        return f"{value:.17e}"  # 3.876 could be taken for thousands
    shown = formula if value is None else value
    return "" if shown is None else " ".join(str(shown).split())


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
