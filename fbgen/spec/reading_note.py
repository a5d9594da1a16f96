"""The line of the summary and the report that says what was read for a key of the spec."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from fbgen.formats.storage import symmetry
from fbgen.spec.sections import Sections
from fbgen.spec.sources import ImportedTaps, Origin

_MOST_LISTED = 4


def reading_note(
    key: str, filters: Sequence[object], scales: Sequence[float] = (), shape: str = ""
) -> str:
    """One line on what was read for a key: taps, symmetry, word width and scale.

    `shape` replaces the symmetry.
    """
    taps = [each for each in filters if isinstance(each, ImportedTaps)]
    recursive = [each for each in filters if isinstance(each, Sections)]
    facts = []
    if taps:
        sources = list(dict.fromkeys(each.origin for each in taps))
        files = list(dict.fromkeys(origin.path.name for origin in sources if origin.path))
        listed = files[:_MOST_LISTED] + ["..."] * (len(files) > _MOST_LISTED)
        where = f" from {', '.join(listed)}" if files else ""
        facts.append(f"{_span([len(each) for each in taps])} taps{where}")
        facts.append(shape or _any_of(symmetry(np.array(each)) for each in taps))
        formats = dict(sorted(map(_word_format, sources)))  # the widest of each kind
        facts.append(_any_of(kind.format(bits) for kind, bits in formats.items()))
    if recursive:
        forms = _any_of(each.form for each in recursive)
        facts.append(
            f"{_span([len(each.rows) for each in recursive])} second-order sections, given as {forms}"
        )
    readings = [each.reading for each in filters if isinstance(each, ImportedTaps | Sections)]
    if gains := [reading.gain for reading in readings if reading.gain != 1]:
        facts.append(f"with a stated gain of {_any_of(f'{gain:.6g}' for gain in gains)}")
    if len(scales):
        first, last = _scale_text(min(scales)), _scale_text(max(scales))
        facts.append(
            "not scaled"
            if set(scales) == {1}
            else f"scaled by {first}" + f" to {last}" * (last != first)
        )
    count = f"{len(filters)} filters of " * (len(filters) > 1)
    return f"bank.{key}: read {count}{'; '.join(facts)}."


def _span(values: Sequence[int]) -> str:
    return f"{min(values)}" + f" to {max(values)}" * (max(values) > min(values))


def _any_of(words: Iterable[str]) -> str:
    return " or ".join(list(dict.fromkeys(words))[:_MOST_LISTED])


def _word_format(origin: Origin) -> tuple[str, int]:
    """A phrase for its numbers, and the width that goes into it."""
    table = origin.table()
    if origin.source.float32 or np.any(table.numbers % 1):
        return "floating point", 0
    if table.bits:
        return "{}-bit words", table.bits
    largest = np.abs(np.concatenate(origin.stored())).max()
    return "integers within {} bits", int(largest).bit_length() + 1


def _scale_text(scale: float) -> str:
    mantissa, exponent = math.frexp(abs(scale))
    return (
        f"{'-' * (scale < 0)}2^{exponent - 1}"
        if mantissa == 0.5 and abs(exponent - 1) > 3
        else f"{scale:.6g}"
    )
