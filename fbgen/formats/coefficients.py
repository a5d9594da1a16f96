"""Reads filters from a file in any of the formats. What could be read in two ways is refused."""

import io
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fbgen.arrays import Floats
from fbgen.errors import InputError
from fbgen.formats import (
    beside,
    coe,
    delimited,
    equalisers,
    impulses,
    labels,
    matlab,
    memory,
    mif,
    numpy_files,
    recursive,
    source_code,
    spreadsheet,
)
from fbgen.formats.table import (
    COMPLEX,
    MAX_TOTAL_TAPS,
    WRAPPED,
    Arrays,
    Hints,
    NumberTable,
    chosen,
    filters_of,
    padded,
    with_hint,
)
from fbgen.formats.text import REMARK, blanked, decode, read_bytes
from fbgen.limits import MAX_BANDS, MAX_TAPS

# Word processors, PDFs and some locales have their own minus signs, spaces and quotes.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\xa0\u2009\u202f\u3000\f\v\x01", " ")
    | dict.fromkeys("\u200b\u200e\u200f", "")
    | dict.fromkeys("\u201c\u201d", '"')
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
)
_MOST_CELLS = MAX_TOTAL_TAPS + 4 * MAX_TAPS  # with room for an index and remarks
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPLEX_NUMBER = re.compile(r"[0-9.] *[-+] *[0-9.]+(?:[eE][-+]?[0-9]+)?\*?[ij]\b")
_COMPLEX_PARTS = ({"re", "im"}, {"real", "imag"}, {"real", "imaginary"}, {"i", "q"})
# The headings of MATLAB's .fcf files, and of its console.
_BLOCK_HEADING = (
    r"(?im)^[ \t]*(Numerator|Denominator|SOS Matrix|Scale Values|Gain|sos|[abg])[ \t]*[:=][ \t]*$"
)


class RecursiveFilterError(ValueError):
    """A table holds a recursive filter where taps are wanted. `key` is the spec key that imports it."""

    def __init__(self, key: str) -> None:
        form = "second-order sections" if key == "sos" else "the numerator and denominator"
        super().__init__(f"it holds {form} of a recursive filter, not taps")
        self.key = key


def read_filters(path: Path, hints: Hints = Hints()) -> list[Floats]:  # noqa: B008
    data = read_bytes(path)
    try:
        return fir_filters(read_table(data, path.suffix, hints), hints)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def read_table(data: bytes, suffix: str, hints: Hints) -> NumberTable:
    """The one table that a file and its hints stand for, with all that the file says of it."""
    arrays, text = _binary_arrays(data, suffix.lower(), hints), ""
    if arrays is None:
        arrays = _text_arrays(text := _plain(decode(data, "it")), suffix.lower(), hints)
    has_poles = recursive.name_of("sos", arrays) or recursive.name_of("a", arrays)
    facts = beside.facts_among(arrays, replace(hints, recursive=hints.recursive or bool(has_poles)))
    arrays = {name: arrays[name] for name in arrays if all(name != fact.name for fact in facts)}
    wanted = (hints.variable is None and _joined(arrays, hints.recursive)) or arrays
    table = wanted[name := chosen(wanted, hints.variable)]()
    facts += beside.facts_in(text, is_code="" not in arrays)
    table = replace(beside.attached(table, facts, name, arrays), label_rows=labels.label_rows(text))
    if hints.bits and not table.bits:
        table = replace(table, cells=memory.signed_cells(table.cells, hints.bits), bits=hints.bits)
    return table


def read_filter_list(data: bytes, hints: Hints) -> list[tuple[int, dict[str, Any]]] | None:
    """The filters of an equaliser's settings, each with its line; None for any other file."""
    with suppress(InputError):
        if equalisers.is_list(text := decode(data, "it").translate(_PLAIN)):
            return equalisers.read_list(text, hints)
    return None


