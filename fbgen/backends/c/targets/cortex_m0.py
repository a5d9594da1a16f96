"""Thumb-1, which multiplies only to 32 bits and computes only in eight of its registers."""

from fbgen.backends.c.targets.record import Core, Target

TARGET = Target(
    "cortex-m0",
    "Cortex-M0",
    "Cortex-M0, M0+ and M23",
    "defined(__GNUC__) && defined(__thumb__) && !defined(__thumb2__)",
    "cortex_m0.c.j2",
    Core(
        registers=8,
        sum_registers=2,
        unrolled_statements=32,
        straight_terms=100,
        fetched_weights=2,
        long_product_cost=12,  # it is a call of the run-time library
        least_weight_bits=32,
    ),
)
