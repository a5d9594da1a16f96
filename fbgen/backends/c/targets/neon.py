"""AArch64, which always has NEON."""

from fbgen.backends.c.targets.record import GNU_LITTLE_ENDIAN, Target, VectorUnit

TARGET = Target(
    "neon",
    "NEON",
    "AArch64",
    f"{GNU_LITTLE_ENDIAN} && defined(__aarch64__) && defined(__ARM_NEON)",
    "neon.c.j2",
    vectors=VectorUnit(lanes=4, shuffles=True),
)