def fir_filters(table: NumberTable, hints: Hints) -> list[Floats]:
    """The FIR filters of a table. A `b, a` table whose `a` is 1 holds one."""
    if hints.column is None and hints.row is None and not table.is_recording:
        names = {*table.column_names, *table.row_names}
        if any(parts <= names for parts in _COMPLEX_PARTS):
            raise ValueError(COMPLEX)
        if hints.count in (None, 1) and labels.label_sections(names):
            raise RecursiveFilterError("sos")
        if pair := recursive.transfer_function(table):
            b, a, is_named = pair
            is_meant = is_named or (hints.count != 2 and np.count_nonzero(b) > 2)
            if is_meant and a[0] and not a[1:].any():
                table, hints = NumberTable(b[None] / a[0]), replace(hints, layout="rows")
            elif is_named and recursive.recognised(table):
                raise RecursiveFilterError("b")
    try:
        return _checked(filters_of(table, hints), table, hints.count)
    except ValueError:
        if key := recursive.recognised(table):
            raise RecursiveFilterError(key) from None
        raise


def _binary_arrays(data: bytes, suffix: str, hints: Hints) -> Arrays | None:
    """The contents say what a file is. Only raw samples and MATLAB's oldest format need their suffix."""
    if impulses.is_wav(data):
        return {"": partial(impulses.read_wav, data, hints)}
    if data.startswith(numpy_files.NPY):
        return {"": partial(numpy_files.read_npy, data)}
    if data.startswith(numpy_files.ZIP):
        with numpy_files.damage_named(".xlsx" if suffix == ".xlsx" else ".npz"):
            archive = zipfile.ZipFile(io.BytesIO(data))
        if "xl/workbook.xml" not in archive.namelist():
            return numpy_files.read_npz(archive)
        sheets = spreadsheet.sheets_as_text(data, archive)
        return {name: partial(_sheet, _plain(text), hints) for name, text in sheets.items()}
    if data.startswith(_OLD_EXCEL):
        raise ValueError("it is an .xls workbook or has a password; save it as plain .xlsx or CSV")
    if matlab.is_mat(data) or (suffix == ".mat" and b"\0\0" in data[:4]):
        return matlab.read_mat(data, hints)
    if hints.format or impulses.is_raw(data, suffix):
        return {"": partial(impulses.read_raw, data, suffix, hints)}
    return None


def _text_arrays(text: str, suffix: str, hints: Hints) -> Arrays:
    if equalisers.is_list(text):
        raise ValueError('it lists equaliser filters; only a chain or family = "custom" takes them')
    if suffix == ".coe" or coe.is_coe(text):
        return {"": partial(coe.read_coe, text, hints)}
    if mif.is_mif(text):
        return {"": partial(mif.read_mif, text, hints)}
    is_memory = suffix in (".hex", ".mem", ".memh", ".memb") or re.match(r"\s*0x", text)
    if is_memory and hints.radix != 10:
        return {"": partial(memory.read_memory, text, hints)}
    if table := impulses.read_rew_impulse(text, hints):
        return {"": lambda: table}
    return source_code.read_arrays(text, hints) or _blocks(text, hints)


def _plain(text: str) -> str:
    """Text of a size that fbgen reads, with plain signs and spaces, and no complex numbers."""
    if max(map(text.count, "\n;\t.")) > _MOST_CELLS or text.count(",") > 2 * _MOST_CELLS:
        raise ValueError(f"it has more than {MAX_TOTAL_TAPS} numbers; is it the right file?")
    if re.search(r"^[^A-Za-z\n]*?[0-9][\xa0\u2009\u202f][0-9]{3}\b", text, re.MULTILINE):
        raise ValueError("its numbers have spaces between their thousands; save them without")
    text = text.translate(_PLAIN)
    if len(_COMPLEX_NUMBER.findall(blanked(text, REMARK))) > 1:
        raise ValueError(COMPLEX)
    return text


