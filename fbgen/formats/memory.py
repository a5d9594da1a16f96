"""Two's complement words in binary or hex, and the bare lists of them that `$readmemb` and `$readmemh` load.

fbgen's own `.hex` and `.coe` files state their sizes in remarks, which are written and read here.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from fbgen.arrays import Array, Floats
from fbgen.formats.table import NUMBER, Hints, Layout, NumberTable, is_index, padded, with_hint
from fbgen.formats.text import REMARK, blanked

Words = list[tuple[int, str]]  # each with its line

_DIGITS = {2: "[01]{1,64}", 8: "[0-7]{1,21}", 16: "[0-9a-fA-F]{1,16}"}
_DOUBLES = "IEEE 754 doubles"
_DOUBLE_EXPONENTS = {0, *range(1023 - 200, 1023 + 64)}  # as integers, such words would pass 2^61
_SHORTEST_BINARY = 5  # digits; shorter words of ones and zeros may well be decimal or hex


def signed(word: int, bits: int, line: int) -> int:
    """The value of a word of `bits`. A negative one may be sign-extended to whole hex digits."""
    extension = word >> (bits - 1)
    if extension > 1 and (extension & (extension + 1) or word.bit_length() % 4):
        hint = with_hint("bits", word.bit_length())
        raise ValueError(f"line {line}: {word:#x} does not fit {bits} bits; is it {hint}?")
    return word % (1 << bits) - ((extension & 1) << bits)


def signed_cells(cells: Floats, bits: int) -> Floats:
    """Whole numbers that have no sign, read as words of `bits`. Any others are returned as they are."""
    values, words = cells[~np.isnan(cells)], cells.copy()
    if np.all(values >= 0) and np.isfinite(values).all() and not np.any(values % 1):
        for row, column in np.argwhere(cells >= 0):
            words[row, column] = signed(int(cells[row, column]), bits, row + 1)
    return words


def word_values(words: Words, radix: int, bits: int | None) -> tuple[list[float], int | None]:
    """The words' values and their width, which is that of the longest unless `bits` gives it."""
    for line, word in words:
        if not re.fullmatch(_DIGITS[radix], word):
            raise ValueError(f"line {line}: {word[:40]!r} is not a word of radix {radix}; mend it")
    if not words:
        return [], bits
    if not bits:
        lengths = Counter(len(word) for _, word in words)
        line, longest = max(words, key=lambda word: len(word[1]))
        bits = len(longest) * (radix - 1).bit_length()
        if lengths[len(longest)] == 1 < max(lengths.values()):
            raise ValueError(
                f"line {line}: {longest} is longer than the other words; add a missing comma or, "
                f"if it is right, give the width, as in {with_hint('bits', bits)}"
            )
    values = [signed(int(word, radix), bits, line) for line, word in words]
    if bits == 64 and {value >> 52 & 0x7FF for value in values} <= _DOUBLE_EXPONENTS:
        doubles = np.array(values, np.int64).view(np.float64)
        if np.abs(doubles).max() > np.finfo(float).tiny:
            return doubles.tolist(), None
    return [float(value) for value in values], bits


def read_memory(text: str, hints: Hints) -> NumberTable:
    """Words as Verilog reads them, with remarks and `@` addresses. They are hex unless all are binary."""
    if re.match(r"\s*:[0-9A-Fa-f]{10}", text):
        raise ValueError("fbgen does not read Intel HEX; save the words as .mif, or one a line")
    words: Words = []
    for line, tokens in _lines(text):
        for word in tokens:
            if not word.startswith("@"):
                words.append((line, re.sub("^0[xX]|_", "", word)))
            elif not re.fullmatch(f"@0*{len(words):x}", word.lower()):
                raise ValueError(f"line {line}: {word[:40]} leaves a gap or goes back; mend it")
    bits = hints.bits or stated(text, "bits")
    binary = _are_binary([word for _, word in words], bits) and not re.search("0[xX]", text)
    values, bits = word_values(words, hints.radix or (2 if binary else 16), bits)
    if _DOUBLES in text and bits and any(values):
        raise ValueError(f"its heading states {_DOUBLES}, but not all its words are finite ones")
    return stated_table(values, text, bits)


