"""Files for hardware tools: Xilinx `.coe`, and hex for Verilog's `$readmemh`. Words are two's complement."""

import re
from collections.abc import Sequence

import numpy as np

from fbgen.arrays import Array
from fbgen.formats.grid import NUMBER, Grid, Hints, number, way

_DATA_KEYS = ("coefdata", "memory_initialization_vector")
_DIGITS = {2: "[01]{1,64}", 16: "[0-9a-fA-F]{1,16}"}
_DOUBLES = "IEEE 754 doubles"

Words = list[tuple[int, str]]  # each with its line


def is_coe(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(memory_initialization_)?radix[ \t]*=", text, re.IGNORECASE | re.MULTILINE))


def signed(word: int, bits: int, line: int) -> int:
    if word >> bits:
        raise ValueError(f"line {line}: {word:#x} does not fit {bits} bits; give the right width")
    return word - (word >> (bits - 1) << bits)


def read_coe(text: str, hints: Hints) -> Grid:
    statements = _statements(text)
    data = [words for key, words in statements.items() if key in _DATA_KEYS]
    radixes = [words for key, words in statements.items() if key.endswith("radix")]
    if len(data) != 1 or len(radixes) != 1 or [word for _, word in radixes[0]] not in (["2"], ["10"], ["16"]):
        raise ValueError("a .coe file needs one `radix = 10;` (or 2, or 16) and one `coefdata = ...;`")
    words, radix = data[0], int(radixes[0][0][1])
    width = next((words[0][1] for key, words in statements.items() if key.endswith("width") and words), "")
    bits = hints.bits or (int(width) if re.fullmatch("[1-9][0-9]?", width) else _stated(text, "bits"))
    if radix != 10:
        return _grid(_integers(words, radix, bits), text)
    for line, word in words:
        if not re.fullmatch(NUMBER, word):
            raise ValueError(f"line {line}: {word[:40]!r} is not a number; is a comma missing?")
        if re.fullmatch("[-+]?0[0-9]+", word):
            raise ValueError(f"line {line}: {word[:40]!r} starts with a zero; is a comma missing, or the radix wrong?")
    values = [number(word) for _, word in words]
    _refuse_joined(words, values, bits, vouched=bool(hints.bits or _stated(text, "taps")))
    if bits or (values and min(values) >= 0 and _looks_unsigned(values)):
        if not bits:
            raise ValueError(f"its large words may be negative numbers; give their width, as in {way('bits = 16')}")
        values = [
            v if v < 0 or v % 1 else signed(int(v), bits, line) for v, (line, _) in zip(values, words, strict=True)
        ]
    return _grid(values, text)


def read_hex(text: str, hints: Hints) -> Grid:
    bare = re.sub(r"/\*(?s:.*?)(?:\*/|\Z)|//.*", lambda remark: " " + "\n" * remark[0].count("\n"), text)
    words: Words = []
    for index, line in enumerate(bare.split("\n"), 1):
        for word in line.split():
            if not word.startswith("@"):
                words.append((index, word.replace("_", "").removeprefix("0x")))
            elif not re.fullmatch(f"@0*{len(words):x}", word.lower()):
                raise ValueError(f"line {index}: the address {word[:40]} leaves a gap or goes back; fill the gap")
    if _DOUBLES in text:
        doubles = np.array(_integers(words, 16, 64), np.int64).view(np.float64)
        if np.isnan(doubles).any():
            raise ValueError(f"line {words[int(np.argmax(np.isnan(doubles)))][0]} is not a finite number")
        return _grid(doubles.tolist(), text)
    return _grid(_integers(words, 16, hints.bits or _stated(text, "bits")), text)


def _statements(text: str) -> dict[str, Words]:
    """A semicolon ends a statement and starts a remark."""
    statements: dict[str, Words] = {}
    words: Words | None = None
    commas: list[tuple[int, bool]] = []  # whether one stands before each word but the first
    comma = False
    for index, whole in enumerate(text.split("\n"), 1):
        line, end, rest = whole.partition(";")
        while True:
            if found := re.match(r"\s*([A-Za-z_]\w*)\s*=", line):
                if found[1].lower() in statements:
                    raise ValueError(f"line {index}: {found[1]} is given twice; keep one")
                words, line, comma = statements.setdefault(found[1].lower(), []), line[found.end() :], True
            for token in re.findall(r",|[^\s,]+", line):
                if words is None:
                    raise ValueError(f"line {index}: {token[:40]!r} follows the semicolon that ends the data")
                if token == "," and comma:
                    raise ValueError(f"line {index}: a number is missing before a comma; fill it in")
                if token != ",":
                    commas += [(index, comma)] * bool(words)
                    words.append((index, token))
                comma = token == ","
            if not end or (not whole.partition(";")[0].strip() and (rest.strip() or words is None)):
                break
            words = None
            if re.match(r"\s*[-+]?[0-9][-+0-9.]*\s*[,;]", rest):
                raise ValueError(f"line {index}: numbers follow the semicolon that ends the data; use a comma")
            if not re.match(r"\s*\w+\s*=", rest):
                break
            line, end, rest = rest.partition(";")
    if words is not None:
        raise ValueError(f"line {words[-1][0] if words else index}: no semicolon ends the data; is the file cut short?")
    if any(has for _, has in commas) and (bare := [line for line, has in commas if not has]):
        raise ValueError(f"line {bare[0]}: a comma is missing before a number on this line")
    return statements


def _refuse_joined(words: Words, values: list[float], bits: int | None, vouched: bool) -> None:
    """A lost comma can join two numbers into one. That shows as a word far too wide, or as broken symmetry."""
    for (line, word), value in zip(words, values, strict=True):
        if not np.isfinite(value) or (bits and not -(2 ** (bits - 1)) <= value < 2**bits):
            raise ValueError(f"line {line}: {word[:40]} does not fit its word; is a comma missing?")
    texts = [word for _, word in words]
    if len(texts) < 7 or vouched:
        return
    sizes = np.abs(values)
    suspects = [int(np.argmax(sizes))] if sizes.max() > 100 * np.sort(sizes)[-2] > 1000 else []
    if unequal := [at for at, text in enumerate(texts) if text != texts[-1 - at]]:
        for at in (unequal[0], unequal[-1]):
            cuts = range(1, min(len(texts[at]), 24))
            mended = ([*texts[:at], texts[at][:cut], texts[at][cut:], *texts[at + 1 :]] for cut in cuts)
            suspects += [at for each in mended if each == each[::-1]]
    if suspects:
        line, word = words[suspects[0]]
        raise ValueError(
            f"line {line}: {word} looks like two numbers; add the missing comma or, if it is right, give the width, "
            f"as in {way('bits = 32')}"
        )


def _looks_unsigned(values: list[float]) -> bool:
    """Negative words written without a sign lie just under a power of two, far from the others."""
    top = 2.0 ** int(max(values)).bit_length()
    steps = np.abs(np.diff(values)) / top
    return top >= 256 and int(np.count_nonzero(steps > 0.9)) >= 2


def _integers(words: Words, radix: int, bits: int | None) -> list[int]:
    for line, word in words:
        if not re.fullmatch(_DIGITS[radix], word):
            raise ValueError(f"line {line}: {word[:40]!r} is not a word of radix {radix}; mend it")
    values = [int(word, radix) for _, word in words]
    if not bits and words:
        lengths = [len(word) for _, word in words]
        usual = max(set(lengths), key=lengths.count)
        if max(lengths) > usual:
            line, word = words[lengths.index(max(lengths))]
            raise ValueError(
                f"line {line}: {word} is longer than most words; add a missing comma, or give the width, as in "
                + way("bits = 16")
            )
        bits = usual * (radix - 1).bit_length()
        if (
            radix == 16
            and bits - 4 < max(values).bit_length() < bits
            and max(values) >= 0.9 * 2 ** max(values).bit_length()
        ):
            raise ValueError(
                f"its words could be negative in {max(values).bit_length()} bits or positive in {bits}; give the "
                f"width, as in {way(f'bits = {max(values).bit_length()}')}"
            )
    return [signed(value, bits or 1, line) for value, (line, _) in zip(values, words, strict=True)]


def _stated(text: str, key: str) -> int | None:
    """A figure from a remark, as `_remarks` writes it."""
    found = re.search(rf"^(?:;|//) {key}: ([1-9][0-9]{{0,5}})$", text, re.MULTILINE)
    return int(found[1]) if found else None


def _grid(values: Sequence[float], text: str) -> Grid:
    filters, taps = _stated(text, "filters") or 1, _stated(text, "taps")
    if len(values) % filters or taps not in (None, len(values) // filters):
        raise ValueError(f"it has {len(values)} words, but its heading states {filters} by {taps}; is a comma missing?")
    return Grid(np.array(values, float).reshape(filters, -1), "rows" if filters > 1 else "wrapped")


def _remarks(mark: str, title: Sequence[str], table: Array, bits: int | None) -> list[str]:
    facts = [f"filters: {len(table)}", f"taps: {table.shape[1]}", *([f"bits: {bits}"] if bits else [])]
    return [f"{mark} {line}" for line in (*title, *facts)]


def _bits(table: Array) -> int | None:
    return None if table.dtype.kind == "f" else int(np.abs(table).max()).bit_length() + 1


def coe_text(table: Array, title: Sequence[str]) -> str:
    """The rows of `table` one after the other, as a FIR compiler takes sets of coefficients."""
    bits = _bits(table)
    words = [str(tap) if bits else np.format_float_positional(tap, trim="0") for tap in table.ravel()]
    return "\n".join([*_remarks(";", title, table, bits), "radix=10;", "coefdata=", ",\n".join(words) + ";\n"])


def hex_text(table: Array, title: Sequence[str]) -> str:
    """One word a line. Floats are for `$bitstoreal`."""
    bits = _bits(table)
    words = (table if bits else table.astype(np.float64).view(np.int64)).ravel().tolist()
    remarks = _remarks("//", title if bits else [*title, f"{_DOUBLES}, for $bitstoreal"], table, bits or 64)
    mask, digits = (1 << (bits or 64)) - 1, -(-(bits or 64) // 4)
    return "\n".join([*remarks, *(f"{word & mask:0{digits}x}" for word in words), ""])
