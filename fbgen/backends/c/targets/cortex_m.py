"""Thumb-2 with the DSP extension."""

from fbgen.backends.c.targets.record import GNU_LITTLE_ENDIAN, Core, Target

CORE = Core(
    registers=13,  # of 14, since one holds the end of the loop
    sum_registers=4,
    unrolled_statements=88,
    straight_terms=400,
    dual_products=True,
    overlaps_loads=True,
    literal_weights=True,
)
TARGET = Target(
    "cortex-m",
    "Cortex-M",
    "Cortex-M4, M7 and M33, with the DSP extension",
    f"{GNU_LITTLE_ENDIAN} && defined(__thumb2__) && defined(__ARM_FEATURE_SIMD32)",
    "cortex_m.c.j2",
    CORE,
    model="cortex_m_model.h",
)
