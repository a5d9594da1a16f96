"""The filter lists of Equalizer APO and REW, read into the tables by which a spec names filters.

What a line leaves out is as in Equalizer APO, whose defaults follow REW's generic equaliser.
"""

import re
from collections.abc import Iterator
from typing import Any

from fbgen.formats.table import NUMBER, Hints, number, with_hint

_TYPES = {
    "pk|peq|modal": "peak",
    "lp|lpq|lp q|lp1": "lowpass",
    "hp|hpq|hp q|hp1": "highpass",
    "bp": "bandpass",
    "ls|lsc|ls q": "low-shelf",
    "hs|hsc|hs q": "high-shelf",
    "no|notch|notch q": "notch",
    "ap|all pass": "allpass",
}
_SHELF_SLOPE, _NOTCH_Q = 0.9, 30.0
_FULL_SLOPE_DB = 12.0
_HIGHEST_HZ = 24000
# REW's other equalisers model devices, many of which have their own meaning of Q.
_COOKBOOK_EQUALISERS = "generic|extended|minidsp|camilladsp|equali[sz]er ?apo|fbq2496"
# These change the signal, or say which lines hold, in ways that one chain cannot follow.
_OTHER_COMMANDS = (
    "include|convolution|copy|graphiceq|if|elseif|else|eval|vstplugin|loudnesscorrection"
)
_CHANNEL_NUMBERS = {"1": "L", "2": "R"}

_COMMAND = re.compile(r"(?:(?P<filter>filter) *[0-9]*|(?P<other>[a-z]+)) *: *(?P<rest>.*)")
_IS_LIST = re.compile(
    r"^[ \t\"]*(?:filter *[0-9]* *:\s*(?:on|off)\b|(?:preamp|graphiceq) *:|delay *:.*\n\s*(?:filter|\Z)"
    r"|number\s+enabled\s+control\s+type)",
    re.IGNORECASE | re.MULTILINE,
)
_FILTER = re.compile(
    rf"on (?P<type>[a-z][a-z0-9 ]*?)(?: (?P<slope>{NUMBER}) ?db)? fc ?(?P<hertz>[0-9][0-9. ]*?) ?(?P<kilo>k?)h ?z"
    rf"(?: gain ?(?P<gain>{NUMBER}) ?db)?(?: q ?(?P<q>{NUMBER})| bw oct ?(?P<octaves>{NUMBER}))?(?: t60 .*)?"
)
_LIKE_A_FILTER = re.compile(
    r"^(?:preamp|delay)\b|^filter *[0-9]|\bfc ?[0-9]|\b[ab][0-9] ?=|^-?[0-9]*\.[0-9]+[-+0-9e. ]*$"
)
# A row of the table that REW writes as "formatted text".
_TABLE_ROW = re.compile(r"[0-9]+ (?P<enabled>true|false) \w+ (?P<type>\S+) ?(?P<values>.*)")


def is_list(text: str) -> bool:
    return bool(_IS_LIST.search(text))


def read_list(text: str, hints: Hints) -> list[tuple[int, dict[str, Any]]]:
    """The line and the keys of each filter that is on, for the channel that the hints name."""
    lines = [" ".join(line.partition("#")[0].split()).strip('"') for line in text.split("\n")]
    grouping, steps = _thousands_mark(lines, hints), []
    for index, line in _selected(lines, hints):
        if grouping:
            line = re.sub(rf"(fc ?[0-9]+)\{grouping}([0-9]{{3}})", r"\1\2", line)
        try:
            if step := _step(line.replace(",", ".")):
                steps.append((index, step))
        except ValueError as error:
            raise ValueError(f"line {index}: {lines[index - 1][:80]!r} {error}") from None
    return steps


def _thousands_mark(lines: list[str], hints: Hints) -> str | None:
    """REW groups the thousands of a frequency by the custom of its user's language."""
    if hints.decimal:
        return "," if hints.decimal == "." else "."
    text = "\n".join(lines).lower()
    decimal_marks = set(re.findall(r"(?:gain|q|oct) ?[-+]?[0-9]+([.,])", text))
    groups = re.findall(r"fc ?([0-9]+)([.,])([0-9]{3})(?:[.,][0-9]+)? ?h", text)
    if not groups or max(int(high + low) for high, _, low in groups) > _HIGHEST_HZ:
        return None
    high, mark, low = groups[0]
    if decimal_marks and mark not in decimal_marks:
        return str(mark)
    hint = with_hint("decimal", mark)
    raise ValueError(
        f"Fc {high}{mark}{low} could have a decimal mark, or one between thousands; for the first, write {hint}. "
        "For the second, name the other mark"
    )


