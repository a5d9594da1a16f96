"""Fills the templates."""

import re
from collections.abc import Callable
from functools import cache
from itertools import accumulate, groupby
from math import frexp
from typing import Any

import jinja2

from fbgen.backends.c import source, text
from fbgen.backends.c.plan import PATHS
from fbgen.fixed.bank import FixedBank
from fbgen.resources import folder
from fbgen.version import __version__

_LISTED_BANDS = 64  # beyond this, the header lists alike bands on one line


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(folder("templates") / "c")
    return jinja2.Environment(
        loader=loader,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def emit(fixed: FixedBank) -> dict[str, str]:
    """The text of each file, by its name in the C folder."""
    sides = _sides(fixed)
    sections = source.sections(fixed.name, list(sides.values()))
    context = {
        "fixed": fixed,
        "name": fixed.name,
        "NAME": fixed.name.upper(),
        "version": __version__,
        "sides": sides,
        "sample": text.int_type(fixed.input_bits),
        "subband": text.int_type(fixed.subband_bits),
        "bands": _band_table(fixed),
        "band_starts": text.table("", [0, *accumulate(band.words for band in fixed.bands)], "-")[2:-2],
        "sections": sections,
        "uses": {path: _mentions([code for paths, code in sections if path in paths]) for path in PATHS},
    }
    names = {f"{fixed.name}.h": "bank.h", f"{fixed.name}.c": "bank.c", "CMakeLists.txt": "CMakeLists.txt"}
    if len(sides) == 2:
        names["example/stereo_gains.c"] = "stereo_gains.c"
    return {name: templates().get_template(f"{template}.j2").render(context) for name, template in names.items()}


def cost(fixed: FixedBank) -> dict[str, Any]:
    """Types, and for each direction its memory and multiplications. Tables are those of one path."""
    figures: dict[str, Any] = {
        "sample_type": text.int_type(fixed.input_bits),
        "subband_type": text.int_type(fixed.subband_bits),
    }
    for direction, side in _sides(fixed).items():
        figures[direction] = {
            "state_bytes": side.state_bytes,
            "table_bytes": {path: side.table_bytes(path) for path in PATHS},
            "block_frames": side.program.block,
            "products_per_sample": side.program.graph.products / fixed.period,
            "accumulator_bits": max(stage.accumulator_bits for stage in side.program.graph.stages),
        }
    return figures


def _sides(fixed: FixedBank) -> dict[str, source.Side]:
    return {direction: source.side(direction, graph) for direction, graph in fixed.graphs.items()}


def _mentions(code: list[list[str]]) -> Callable[..., bool]:
    """Tells whether code calls any of some helpers, so that no unused one is emitted."""
    called = {name for pieces in code for piece in pieces for name in re.findall(r"\b([A-Za-z]\w*)\(", piece)}
    return lambda *helpers: not called.isdisjoint(helpers)


def _scale(scale: float) -> str:
    mantissa, exponent = frexp(scale)
    return f"{'-' * (scale < 0)}2^{exponent - 1}" if abs(mantissa) == 0.5 else f"{scale:.10g}"


def _band_table(fixed: FixedBank) -> list[str]:
    rate = fixed.spec.sample_rate
    unit, factor = ("Hz", rate / 2) if rate else ("Nyquist", 1.0)
    starts = [0, *accumulate(band.words for band in fixed.bands)]
    scales = [_scale(scale) for scale in fixed.subband_scale.tolist()]
    many = len(fixed.bands) > _LISTED_BANDS
    rows = [("band", f"range ({unit})", "words", "samples a frame", "scale")]
    for _, group in groupby(enumerate(fixed.bands), lambda item: (item[1].words, scales[item[0]], many or item[0] + 2)):
        alike = list(group)
        (first, band), (last, top) = alike[0], alike[-1]
        edges = f"{band.low * factor:.5g} to {top.high * factor:.5g}"
        kind = f"{band.samples} {'complex' if band.complex else 'real'}{' each' * (last > first)}"
        rows.append((_span(first, last), edges, _span(starts[first], starts[last + 1] - 1), kind, scales[first]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}..{last}"
