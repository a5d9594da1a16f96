"""Arrays pasted from C, MATLAB, Python or JSON."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fbgen.formats.memory import signed
from fbgen.formats.table import NUMBER, Arrays, Hints, NumberTable, number, padded, with_hint
from fbgen.formats.text import line_at

_REMARK = re.compile(
    r"/\*(?s:.*?)(?:\*/|\Z)|//.*|%.*|#(?!\s*(?:if|else|elif|endif|include))[^\n]*|\.\.\..*|\\$|^---$",
    re.M,
)
_START = re.compile(r"(?:\A|[=:]|\b(?:as)?array\s*\()\s*([\[{])")
_TOKEN = re.compile(r"[\[\]{},;\n]|\(\s*[A-Za-z_][\w ]*\)|[^\s\[\]{},;]+")
_BEFORE = re.compile(rf"=\s*({NUMBER})\s*\.?\*\s*\[")
_AFTER = re.compile(
    rf"(?:\.?'|\s*,\s*dtype\s*=\s*[\w.]+|\s*\))*(?:[ \t]*\.?([*/])[ \t]*({NUMBER})(?:(?:\^|\*\*)(-?[0-9]{{1,3}}))?)?"
    r"[ \t]*(?:[;,}]|$)",
    re.M,
)
_SIZED_TYPE = re.compile(r"(?i)(?:int|word|\b[is])_?(8|16|32|64)(?:_t)?\b|\bq(7|15|31)_t")
_WIDTHS = {"char": 8, "short": 16, "int": 32, "long": 32}
_ARRAY_BODY = re.compile(r"[\s\x01\[{]*(\(|[-+]?\s*(\.?[0-9]|[\w.]+ ?\())")
# One number in a macro or a constructor, perhaps with a format after it: Q15(0.5), QCONST(0.5, 15), np.float64(0.5).
_MACRO = re.compile(
    r"(?P<minus>- *)?\b(?P<name>[A-Za-z_][\w.]{0,63}) ?"
    r"\(\s*(?P<value>[-+]? *[0-9.][\w.+-]*)\s*(?P<rest>,\s*\w+\s*)?\)"
)
_FUNCTIONS = re.compile(r"(?i)sqrt|cos|sin|tan|exp|log|pow|db|abs|zeros|ones|complex|cmplx")
_ROW = r"[\[{][^\[\]{}]*[\]}]"
# Rows that no outer brackets hold together: YAML's, each after a dash, or the body of an array.
_LOOSE_ROWS = re.compile(
    rf"(?:\A|(?<=[:=\n]))(?:(?:[ \t]*- +{_ROW}\s*)+|\A\s*{_ROW}(?:\s*,?\s*{_ROW})+,?)"
)
# YAML's list of numbers, each after a dash, under a key or as a row of another list.
_DASHED = re.compile(rf"(?:(?<=:\n)|(?<=- ))(?: *- {NUMBER}\n)+ *- {NUMBER}$", re.MULTILINE)


class _Literal(NamedTuple):
    """An array's place in the text, brackets included, and what stands before it in its statement."""

    start: int
    end: int
    declaration: str
    factor: float


def read_arrays(text: str, hints: Hints) -> Arrays:
    """The arrays by name; empty if the text is no source code: a table's title may hold brackets too."""
    text = _REMARK.sub(lambda remark: _blanked(remark[0]), text)
    if "," in text and not _MACRO.sub("", text).strip(", \t\n\x01") and _MACRO.search(text):
        text = f"{{{text}}}"  # a file that is included between an array's braces
    text = _DASHED.sub(lambda row: "[" + row[0].replace("- ", "").replace("\n", ",\n") + "]", text)
    text = _LOOSE_ROWS.sub(_bracketed, text)
    literals = list(_literals(text))
    ends = [0, *(edge for each in literals for edge in (each.start, each.end)), len(text)]
    outside = "#".join(text[start:end] for start, end in zip(ends[::2], ends[1::2], strict=True))
    if not literals or re.search(r"^[ \t\"]*[-+]?\.?[0-9][-+0-9.,;eE \t\"]*$", outside, re.M):
        return {}
    arrays: dict[str, _Literal] = {}
    for each in literals:
        bare = re.sub(r"\[[^\]]*\]|\(.*\)|\b[A-Z_]*(PROGMEM|__)\w*", "", each.declaration)
        key = re.findall(r"\w+", f"array {bare}")[-1]
        while key in arrays:
            key += f" (line {line_at(text, each.start)})"
        arrays[key] = each
    return {key: partial(_final_table, text, arrays, key, hints) for key in arrays}


