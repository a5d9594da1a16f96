"""Fills the templates."""

from itertools import accumulate
from typing import Any

from fbgen.backends.c import printer, source
from fbgen.backends.c.form.expressions import integer
from fbgen.backends.c.packaging import library_files
from fbgen.backends.c.resampler import Buffers
from fbgen.backends.templating import band_table, render
from fbgen.collector import paused_collector
from fbgen.fixed.bank import FixedBank
from fbgen.spec.c import PathName

# The keys of `table_bytes` in reports, and the path of each.
_REPORTED_PATHS: dict[str, PathName] = {
    "portable": "portable",
    "simd": "avx2",
    "dsp": "cortex-m",
    "helium": "helium",
}


@paused_collector()
def emit(fixed: FixedBank) -> dict[str, str]:
    """The text of each file, by its name in the C folder."""
    sides = _sides(fixed)
    parts = [source.part(fixed.name, list(sides.values()), path) for path in fixed.spec.c.paths]
    context = {
        "fixed": fixed,
        "name": fixed.name,
        "NAME": fixed.name.upper(),
        "sides": sides,
        "buffers": Buffers.of(fixed) if fixed.resamples else None,
        "sample": integer(fixed.input_bits).name,
        "subband": integer(fixed.subband_bits).name,
        "bands": band_table(fixed),
        "band_starts": printer.rows([0, *accumulate(band.words for band in fixed.bands)]),
        "parts": parts,
        "paths": fixed.spec.c.paths,
    }
    header = "resampler.h" if fixed.resamples else "bank.h"
    names = {f"{fixed.name}.h": header, f"{fixed.name}.c": "bank.c"}
    if len(sides) == 2 and fixed.sample_words == 1:
        names["example/stereo_gains.c"] = "stereo_gains.c"
    return {
        name: render(f"c/{template}.j2", **context) for name, template in names.items()
    } | library_files(fixed)


@paused_collector()
def cost(fixed: FixedBank) -> dict[str, Any]:
    """Types, and for each direction its memory and multiplications.

    Tables are those of one path.
    """
    figures: dict[str, Any] = {
        "sample_type": integer(fixed.input_bits).name,
        "subband_type": integer(fixed.subband_bits).name,
    }
    for direction, side in _sides(fixed).items():
        figures[direction] = {
            "state_bytes": side.state_bytes,
            "table_bytes": {key: side.table_bytes(path) for key, path in _REPORTED_PATHS.items()},
            "block_frames": side.program.block,
            "products_per_sample": side.program.graph.products / fixed.period,
            "accumulator_bits": max(stage.accumulator_bits for stage in side.program.graph.stages),
        }
    return figures


def _sides(fixed: FixedBank) -> dict[str, source.Side]:
    return {
        direction: source.side(direction, graph, fixed.spec.c.paths)
        for direction, graph in fixed.graphs.items()
    }