def _blocks(text: str, hints: Hints) -> Arrays:
    """A text's table; or its tables, if headings such as `Numerator:` and `Denominator:` part them."""
    headings = list(re.finditer(_BLOCK_HEADING, text))
    if not 1 < len(headings) == len({heading[1] for heading in headings}):
        return {"": partial(_text_table, text, hints)}
    ends = [*(heading.start() for heading in headings[1:]), len(text)]
    blocks = {}
    for heading, end in zip(headings, ends, strict=True):
        block = blanked(text[: heading.end()]) + text[heading.end() : end]  # keeps its line numbers
        blocks[heading[1]] = partial(_text_table, block, hints)
    return blocks


def _text_table(text: str, hints: Hints, delimiter: str | None = None) -> NumberTable:
    text = beside.without_facts(text)
    table = labels.read_labelled_values(text) or memory.read_bare_words(text, hints)
    return table or delimited.read_table(text, hints, delimiter)


def _sheet(text: str, hints: Hints) -> NumberTable:
    facts = beside.facts_in(text, is_code=False)
    return beside.attached(_text_table(text, hints, "\t"), facts, "", {})


def _joined(arrays: Arrays, is_expected: bool) -> Arrays | None:
    """One array for a filter that a file holds as several: `b` and `a`, or `b0`, `b1` and so on."""
    if labels.label_sections(arrays) and all(map(labels.label, arrays)):
        cells = padded([table().numbers for table in arrays.values()]).T
        return {"": partial(NumberTable, cells, column_names=list(map(str.lower, arrays)))}
    b, a = recursive.name_of("b", arrays), recursive.name_of("a", arrays)
    if a and b and a != b:
        return _b_and_a(arrays, b, a, is_expected)
    with suppress(ValueError):  # there are not two, or one is damaged
        b, a = arrays  # as Python prints what `scipy.signal.butter` returns
        if 1 in arrays[a]().numbers[:1]:
            return _b_and_a(arrays, b, a, is_expected)
    return None


def _b_and_a(arrays: Arrays, b_name: str, a_name: str, is_expected: bool) -> Arrays | None:
    """Matrices have a row for each section, and vectors are whole polynomials."""
    b, a = arrays[b_name](), arrays[a_name]()
    if a.cells.shape == b.cells.shape and min(b.cells.shape) > 1 and not b.layout:
        names = [f"{letter}{power}" for letter in "ba" for power in range(b.cells.shape[1])]
        return {b_name: partial(NumberTable, np.hstack([b.cells, a.cells]), column_names=names)}
    table = NumberTable(padded([b.numbers, a.numbers]), "rows", row_names=["b", "a"], bits=b.bits)
    are_vectors = all(1 in each.cells.shape or each.layout == "wrapped" for each in (b, a))
    is_filter = is_expected or not a.numbers[1:].any() or recursive.recognised(table)
    return {b_name: lambda: table} if are_vectors and is_filter else None


def _checked(filters: list[Floats], table: NumberTable, wanted: int | None) -> list[Floats]:
    count, longest = len(filters), max(map(len, filters))
    held = f"it holds {count} filter{'s' if count > 1 else ''} of {longest} taps"
    if wanted == 1 < count:
        key = "row" if len(table.cells) < longest else "column"
        first = table.cells[0] if key == "row" else table.cells[:, 0]
        steps = np.diff(first[~np.isnan(first)])  # even in an index or a time, and none in labels
        is_taps = 0 < first[0] < 1 or not np.allclose(steps, steps[:1], rtol=1e-2, atol=0)
        raise ValueError(
            f"{held}, and one is needed. Pick one, as in {with_hint(key, 1 if is_taps else 2)}; or, if "
            f"all its numbers are one filter, read them line by line with {WRAPPED}"
        )
    if wanted not in (None, count):
        split = f". If they follow each other, use {WRAPPED}" if count == 1 else ""
        raise ValueError(f"{held}, but {wanted} are needed, one for each rate{split}")
    if count > MAX_BANDS or longest > MAX_TAPS:
        raise ValueError(f"{held}; the most is {MAX_BANDS} filters of {MAX_TAPS} taps")
    return filters
