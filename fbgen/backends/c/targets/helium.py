"""The M-profile vector extension, on a core that also has the DSP extension."""

from fbgen.backends.c.targets.cortex_m import CORE
from fbgen.backends.c.targets.record import GNU_LITTLE_ENDIAN, Target, VectorUnit

TARGET = Target(
    "helium",
    "Helium",
    "Cortex-M55 and M85",
    f"{GNU_LITTLE_ENDIAN} && defined(__ARM_FEATURE_MVE)",
    "helium.c.j2",
    CORE,
    VectorUnit(lanes=4, long_lanes=False, gathers=True),
    model="helium_model.h",
)
