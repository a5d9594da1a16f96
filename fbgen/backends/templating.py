"""What the back ends' templates share."""

from functools import cache
from itertools import accumulate, groupby
from math import frexp
from typing import Any

import jinja2

from fbgen.fixed.bank import FixedBank
from fbgen.resources import folder
from fbgen.version import __version__

_LISTED_BANDS = 64  # beyond this, the header lists alike bands on one line


def render(template: str, **context: Any) -> str:
    """Fill a template, named by its path in the templates folder. Each may use `version` and `round_trip`."""
    shared = {"version": __version__, "round_trip": _round_trip}
    return _environment().get_template(template).render(context, **shared)


def _round_trip(fixed: FixedBank) -> str:
    """Return what becomes of an input sample in analysis and synthesis, apart from its delay."""
    if fixed.bank.allpass is None:
        return "the copy of input[n]"
    return f"input[n] through {'the summed chains' if fixed.spec.bank.has_chains else 'an allpass'}"


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def _scale(scale: float) -> str:
    mantissa, exponent = frexp(scale)
    return f"{'-' * (scale < 0)}2^{exponent - 1}" if abs(mantissa) == 0.5 else f"{scale:.10g}"


def _frequency(value: float) -> str:
    """Five digits, with no exponent at radio rates."""
    return f"{float(f'{value:.5g}'):.15g}"


def band_table(fixed: FixedBank) -> list[str]:
    rate = fixed.spec.sample_rate
    unit, factor = ("Hz", rate / 2) if rate else ("Nyquist", 1.0)
    starts = [0, *accumulate(band.words for band in fixed.bands)]
    scales = [_scale(scale) for scale in fixed.subband_scale.tolist()]
    many = len(fixed.bands) > _LISTED_BANDS
    rows = [("band", f"range ({unit})", "words", "samples a frame", "scale")]
    for _, group in groupby(
        enumerate(fixed.bands), lambda item: (item[1].words, scales[item[0]], many or item[0] + 2)
    ):
        alike = list(group)
        (first, band), (last, top) = alike[0], alike[-1]
        edges = f"{_frequency(band.low * factor)} to {_frequency(top.high * factor)}"
        kind = f"{band.samples} {'complex' if band.complex else 'real'}{' each' * (last > first)}"
        rows.append(
            (
                _span(first, last),
                edges,
                _span(starts[first], starts[last + 1] - 1),
                kind,
                scales[first],
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}..{last}"
