"""Reads filters from a file in any of the formats. What could be read in two ways is refused, not guessed."""

import re
from pathlib import Path

import numpy as np

from fbgen.arrays import Floats
from fbgen.errors import InputError
from fbgen.formats import binary, delimited, literals, matlab, words
from fbgen.formats.grid import MAX_TOTAL_TAPS, Grid, Hints, filters_of, way
from fbgen.formats.text import decode, read_bytes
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


def read_filters(path: Path, hints: Hints = Hints()) -> list[Floats]:  # noqa: B008
    data = read_bytes(path)
    try:
        filters = filters_of(_grid(data, path.suffix.lower(), hints), hints)
        _check(filters, hints)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return filters


def _grid(data: bytes, suffix: str, hints: Hints) -> Grid:
    """The contents say what a file is; only hex and MATLAB's oldest format need their suffix."""
    if data.startswith(binary.NPY):
        return binary.read_npy(data, hints)
    if data.startswith(binary.ZIP):
        return binary.read_npz(data, hints)
    if matlab.is_mat(data) or (suffix == ".mat" and b"\0\0" in data[:4]):
        return binary.read_mat(data, hints)
    text = decode(data, "it")
    if max(map(text.count, "\n;\t.")) > _MOST_CELLS or text.count(",") > 2 * _MOST_CELLS:
        raise ValueError(f"it has more than {MAX_TOTAL_TAPS} numbers, the most that fbgen reads; is it the right file?")
    if re.search(r"^[^A-Za-z\n]*?[0-9][\xa0\u2009\u202f][0-9]{3}\b", text, re.MULTILINE):
        raise ValueError("its numbers have spaces between their thousands; save them without")
    text = text.translate(_PLAIN)
    if suffix == ".coe" or words.is_coe(text):
        return words.read_coe(text, hints)
    if suffix in (".hex", ".mem", ".memh"):
        return words.read_hex(text, hints)
    if re.match(r"\s*0x", text):
        return words.read_hex(text.replace(",", " "), hints)
    return literals.read_grid(text, hints) or delimited.read_grid(text, hints)


def _check(filters: list[Floats], hints: Hints) -> None:
    count, longest = len(filters), max(map(len, filters))
    if hints.count == 1 and count > 1:
        raise ValueError(
            f"it holds {count} filters of {longest} taps, and one is needed. Pick one, as in {way('column = 2')}, or "
            "read all its numbers line by line as one filter, with " + way('layout = "wrapped"')
        )
    if hints.count not in (None, count):
        split = ". If they follow each other, use " + way('layout = "wrapped"') if count == 1 else ""
        held = f"{count} filter{'s' * (count > 1)} of {longest} taps"
        raise ValueError(f"it holds {held}, but {hints.count} are needed, one for each rate{split}")
    if count > MAX_BANDS or longest > MAX_TAPS:
        raise ValueError(f"it holds {count} by {longest} taps; the most is {MAX_BANDS} filters of {MAX_TAPS} taps")
    if not all(np.isfinite(taps).all() for taps in filters):
        raise ValueError("it holds a number that is infinite or too large; mend it")
