"""Tables of numbers in text and CSV files, as people, spreadsheets and MATLAB's console write them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from fbgen.arrays import Floats
from fbgen.formats.labels import label, label_sections
from fbgen.formats.table import (
    NUMBER,
    WRAPPED,
    Hints,
    NumberTable,
    is_index,
    number,
    padded,
    with_hint,
)
from fbgen.limits import MAX_TAPS

_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]+(?:e[-+][0-9]+)?")  # most cells, and the quickest to read
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9.]+,[0-9]+([eE][-+]?[0-9]+)?")
_NUMERIC = re.compile(r"[-+]?[.,]?[0-9][0-9.,]*(?:[eEdD][-+]?[0-9]+)?")
# A spreadsheet's #N/A, #DIV/0! and #### are damaged numbers, not remarks.
_COMMENT = re.compile(
    r"(?<![^\s,;])(?:#(?![A-Z/0]+[!?]|N/A|NV\b|#{3,9}\s*(?:[,;]|$))|%|//).*|^\s*(?:;\s|!|--)\s*[^\W\d]{2}.*"
)
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|n/?a|null|none|err\w*|#.*|-+|\?+)", re.IGNORECASE)
_MARKS = re.compile("[,;|\t ]")
_WORD = re.compile(r"[^\W\d_]{2}")
_ASSIGNMENT = re.compile(r"^\s*(\w+[\[(][0-9]+[\])]|b[0-9]+)\s*=([^;]*?)[;,]?\s*$")
_CONSOLE_BLOCK = re.compile(r"\s*Columns? \d+( (through|and) \d+)?:?\s*")
_CONSOLE_SCALE = re.compile(r"\s*(1\.0e[-+]\d{1,3}) \*\s*")
_NO_NUMBER = "is not a number; mend it, or start a remark with #"


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def kinds(self) -> list[bool]:
        """Which of the filled cells are numbers."""
        return [bool(_NUMERIC.fullmatch(cell)) for cell in self.filled]

    @property
    def is_numbering(self) -> bool:
        """Whether this is a header such as `tap, 1, 2, 3`."""
        counts = ([str(at + start) for at in range(len(self.filled) - 1)] for start in (0, 1))
        return len(self.filled) > 2 and not self.kinds[0] and self.filled[1:] in counts

    def refuse(self, cell: str, reason: str = _NO_NUMBER) -> ValueError:
        return ValueError(f"line {self.line}: {cell[:40]!r} {reason}")


def read_table(text: str, hints: Hints, delimiter: str | None = None) -> NumberTable:
    """The numbers of a text with their labels, less its titles and remarks. `delimiter` is found unless given."""
    if hints.layout != "wrapped" and len(re.findall(r"(?m)^[ \t]*[-+.0-9]", text)) > 2 * MAX_TAPS:
        raise ValueError(f"it has too many lines: the most is {MAX_TAPS} taps a filter")
    lines, scale = _content(text)
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "))):
        lines, delimiter = lines[1:], stated[1]
    delimiter = delimiter or _delimiter([line for _, line in lines], hints)
    rows = [row for index, line in lines if (row := _Row(index, _cells(line, delimiter))).filled]
    heading, body = _heading_and_body(rows, delimiter)
    comma = _has_decimal_comma(body, hints)
    labels = _label_columns(body, any(label_sections(row.cells) for row in heading))
    _check_labels(body)
    cells = padded([_values(row, labels, comma) for row in body]) * scale
    header = heading[-1].cells if heading and len(heading[-1].cells) == cells.shape[1] else []
    column_names = [name.lower() for name in header]
    row_names = ["" if row.kinds[0] else row.filled[0].rstrip(":=").lower() for row in body]
    table = NumberTable(cells, None, [row.line for row in body], column_names, row_names)
    if delimiter == "," and _is_wrapped(lines, body):
        table = replace(table, layout="wrapped")
    elif len(header) > 1 and delimiter != " " and all(header[1:]):
        table = replace(table, layout="columns")
    is_headed = not heading and _holds_no_taps(body[0], cells[1:], hints)
    return table.without_first_row() if is_headed else table


def _content(text: str) -> tuple[list[tuple[int, str]], float]:
    """The numbered lines less their remarks, and the factor that MATLAB's console prints above an array."""
    lines: list[tuple[int, str]] = []
    scale, first, joining = 1.0, None, None
    for index, line in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub("", line) if re.search("[#%/;!]|--", line) else line
        line = _ASSIGNMENT.sub(r"\1 \2", line)
        if not line.strip() or re.fullmatch(r"[-=_*+|: ]{3,}|```\w*", line.strip()):
            continue
        if found := _CONSOLE_SCALE.fullmatch(line):
            scale = float(found[1])
        elif _CONSOLE_BLOCK.fullmatch(line):
            first, joining = (len(lines), None) if first is None else (first, first)
        elif joining is not None and joining < len(lines):
            lines[joining] = lines[joining][0], f"{lines[joining][1]} {line}"
            joining += 1
        else:
            lines.append((index, line))
    return lines, scale


