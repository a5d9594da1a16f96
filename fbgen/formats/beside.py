"""What a file states beside a filter: its gain, and its sample rate."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fbgen.formats.labels import label_sections
from fbgen.formats.table import DECIMAL_COMMA, NUMBER, Arrays, Fact, Hints, NumberTable, number
from fbgen.formats.text import REMARK, blanked

_GAIN = r"(?i)gain|scal(?:e|ing)|preamp|(?:^|\.)[gk](?:$|_|[0-9]+$)|_[gk]$"
# Names with these describe a filter or its words, and multiply nothing. A lowpass may have a gain.
_NO_GAIN = r"(?i)bit|shift|len|size|count|num|max|min|full|dc|ripple|stop|(?<![whd])pass"
_RATE = r"(?i)(?:^|[._])(?:fs|sr)(?:$|_)|sampl(?:e|ing)[ _]?(?:rate|freq)"
# What is left of a name without these words ties a gain to its filter, as in `g_low` and `sos_low`.
_ROLE = r"(?i)(?:^|[._])(?:[gkbh]|gain|scale(?:.?values?)?|sos(?:.?matrix)?|num\w*?|taps|coef\w*?)(?=$|_|[0-9])"
# A name and one number, as code, a title or a row of a spreadsheet states them.
_STATEMENT = re.compile(
    rf"""(?<![\w.]) ["']? (?P<name> (?:(?:scale|sampl\w+|overall|total|dc|\w+band)[ ])? [a-z_]\w* ) ["']?
    (?: [ ]? \( (?P<heading_unit> dB|k?Hz ) \) )? [ \t]* (?: [=:;\t ] | ,(?=") | (?P<comma> , ) ) [ \t]* [("]?
    (?P<value> (?(comma) (?!) | {DECIMAL_COMMA} (?![.0-9]|,[-0-9]) ) | {NUMBER} ) f? [)"]? [ ]* (?P<unit> dB|k?Hz )?
    (?= [,; \t]* (?: $ | [)}}\#%] | // | /\* | \*/ | \b[a-z]\w*[ ]?[=:] ) | [,;] [ \t]* ["'a-z] | [ ]\([a-z] )""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_COMPUTED = re.compile(r"^[ \t]*(\w+)[ \t]*=[ \t]*[^\s\[{][^\n\[{]*$", re.MULTILINE)
# A lower figure is a normalised rate, such as SciPy's 2, or is in kHz.
_LOWEST_RATE = 1000.0
_FULL_SCALES = {2**bits - less for bits in range(7, 65) for less in (0, 1)}


def is_fact(name: str) -> bool:
    """Whether this is the name of a gain or of a sample rate."""
    is_gain = re.search(_GAIN, name) and not re.search(_NO_GAIN, name)
    return bool(is_gain or re.search(_RATE, name))


def _statements(text: str) -> list[re.Match[str]]:
    """The gains and rates in a text. There, names such as `g0` and `g1` are the labels of taps."""
    found = _STATEMENT.finditer(text)
    return [each for each in found if is_fact(each["name"]) and not each["name"][1:].isdigit()]


def without_facts(text: str) -> str:
    """The text less its gains and rates, unless it has no other numbers."""
    bare = list(text)
    for found in _statements(text):
        bare[found.start() : found.end()] = blanked(found[0])
    return "".join(bare) if any(map(str.isdigit, bare)) else text


def facts_in(text: str, is_code: bool) -> list[Fact]:
    """The gains and rates of a text. One that code computes is NaN."""
    code, facts = blanked(text, REMARK), []
    for found in _statements(text):
        name, value = found["name"], number(found["value"].replace(",", "."))
        unit = found["unit"] or found["heading_unit"] or ""
        place = "remark" if code[found.start()] == " " else "variable" if is_code else "title"
        is_full_scale = "scal" in name.lower() and value in _FULL_SCALES
        if not is_full_scale and not (name == "K" and value.is_integer()):  # such a K is a count
            facts.append(_fact(name, value, unit, place))
    computed = (found for found in _COMPUTED.finditer(code) if not _STATEMENT.search(found[0]))
    return facts + [Fact(each[1], math.nan) for each in computed if is_code and is_fact(each[1])]


def facts_among(arrays: Arrays, hints: Hints) -> list[Fact]:
    """The arrays that are gains or rates. Beside taps, a `g` of several numbers is a filter too."""
    facts = []
    for name in filter(is_fact, arrays if len(arrays) > 1 else ()):
        with suppress(ValueError):  # a damaged one stays an array, and is named if it is wanted
            table = arrays[name]()
            is_vector = hints.recursive and 1 in table.cells.shape
            if name != hints.variable and (is_vector or table.cells.size == 1):
                facts += [_fact(name, value) for value in table.numbers.tolist()]
    return facts


def _fact(name: str, value: float, unit: str = "", place: str = "variable") -> Fact:
    """A gain in decibels is often the one that a filter was designed for, so it counts as a remark."""
    ending = (name + unit).lower().rstrip(")]")
    if ending.endswith("db"):
        return Fact(name, 10 ** min(value / 20, 30), "remark")
    return Fact(name, value * (1000 if ending.endswith("khz") else 1), place)


def attached(table: NumberTable, facts: list[Fact], name: str, arrays: Arrays) -> NumberTable:
    """The table of the array `name`, with the rates, and with the gains that belong to no other array.

    Its own columns of gains or rates are taken out. Beside taps, those have a single number.
    """
    cells, has_sections = table.cells.copy(), label_sections(table.column_names)
    for heading, column in zip(table.column_names, cells.T, strict=False):
        values = column[~np.isnan(column)].tolist()
        if is_fact(heading) and (has_sections or len(values) == 1 < len(column)):
            facts = facts + [_fact(heading, value) for value in values]
            column[:] = np.nan
    rates = [fact.value for fact in facts if re.search(_RATE, fact.name)]
    gains = [fact for fact in facts if not re.search(_RATE, fact.name)]
    # In C, a name that starts with `g_` may be that of any global variable.
    others = {*map(_stem, arrays), *(_stem(each.name) for each in gains if each.name[:2] == "g_")}
    own = [gain for gain in gains if _stem(gain.name) == _stem(name) != ""]
    free = [gain for gain in gains if _stem(gain.name) not in others - {""}]
    gains = [gain for gain in own or free if gain.place != "remark"] or own or free
    rates = [*table.rates, *(rate for rate in rates if rate >= _LOWEST_RATE)]
    return replace(table, cells=cells, gains=gains or table.gains, rates=rates)


def _stem(name: str) -> str:
    return re.sub(_ROLE, "", name).strip("._").lower()