def _bracketed(rows: re.Match[str]) -> str:
    """The rows as one array, on the lines that they had."""
    parted = re.sub(r"(?<=[\]}])[ \t]*,?", ",", re.sub(r"- +(?=[\[{])", "", rows[0]))
    first, last = ("[", "]") if "[" in parted else ("{", "}")
    return f"{first}{parted.rstrip()}{last}{parted[len(parted.rstrip()) :]}"


def _final_table(text: str, arrays: dict[str, _Literal], key: str, hints: Hints) -> NumberTable:
    """The array `key`, unless a later statement changes it."""
    change = re.compile(rf"(?m)(?:^|;)[ \t]*{re.escape(key)}(?:[\[(][^\n=]*)?[ \t]*[-+*/]?=")
    is_repeated = any(name.startswith(f"{key} (") for name in arrays)
    if not is_repeated and (found := change.search(text, arrays[key].end)):
        line = line_at(text, found.end())
        raise ValueError(f"line {line} changes {key}, and fbgen runs no code; paste the result")
    return _table(text, arrays[key], hints)


def _blanked(remark: str) -> str:
    """A continuation keeps its line count, for messages, but must not end a row."""
    return " \x01" if remark.startswith(("...", "\\")) else " " + "\x01\n" * remark.count("\n")


def _literals(text: str) -> Iterator[_Literal]:
    factors = {found.end() - 1: number(found[1]) for found in _BEFORE.finditer(text)}
    starts = sorted({found.start(1) for found in _START.finditer(text)} | set(factors))
    done = 0
    for start in starts:
        if start < done or not _ARRAY_BODY.match(text, start):
            continue
        depth = 0
        for bracket in re.compile(r"[\[\]{}]").finditer(text, start):
            depth += 1 if bracket[0] in "[{" else -1
            if not depth:
                break
        else:
            raise ValueError(f"line {line_at(text, start)}: this array is never closed; mend it")
        statement = re.split(r"[;,{}]", text[max(done, start - 300) : start])[-1]
        declaration = re.split(r"[=:][^=:]*$", statement)[0].strip().rpartition("\n\n")[2]
        done = bracket.end()
        yield _Literal(start, done, declaration, factors.get(start, 1.0))


def _unwrapped(body: str) -> str:
    """Take the numbers out of their macro. If all but zeros are in the same one, it only sets their scale."""
    macros = {
        (call["name"], re.sub(r"\s", "", call["rest"] or "")) for call in _MACRO.finditer(body)
    }
    bare_numbers = re.search(r"(?<![\w.])[0.]*[1-9]", _MACRO.sub("", body))
    if len(macros) != 1 or bare_numbers or _FUNCTIONS.search(macros.pop()[0]):
        return body

    def value(call: re.Match[str]) -> str:
        digits = call["value"].lstrip("+- ")
        negative = bool(call["minus"]) != call["value"].startswith("-")
        return "-" * negative + digits + "\x01\n" * call[0].count("\n")

    return _MACRO.sub(value, body)