def _delimiter(lines: Sequence[str], hints: Hints) -> str:
    """Judged from the lines of numbers, since a title may hold any mark. A space is any white space."""
    lines = [re.sub('"[^"]*"', lambda cell: _MARKS.sub("", cell[0]), line) for line in lines]
    numeric = [line for line in lines if re.search("[0-9]", line)]
    plain = [line for line in numeric if not re.search(r"[^\W\deEdD]", line)]
    typical = plain if 2 * len(plain) >= len(numeric) else numeric[len(numeric) // 2 :]
    sample = [line.strip(" ") for line in typical]
    headed = any(re.fullmatch(r"[^\W\d]\w*,\w+", line) for line in lines)
    for mark in ";|":
        if any(mark in line for line in sample):
            return mark
    if any("," in line for line in sample) and not _commas_are_decimal(sample, hints, headed):
        return ","
    # Tabs delimit exactly only where they are not used to line columns up.
    tabs = {line.count("\t") for line in sample}
    has_spaces = any(re.search(r"\S +\S", line) for line in plain)
    return "\t" if len(tabs) == 1 and 0 not in tabs and not has_spaces else " "


def _commas_are_decimal(lines: Sequence[str], hints: Hints, headed: bool) -> bool:
    """`headed` says that a header names two columns."""
    words = [word for line in lines for word in line.split() if "," in word]
    if hints.decimal == "." or not all(map(_DECIMAL_COMMA.fullmatch, words)):
        return False
    if hints.decimal == ",":
        return True
    if lines == words[:1]:  # a filter has more than one tap
        return False
    if any("." in line for line in lines):  # a few commas among points are a slip, named later
        return 2 * len(words) < len(lines) and not any("." in word for word in words)
    has_columns = any(len(line.split()) > 1 for line in lines)
    if has_columns or any(re.search(r"^-0,|,0[0-9]|[eE]", word) for word in words):
        return True
    wholes = [float(word.split(",")[0]) for word in words]
    if len(words) == len(lines) > 2 and is_index(np.array(wholes)):
        return False
    if headed or hints.count not in (None, 1) or hints.column is not None:
        return False
    if max(map(abs, wholes)) <= 1 and wholes != [0, 1]:
        return True
    raise ValueError(
        f"the comma in {words[0][:40]!r} could be a decimal comma or stand between two numbers; say which: "
        f"{with_hint('decimal', ',')} for the first, {with_hint('decimal', '.')} for the second"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip("\"'") for cell in line.split() if cell != "="]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip().strip("'").strip() for cell in cells]


def _heading_and_body(rows: list[_Row], delimiter: str) -> tuple[list[_Row], list[_Row]]:
    """Titles and headers come before the numbers, and sentences may follow. A damaged number is neither."""
    numbered = [at for at, row in enumerate(rows) if any(row.kinds)]
    if not numbered:
        start = f"; it starts with {rows[0].filled[0][:40]!r}" if rows else ""
        raise ValueError(f"it holds no numbers{start}")
    while len(numbered) > 1 and _is_sentence(rows[numbered[-1]]) and all(rows[numbered[-2]].kinds):
        numbered.pop()
    # Rows may start with a label or end with a note, but a row of numbers alone is never a title.
    shape, first = rows[numbered[-1]].kinds[:2], numbered[-1]
    while first:
        above = rows[first - 1]
        if not (all(above.kinds) or (above.kinds[:2] == shape and _follows(above, rows[first]))):
            break
        first -= 1
    first = next((at for at in numbered if at < first and all(rows[at].kinds)), first)
    last = len(rows)
    while last > numbered[-1] + 1 and _is_sentence(rows[last - 1]):
        last -= 1
    for row in rows[:first]:
        _check_heading(row, rows[first], delimiter)
    return rows[:first], rows[first:last]


def _follows(row: _Row, below: _Row) -> bool:
    """Whether a labelled row is one of taps, as the one below it is, and not a header or a fact such as `order, 63`."""
    is_fact = sum(row.kinds) < 2 <= sum(below.kinds) - 1
    return bool(label(row.filled[0])) or not (row.is_numbering or is_fact)


def _is_sentence(row: _Row) -> bool:
    text = " ".join(row.filled)
    return len(re.findall(r"[^\W\d_]{3,}", text)) > 1 and not _NUMERIC.match(text)


def _check_heading(row: _Row, first: _Row, delimiter: str) -> None:
    """Refuse a row above the numbers that may be a damaged row of them."""
    text = " ".join(row.filled)
    strays = [cell for cell, numeric in zip(row.filled, row.kinds, strict=True) if not numeric]
    words = [cell for cell in strays if _WORD.search(cell) and not _MISSING.fullmatch(cell)]
    alike = len(row.filled) == len(first.filled) and (delimiter != " " or len(words) < 2)
    only_gaps = all(_MISSING.fullmatch(cell) for cell in strays)  # NaN, #DIV/0!
    only_digits = not words and re.search(r"^\W*[0-9]|[.,][0-9]|[0-9]{3}", text)  # 0.O1
    has_number = any(row.kinds) or re.match(r"\W*[0-9]+[.,][0-9]", text)  # about 3, 3
    labelled_tap = re.fullmatch(r"[^\W\d]+ ([-+][0-9]+|[-+]?[0-9]*[.,][0-9].*)", text)  # h = 0.1
    like_the_next = row.line + 1 == first.line and ((alike and has_number) or labelled_tap)
    if not row.is_numbering and (only_gaps or only_digits or like_the_next):
        raise row.refuse(strays[0])


