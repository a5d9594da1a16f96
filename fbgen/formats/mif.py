"""Intel's (Altera's) memory initialization files, `.mif`."""

import re
from contextlib import suppress
from itertools import cycle

import numpy as np

from fbgen.formats.memory import signed
from fbgen.formats.table import MAX_TOTAL_TAPS, Hints, NumberTable
from fbgen.formats.text import blanked

_RADIXES = {"BIN": 2, "OCT": 8, "DEC": 10, "UNS": 10, "HEX": 16}
_BEGIN = re.compile(r"^[^%\n-]*?\bCONTENT\b(?:\s|--.*)*BEGIN\b", re.IGNORECASE | re.MULTILINE)
_ENTRY = re.compile(r"\s*(?:(\w{1,32})|\[\s*(\w{1,32})\s*\.\.\s*(\w{1,32})\s*\])\s*:([-\w\s]+)")


def is_mif(text: str) -> bool:
    return bool(re.search("CONTENT", text, re.IGNORECASE) and _BEGIN.search(text))


def read_mif(text: str, hints: Hints) -> NumberTable:
    """The words from address 0 to the last one given. A later entry replaces an earlier one."""
    text = blanked(text, "%[^%]*%|--.*").upper()
    parts = re.fullmatch(r"(.*?\bBEGIN\b)(.*)\bEND\b[\s;]*", text, re.DOTALL)
    if not parts:
        raise ValueError("a .mif file has its words between BEGIN and END; is it cut short?")
    radixes = dict(re.findall(r"(\w+)_RADIX\s*=\s*(\w+)\s*;", parts[1]))
    sizes = {key: int(size) for key, size in re.findall(r"(\w+)\s*=\s*(\d{1,9})\s*;", parts[1])}
    address_radix, radix = (_RADIXES.get(radixes.get(key, "HEX")) for key in ("ADDRESS", "DATA"))
    if not (address_radix and radix and 1 < sizes.get("WIDTH", 0) <= 64 and sizes.get("DEPTH")):
        raise ValueError("a .mif file needs DEPTH, a WIDTH of 2 to 64, and radixes such as HEX")
    bits, room = hints.bits or sizes["WIDTH"], 2 * MAX_TOTAL_TAPS
    memory: dict[int, int] = {}
    line = 1 + parts[1].count("\n")
    for entry in parts[2].split(";"):
        line += entry.count("\n")
        if entry.strip():
            addresses, words = _entry(entry.strip(), address_radix, radix, line)
            if addresses.stop > sizes["DEPTH"] or (room := room - len(addresses)) < 0:
                raise ValueError(f"line {line}: the address is beyond DEPTH, or what fbgen reads")
            values = [word if word < 0 else signed(word, bits, line) for word in words]
            memory.update(zip(addresses, cycle(values)))
    if missing := [address for address in range(len(memory)) if address not in memory]:
        raise ValueError(f"it has no word at address {missing[0]} (decimal); is a line missing?")
    cells = np.array([[memory[address] for address in sorted(memory)]], float)
    return NumberTable(cells, "wrapped", bits=bits)


def _entry(entry: str, address_radix: int, radix: int, line: int) -> tuple[range, list[int]]:
    """`A : D D ...` fills addresses from `A` on, and `[A..B] : D D ...` repeats its words over a range."""
    if found := _ENTRY.fullmatch(entry):
        with suppress(ValueError):
            words = [int(word, radix) for word in found[4].split()]
            first = int(found[1] or found[2], address_radix)
            last = int(found[3], address_radix) if found[3] else first + len(words) - 1
            return range(first, last + 1), words
    raise ValueError(f"line {line}: {entry[:40]!r} is no `address : word;` in its radixes")
