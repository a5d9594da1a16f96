"""Any processor with a C99 compiler."""

from fbgen.backends.c.targets.record import Target

TARGET = Target("portable", "portable", "any processor", condition="")
