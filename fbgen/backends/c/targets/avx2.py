"""x86-64 with AVX2."""

from fbgen.backends.c.targets.record import Target, VectorUnit

TARGET = Target(
    "avx2",
    "AVX2",
    "x86-64 with AVX2",
    "defined(__AVX2__)",
    "avx2.c.j2",
    vectors=VectorUnit(lanes=8, shuffles=True, adjacent_pairs=True),
)
