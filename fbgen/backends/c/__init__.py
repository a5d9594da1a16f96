"""The C back end: a small compiler from integer graphs to one C99 source with portable, SIMD and DSP paths.

program   the graph with its ends, names and types       straight  small stages, spelled out
layout    where words lie in memory                      looped    large stages, from tables
plan      which stage gets which code, for one path      simd      AVX2 and NEON
source    the state, and the paths merged                dsp       Cortex-M4, M7 and M33, from `tiles`
"""

from fbgen.backends.c.files import cost, emit

__all__ = ["cost", "emit"]