def _label_columns(body: list[_Row], is_labelled: bool) -> set[int]:
    """Columns with names or notes and not one number.

    In a short table the last may be damaged numbers, unless its header would show that they are missing.
    """
    filled = [at for row in body for at, cell in enumerate(row.cells) if cell]
    has_notes = is_labelled or len(body) > len(set(filled))
    outer = {min(filled), max(filled)} if has_notes else {min(filled)}
    return {at for at in outer if all(_is_label("".join(row.cells[at : at + 1])) for row in body)}


def _is_label(cell: str) -> bool:
    """Whether a cell is empty or a name, and no damaged number."""
    starts_so = not cell or cell[0].isalpha() or bool(label(cell))
    return starts_so and not _MISSING.fullmatch(cell) and not re.search("[.,][0-9]", cell)


def _check_labels(body: list[_Row]) -> None:
    """Labels such as `h[0]`, `h[1]` must count up."""
    found = [re.fullmatch(r"([^\W\d]+)[\[(]?([0-9]{1,9})[\])]?", row.filled[0]) for row in body]
    if not all(found) or len({each[1] for each in found if each}) > 1:
        return
    counts = [int(each[2]) for each in found if each]
    for row, before, count in zip(body[1:], counts, counts[1:], strict=False):
        if count != before + 1:
            raise ValueError(f"line {row.line}: the labels go from {before} to {count}; mend it")


def _has_decimal_comma(body: list[_Row], hints: Hints) -> bool:
    if hints.decimal:
        return hints.decimal == ","
    found = [(row, cell) for row in body for cell in compress(row.filled, row.kinds)]
    commas, points = ([(row, cell) for row, cell in found if mark in cell] for mark in ",.")
    if commas and points:
        row, cell = min(commas, points, key=len)[0]
        hint = with_hint("decimal", ".")
        raise row.refuse(cell, f"has another decimal mark than the rest; mend it, or write {hint}")
    marked, mark, other = (commas, ",", ".") if commas else (points, ".", ",")
    may_group = commas or any(re.fullmatch("[-+]*[0-9]{2,}", cell) for _, cell in found)
    if marked and may_group and all(re.fullmatch(_grouped(mark), cell) for _, cell in marked):
        row, cell = marked[0]
        hint = with_hint("decimal", other)
        raise row.refuse(cell, f"may have decimals or thousands; for thousands, write {hint}")
    return bool(commas)


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+"


def _values(row: _Row, labels: set[int], comma: bool) -> list[float]:
    cells = enumerate(row.cells)
    return [_value(row, cell, comma) if cell and at not in labels else np.nan for at, cell in cells]


def _value(row: _Row, cell: str, comma: bool) -> float:
    if not comma and _DECIMAL.fullmatch(cell):
        return float(cell)
    group, text = "." if comma else ",", cell
    if group in cell and re.fullmatch(_grouped(group) + r"([.,][0-9]*)?", cell):
        text = cell.replace(group, "")
    if group in text or not re.fullmatch(NUMBER, text := text.replace(",", ".")):
        raise row.refuse(cell)
    if re.fullmatch(r"0[0-9]{2,}", text) and len(row.cells) > 1 and cell != row.cells[0]:
        raise row.refuse(cell, "starts with zeros, as if cut off at a decimal comma; mend it")
    return number(text)


def _is_wrapped(numbered: Sequence[tuple[int, str]], body: list[_Row]) -> bool:
    """An array's body without its brackets: a comma ends every line but the last, or the last line is short."""
    *full, last = (line.rstrip() for at, line in numbered if body[0].line <= at <= body[-1].line)
    has_gaps = any(re.search(r",\s*,", line) for line in (*full, last))
    if has_gaps or not full or not all(line.endswith(",") for line in full):
        return False
    return not last.endswith(",") or last.count(",") < full[0].count(",")


def _holds_no_taps(first: _Row, rest: Floats, hints: Hints) -> bool:
    """Whether the first row counts the taps of the rest, or numbers their columns as pandas does."""
    if hints.layout or len(rest) < 3:
        return False
    if first.filled == [str(np.count_nonzero(~np.isnan(rest)))]:
        if not np.any(np.nan_to_num(rest) % 1):
            reason = f"may be a tap or a count; remove a count, or keep a tap with {WRAPPED}"
            raise first.refuse(first.filled[0], reason)
        return True
    numbering = first.filled == [str(at) for at in range(len(first.filled))]
    tall = len(rest) > rest.shape[1] and hints.count in (None, len(first.filled))
    over_an_index = not first.cells[0]
    over_fractions = len(first.filled) > 1 and bool(np.any(rest[:, 0] % 1))
    return numbering and tall and (over_an_index or over_fractions)