def read_bare_words(text: str, hints: Hints) -> NumberTable | None:
    """A text file of binary or hex words, perhaps under a title or beside an index; None if it is decimal."""
    rows = list(dropwhile(lambda row: _is_heading(row[1]), _lines(text)))
    firsts = [tokens[0] for _, tokens in rows]
    counts = ([str(start + at) for at in range(len(rows))] for start in (0, 1))
    if _are_names(firsts) and len({name[0] for name in firsts}) > 1:  # the labels of sections
        return None
    if _are_names(firsts) or (len(rows) > 1 and firsts in counts):
        rows = [(line, tokens[1:]) for line, tokens in rows]
    words = [(line, word.replace("_", "")) for line, tokens in rows for word in tokens]
    if all(word.startswith("0b") for _, word in words):
        words = [(line, word[2:]) for line, word in words]
    if not words or (radix := hints.radix or _radix([word for _, word in words], hints.bits)) == 10:
        return None
    values, bits = word_values(words, radix, hints.bits)
    cells = padded(np.split(np.array(values), np.cumsum([len(tokens) for _, tokens in rows])[:-1]))
    layout: Layout | None = "wrapped" if np.isnan(cells).any() else None
    return NumberTable(cells, layout, [line for line, _ in rows], bits=bits)


def _lines(text: str) -> list[tuple[int, list[str]]]:
    """The words of each line that has any, less remarks."""
    lines = enumerate(blanked(text, f"{REMARK}|(?:--|#).*").split("\n"), 1)
    return [(index, words) for index, line in lines if (words := re.findall(r"[^\s,;:\"']+", line))]


def _is_heading(words: Sequence[str]) -> bool:
    has_word = any(re.fullmatch("[0-9a-fA-F_]*[0-9][0-9a-fA-F_]*", word) for word in words)
    return not has_word or _are_names(words)


def _are_names(words: Sequence[str]) -> bool:
    """Whether these are names such as `b0`, `b1` and `a1`, in which each letter counts up, and not hex words."""
    counts: dict[str, set[int]] = {}
    for word in words:
        if not (found := re.fullmatch("-?([A-Za-z])([0-9]{1,3})", word)):
            return False
        counts.setdefault(found[1], set()).add(int(found[2]))
    return all(is_index(np.sort(list(each))) for each in counts.values())


def _radix(words: Sequence[str], bits: int | None) -> int:
    """Judged by most of the words, so that a damaged one is named and not read in another radix."""
    if _are_binary(words, bits):
        return 2
    [(length, count)] = Counter(map(len, words)).most_common(1)
    full = [word for word in words if len(word) == length > 1 and re.fullmatch(_DIGITS[16], word)]
    lettered = sum(not re.fullmatch(NUMBER, word) for word in full)
    return 16 if lettered > 1 and len(full) > 0.8 * len(words) and count > 2 else 10


def _are_binary(words: Sequence[str], bits: int | None) -> bool:
    binary = [word for word in words if re.fullmatch(_DIGITS[2], word)]
    if len(binary) < max(0.8 * len(words), 2):
        return False
    longest = max(map(len, binary))
    if bits and longest in range(1, bits):  # hex digits are enough for so wide a word
        return longest > max(-(-bits // 4), 8)
    shortest = min(bits or _SHORTEST_BINARY, _SHORTEST_BINARY)
    padded_words = min(map(len, binary)) == longest >= shortest
    return padded_words or (longest >= 8 and len(set(binary)) > 3)


def stated(text: str, key: str) -> int | None:
    """A figure from a remark, as `size_remarks` writes it."""
    found = re.search(rf"^(?:;|//) {key}: ([1-9][0-9]{{0,5}})$", text, re.MULTILINE)
    return int(found[1]) if found else None


def stated_table(values: Sequence[float], text: str, bits: int | None) -> NumberTable:
    """One run of words, cut into as many filters as the text's remarks state."""
    filters, taps = stated(text, "filters") or 1, stated(text, "taps")
    if len(values) % filters or taps not in (None, len(values) // filters):
        raise ValueError(f"it has {len(values)} words but states {filters} by {taps}; is one lost?")
    cells = np.array(values, float).reshape(filters, -1)
    return NumberTable(cells, "rows" if filters > 1 else "wrapped", bits=bits)


def size_remarks(mark: str, title: Sequence[str], table: Array, bits: int | None) -> list[str]:
    sizes = {"filters": len(table), "taps": table.shape[1], "bits": bits}
    facts = (f"{key}: {size}" for key, size in sizes.items() if size)
    return [f"{mark} {line}" for line in (*title, *facts)]


def word_bits(table: Array) -> int | None:
    """The width that holds every word of an integer array; None for floats."""
    return None if table.dtype.kind == "f" else int(np.abs(table).max()).bit_length() + 1


def hex_text(table: Array, title: Sequence[str]) -> str:
    """One word a line. Floats are for `$bitstoreal`."""
    bits = word_bits(table)
    if bits is None:
        table, bits = table.astype(np.float64).view(np.int64), 64
        title = [*title, f"{_DOUBLES}, for $bitstoreal"]
    mask, digits = (1 << bits) - 1, -(-bits // 4)
    words = (f"{word & mask:0{digits}x}" for word in table.ravel().tolist())
    return "\n".join([*size_remarks("//", title, table, bits), *words, ""])