def _selected(lines: list[str], hints: Hints) -> Iterator[tuple[int, str]]:
    """The numbered lines, in lower case, that `Channel` commands give to the wanted channel."""
    # The hint counts from 0, as it does for WAV files. Equalizer APO counts from 1.
    wanted = str(hints.channel + 1 if isinstance(hints.channel, int) else hints.channel).upper()
    applies, has_filters, seen = True, False, set()
    for index, line in enumerate(map(str.lower, lines), 1):
        command, _, rest = line.partition(":")
        if command == "channel":
            names = [_CHANNEL_NUMBERS.get(name, name) for name in re.findall(r"\w+", rest.upper())]
            if hints.channel is None and "ALL" not in names:
                hint = with_hint("channel", "".join(names[:1]))
                raise ValueError(
                    f"line {index} starts the filters of some channels; pick one, as in {hint}"
                )
            seen |= set(names)
            applies = bool({"ALL", _CHANNEL_NUMBERS.get(wanted, wanted)} & set(names))
        elif command in ("device", "stage") and has_filters:
            raise ValueError(f"line {index} starts the filters of another {command}; keep only one")
        elif applies:
            has_filters |= bool(_IS_LIST.match(line))
            yield index, line
    if seen - {"ALL"} and not {"L", "R", *seen} & {_CHANNEL_NUMBERS.get(wanted, wanted)}:
        raise ValueError(f"it has no channel {hints.channel!r}; it names {', '.join(sorted(seen))}")


def _step(line: str) -> dict[str, Any] | None:
    """None for a line that leaves the signal as it is."""
    if row := _TABLE_ROW.fullmatch(line):
        values = zip(("fc {} hz", "gain {} db", "q {}"), row["values"].split(), strict=False)
        words = [row["type"].replace("_", " "), *(form.format(value) for form, value in values)]
        return _filter(" ".join(["on", *words])) if row["enabled"] == "true" else None
    command = _COMMAND.fullmatch(line)
    name, rest = (command["filter"] or command["other"], command["rest"]) if command else ("", "")
    if name == "filter":
        return None if re.match(r"off\b", rest) else _filter(rest)
    if name == "preamp" and (gain := re.fullmatch(rf"({NUMBER}) ?(?:db)?", rest)):
        return {"type": "gain", "gain_db": number(gain[1])}
    if name == "delay" and (delay := re.fullmatch(r"([0-9]+\.?[0-9]*) ?(ms|samples)", rest)):
        length = {"time": rest} if delay[2] == "ms" else {"samples": round(float(delay[1]))}
        return {"type": "delay", **length}
    if re.fullmatch(_OTHER_COMMANDS, name):
        raise ValueError(
            "is a command that fbgen does not follow; remove it, and put a file that it names in the chain"
        )
    if name in ("equaliser", "equalizer") and not re.match(_COOKBOOK_EQUALISERS, rest):
        raise ValueError("has filter shapes of its own; choose the generic equaliser in REW")
    if name != "notes" and _LIKE_A_FILTER.search(line):
        raise ValueError("cannot be read; mend it, or start a remark with #")
    return None


def _filter(text: str) -> dict[str, Any] | None:
    if re.match(r"on none\b", text):
        return None
    if found := re.fullmatch(rf"on iir order ([0-9]+) coefficients((?: {NUMBER})+)", text):
        values, size = list(map(number, found[2].split())), int(found[1]) + 1
        if len(values) != 2 * size:
            raise ValueError(f"needs {2 * size} coefficients; mend it")
        return {"b": values[:size], "a": values[size:]}
    found = _FILTER.fullmatch(text)
    kinds = [kind for names, kind in _TYPES.items() if found and re.fullmatch(names, found["type"])]
    if not (found and kinds and re.fullmatch(NUMBER, digits := found["hertz"].replace(" ", ""))):
        raise ValueError("is damaged, or is a filter that fbgen does not know; mend or remove it")
    name, kind, hertz = found["type"], kinds[0], number(digits) * (1000 if found["kilo"] else 1)
    given = {"gain_db": found["gain"], "q": found["q"], "bandwidth": found["octaves"]}
    keys: dict[str, Any] = {key: number(value) for key, value in given.items() if value}
    has_width = bool(found["q"] or found["octaves"])
    if kind != "peak" and "shelf" not in kind and not keys.get("gain_db"):
        keys.pop("gain_db", None)
    if found["slope"]:
        keys["slope"] = number(found["slope"]) / _FULL_SLOPE_DB
        if name in ("ls", "hs") and keys["slope"] > 0:  # its Fc is the corner, and not the middle
            decades = min(abs(keys.get("gain_db", 0)) / 80 / keys["slope"], 10)
            hertz *= 10 ** (decades if name == "ls" else -decades)
    elif "shelf" in kind and not has_width:
        keys["slope"] = _SHELF_SLOPE
    elif kind == "notch" and not has_width:
        keys["q"] = _NOTCH_Q
    if name in ("lp1", "hp1"):
        keys["order"] = 1
    return {"type": kind, "frequency": f"{round(hertz, 9)} Hz", **keys}