def _table(text: str, literal: _Literal, hints: Hints) -> NumberTable:
    body, line = _unwrapped(text[literal.start : literal.end]), line_at(text, literal.start)
    is_c, nested = body[0] == "{", bool(re.search(r"[\[{]", body[1:]))
    # MATLAB ends a row at a line end, and needs no commas. Elsewhere a missing comma would change a value.
    needs_commas = is_c or (nested and bool(re.search(r"\]\s*,", body)))
    rows: list[list[float]] = [[]]
    lines, previous, continued = [], "[", False
    for token in _TOKEN.findall(re.sub(r"([-+]) +(?=[0-9.])", r"\1", body) if is_c else body):
        soft = token == "\n" and (is_c or nested or continued or previous == ",")
        continued = token.endswith("\x01")
        line += token == "\n"
        token = token.rstrip("\x01")
        if soft or not token or (is_c and re.fullmatch(r"\([A-Za-z_ ][\w ]*\)", token)):
            continue
        if token in "[]{};\n":
            if is_c and token == ";":
                raise ValueError(f"line {line}: a semicolon stands inside the array; use a comma")
            if rows[-1]:
                rows.append([])
        elif token == ",":
            if previous in "[{,":
                raise ValueError(f"line {line}: a number is missing before a comma; fill it in")
        else:
            if needs_commas and previous not in "[{,":
                raise ValueError(f"line {line}: a comma is missing before {token[:40]!r}")
            if not rows[-1]:
                lines.append(line)
            rows[-1].append(_value(token, line, literal.declaration if is_c else None, hints))
        previous = token
    rows = [row for row in rows if row]
    if is_c:
        _check_size(literal.declaration, sum(map(len, rows)), lines[0] if lines else line)
    with np.errstate(all="ignore"):
        cells = padded(rows) * _factor(text, literal, line)
    # Rows of unequal length are no MATLAB matrix, but one vector that was wrapped.
    wrapped = not nested and ";" not in body and len(set(map(len, rows))) > 1
    are_words = not np.any(np.nan_to_num(cells) % 1)
    bits = (hints.bits or _declared_bits(literal.declaration)) if are_words else None
    return NumberTable(cells, "wrapped" if wrapped else None, lines, bits=bits)


def _factor(text: str, literal: _Literal, line: int) -> float:
    """The constant that multiplies or divides an array, before it or after it."""
    if not (after := _AFTER.match(text, literal.end)):
        raise ValueError(f"line {line}: the array is part of an expression; paste its result")
    operator, base, exponent = after.groups()
    factor = np.float64(number(base or "1")) ** int(exponent or 1)
    factor = literal.factor * (1 / factor if operator == "/" else factor)
    if not np.isfinite(factor):
        raise ValueError(f"line {line}: the array's factor is not a finite number")
    return float(factor)


def _value(token: str, line: int, declaration: str | None, hints: Hints) -> float:
    """`declaration` is that of a C array, and None in other languages."""
    bits = hints.bits or _declared_bits(declaration or "")
    if found := re.fullmatch(r"([-+]?)(0[xX][0-9a-fA-F]{1,16}|0[bB][01]{1,64})[uUlL]*", token):
        word = int(found[1] + found[2], 0)
        if found[1] or bits:
            return float(signed(word, bits, line) if bits and not found[1] else word)
        hint = with_hint("bits", (4 if "x" in token.lower() else 1) * (len(found[2]) - 2))
        raise ValueError(f"line {line}: the sign of {token} depends on its width; is it {hint}?")
    if declaration is None:
        if (found := re.fullmatch(f"({NUMBER})/({NUMBER})", token)) and number(found[2]):
            return number(found[1]) / number(found[2])
    elif re.fullmatch(r"[-+]?0+[1-9][0-9]+[uUlL]*", token):
        raise ValueError(f"line {line}: C reads {token[:40]} as octal; remove the leading zero")
    elif re.fullmatch(NUMBER + "[fFuUlL]{1,3}", token):
        token = token.rstrip("fFuUlL")
    is_unsigned = not hints.bits and re.search(r"(?i)\b(u_?int|unsigned|long)", declaration or "")
    if bits and not is_unsigned and re.fullmatch("[0-9]{1,20}", token):
        return float(signed(int(token), bits, line))
    if not re.fullmatch(NUMBER, token):
        raise ValueError(f"line {line}: {token[:40]!r} is not a number; paste plain numbers")
    return number(token)


def _declared_bits(declaration: str) -> int | None:
    if found := _SIZED_TYPE.search(declaration):
        return int(found[1]) if found[1] else int(found[2]) + 1
    return next((bits for name, bits in _WIDTHS.items() if name in declaration.split()), None)


def _check_size(declaration: str, count: int, line: int) -> None:
    sizes = re.findall(r"\[([^\]]*)\]", declaration)
    if sizes and all(re.fullmatch(r"\s*[0-9]{1,9}\s*", size) for size in sizes):
        declared = math.prod(map(int, sizes))
        if declared != count:
            raise ValueError(f"line {line}: the array is declared with {declared} but has {count}")
