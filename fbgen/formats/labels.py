"""Labels such as `b0` and `-a1`, which say what the numbers of a recursive filter are."""

import re
from collections.abc import Iterable
from math import nan

from fbgen.formats.table import DECIMAL_COMMA, NUMBER, NumberTable, number, padded
from fbgen.formats.text import REMARK, blanked, line_at

_LABEL = r"(?<![\w.-])-?(?:[ab]|num|den)(?:_?[0-9]|\[[0-9]\]|\([0-9]\))(?:/a0)?(?![\w.])"
_WITHIN = re.compile(r"(?<![a-z0-9])([ab]|num|den)(?:_?1?|[\[(])([0-9])(?![0-9]|\s*[/*])")
_ROW_OF_LABELS = rf"""{_LABEL}(?:[ \t,;|"']+{_LABEL}){{3,}}"""
# After a comma that parts it from its label, a value has no decimal comma.
_PAIR = (
    rf"""(?P<name>{_LABEL})["']?(?:[ \t]*[=:;\t ][ \t"']*(?P<comma>{DECIMAL_COMMA})"""
    rf"""|[ \t]*[=:;,\t ][ \t"']*(?P<point>{NUMBER}))f?(?![\w.])(?P<more>[ \t,;"']+[-+]?\.?[0-9])?"""
)
_TITLE = r"\b(?:biquad|section|stage|filter)[ _]?(?P<count>[0-9]{1,4})\b"
_ITEM = re.compile(rf"{_PAIR}|{_TITLE}|\b(?:const|static|float|double|define)\b|(?P<stray>[\w.]+)")


def label(name: str) -> str:
    """The plain form of a label such as `den[1]`, `coef_a1 (negated)` or CMSIS-DSP's `a11`, or nothing."""
    found = _WITHIN.findall(name := name.lower().removesuffix("/a0"))
    if len(found) != 1:
        return ""
    sign = "-" if re.search("^-|neg|minus", name) else ""
    return f"{sign}{'b' if found[0][0] in ('b', 'num') else 'a'}{found[0][1]}"


def label_sections(names: Iterable[str]) -> bool:
    """Whether these names hold labels of both a numerator and a denominator."""
    return {label(name).lstrip("-")[:1] for name in set(names)} >= {"a", "b"}


def label_rows(text: str) -> list[tuple[str, ...]]:
    """Each different run of labels in a text, be it a header, a title or a remark."""
    runs = (tuple(re.findall(_LABEL, run)) for run in re.findall(_ROW_OF_LABELS, text.lower()))
    return [run for run in dict.fromkeys(runs) if label_sections(run) and len(set(run)) > 3]


def read_labelled_values(text: str) -> NumberTable | None:
    """A list in which each number follows its own label, as miniDSP's do; None for any other text.

    The table has a row for each section. A section ends at a title, or where a label comes again.
    """
    text = blanked(text, REMARK).lower()
    pairs = list(re.finditer(_PAIR, text))
    if not label_sections(pair["name"] for pair in pairs) or all(pair["more"] for pair in pairs):
        return None
    title = re.search(rf"^\W*{_TITLE}\W*$", text, re.MULTILINE)
    start = text.rfind("\n", 0, min(pairs[0].start(), title.end() if title else len(text))) + 1
    records, lines, counted = list[dict[str, float]](), [], -1
    for item in _ITEM.finditer(text, start):
        line, name, count = line_at(text, item.start()), item["name"], item["count"]
        if item["stray"] or item["more"] or (count and int(count) <= counted):
            raise ValueError(
                f"line {line}: {text.splitlines()[line - 1].strip()[:40]!r} has no place in one list of "
                "coefficients; mend or remove it, or start a remark with #"
            )
        if count or (name and (not records or name in records[-1])):
            counted = int(count or counted)
            records.append({})
            lines.append(line)
        if name:
            records[-1][name] = number((item["comma"] or item["point"]).replace(",", "."))
    is_minidsp = re.search(r"^biquad[0-9]+,\s*b0 *=", text, re.MULTILINE)
    expected = ["b0", "b1", "b2", "a1", "a2"] if is_minidsp else []
    names = list(dict.fromkeys([*expected, *(pair["name"] for pair in pairs)]))
    cells = padded([[record.get(name, nan) for name in names] for record in records])
    return NumberTable(cells, None, lines, names, feedback="added" if is_minidsp else None)
