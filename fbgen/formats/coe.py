"""AMD's (Xilinx's) `.coe` files, for FIR filters (PG149) and for memories."""

import re
from collections.abc import Sequence

import numpy as np

from fbgen.arrays import Array
from fbgen.formats import memory
from fbgen.formats.memory import Words
from fbgen.formats.table import NUMBER, Hints, NumberTable, number, with_hint
from fbgen.formats.text import blanked, line_at

_RADIX = "(?:memory_initialization_)?radix"
_DATA = "coefdata|memory_initialization_vector|memdata"
_WIDTH = "coef(?:f|ficient)?_width"
# Times the next largest word. No filter has such a tap, but two joined numbers make one.
_OUTLIER = 100


def is_coe(text: str) -> bool:
    return bool(re.search(rf"^[ \t]*{_RADIX}[ \t]*=", text, re.IGNORECASE | re.MULTILINE))


def read_coe(text: str, hints: Hints) -> NumberTable:
    statements = _statements(text)
    data, radixes, widths = (
        [words for key, words in statements.items() if re.fullmatch(pattern, key)]
        for pattern in (_DATA, _RADIX, _WIDTH)
    )
    if len(data) != 1 or len(radixes) != 1 or _joined(radixes[0]) not in ("2", "10", "16"):
        raise ValueError("a .coe file needs one `radix = 10;` (or 2 or 16) and one `coefdata`")
    words, radix = data[0], int(_joined(radixes[0]))
    width = re.fullmatch("[1-9][0-9]?", _joined(widths[0]) if widths else "")
    bits = hints.bits or (int(width[0]) if width else memory.stated(text, "bits"))
    if radix != 10:
        values, bits = memory.word_values(words, radix, bits)
    else:
        values = [_decimal(word, bits, line) for line, word in words]
        if not hints.bits and not memory.stated(text, "taps"):
            _refuse_joined(words, values)
    return memory.stated_table(values, text, bits)


def _joined(words: Words) -> str:
    return " ".join(word for _, word in words)


def _decimal(word: str, bits: int | None, line: int) -> float:
    if not re.fullmatch(NUMBER, word) or re.fullmatch("[-+]?0[0-9]+", word):
        raise ValueError(f"line {line}: {word[:40]!r} is no decimal number; is a comma missing?")
    value = number(word)
    if not np.isfinite(value) or (bits and not -(2 ** (bits - 1)) <= value < 2**bits):
        raise ValueError(f"line {line}: {word[:40]} does not fit its word; is a comma missing?")
    return memory.signed(int(value), bits, line) if bits and value > 0 and value % 1 == 0 else value


def _statements(text: str) -> dict[str, Words]:
    """Each keyword's words. A semicolon ends a statement, and the rest of its line is a remark."""
    text = blanked(text, r"^[ \t]*;.*\S")
    if found := re.search(rf"(?m)^[^;\n]*[^;=\s][ \t]*;(?:[ \t]*{NUMBER}[ \t]*[,;])+[ \t]*$", text):
        raise ValueError(f"line {line_at(text, found.end())}: a semicolon stands among the numbers")
    # Only where that would leave no data at all do statements share a line.
    has_data = re.search(rf"(?im)^[ \t]*(?:{_DATA})[ \t]*=", text)
    unless = "" if has_data else rf"(?![ \t]*(?:{_RADIX}|{_DATA}|{_WIDTH})[ \t]*=)"
    statements: dict[str, Words] = {}
    tokens: Words | None = None  # of the statement that is open, commas included
    for index, line in enumerate(blanked(text, f"(?i)(?<=;){unless}.+").split("\n"), 1):
        for key, token in re.findall(r"([A-Za-z_]\w*)\s*=|([,;]|[^\s,;]+)", line):
            if key.lower() in statements:
                raise ValueError(f"line {index}: {key} is given twice; keep one")
            if key:
                tokens = statements[key.lower()] = []
            elif token == ";":
                tokens = None
            elif tokens is None:
                raise ValueError(f"line {index}: {token[:40]!r} follows the data's semicolon")
            else:
                tokens.append((index, token))
    if tokens is not None:
        raise ValueError(f"line {index}: no semicolon ends the data; is it cut short?")
    return {key: _without_commas(each) for key, each in statements.items()}


def _without_commas(tokens: Words) -> Words:
    """Words stand between commas, or between spaces, but not both."""
    marks = [token == "," for _, token in tokens]
    for (line, _), before, comma in zip(tokens, [True, *marks], marks, strict=False):
        if comma and before:
            raise ValueError(f"line {line}: a number is missing before a comma; fill it in")
        if not comma and not before and any(marks[:-1]):
            raise ValueError(f"line {line}: a comma is missing before a number on this line")
    return [word for word, comma in zip(tokens, marks, strict=True) if not comma]


def _refuse_joined(words: Words, values: list[float]) -> None:
    """A lost comma can join two numbers into one, which is far too large or breaks the symmetry."""
    texts = [word for _, word in words]
    if len(texts) < 7:  # too few to judge by
        return
    sizes = np.sort(np.abs(values))
    suspects = [int(np.argmax(np.abs(values)))] if sizes[-1] > _OUTLIER * sizes[-2] > 1000 else []
    unequal = [at for at, text in enumerate(texts) if text != texts[-1 - at]]
    for at in unequal[:1] + unequal[-1:]:
        for cut in range(1, min(len(texts[at]), 24)):
            mended = [*texts[:at], texts[at][:cut], texts[at][cut:], *texts[at + 1 :]]
            suspects += [at] * (mended == mended[::-1])
    if suspects:
        line, word = words[suspects[0]]
        raise ValueError(
            f"line {line}: {word} looks like two numbers; add the missing comma or, if it is right, "
            f"give the width, as in {with_hint('bits', 32)}"
        )


def coe_text(table: Array, title: Sequence[str]) -> str:
    """The rows of `table` one after the other, as a FIR compiler takes sets of coefficients."""
    bits = memory.word_bits(table)
    words = [
        str(tap) if bits else np.format_float_positional(tap, trim="0") for tap in table.ravel()
    ]
    remarks = memory.size_remarks(";", title, table, bits)
    return "\n".join([*remarks, "radix=10;", "coefdata=", ",\n".join(words) + ";\n"])
