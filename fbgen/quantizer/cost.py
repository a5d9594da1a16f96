"""What word lengths cost on real hardware, in units of the cheapest multiplication.

Costs move in steps, as machine words and the ports of DSP blocks do.
"""

from collections.abc import Iterator
from typing import NamedTuple

from fbgen.fixed.peaks import short_parts
from fbgen.graph.model import Stage
from fbgen.limits import MAX_ACCUMULATOR_BITS, MAX_COEFFICIENT_BITS, MAX_WORD_BITS


class Unit(NamedTuple):
    """One kind of arithmetic: its cost for each term, and the widest numbers that it takes."""

    cost: float
    operand: int = MAX_WORD_BITS
    coefficient: int = MAX_COEFFICIENT_BITS
    accumulator: int = MAX_ACCUMULATOR_BITS


# The widths at which a word needs a larger C type or a further port.
WORD_STEPS = 16, 18, 32, 36, MAX_WORD_BITS

# The widths at which the units below take a dearer coefficient, by `favour`.
COEFFICIENT_STEPS = {"c": (16, 18, 20), "fpga": (18, 20)}

# On a Cortex-M4, loads included. Sums over one-bit samples come from tables.
_LONG_SUM = Unit(1.5, 16, 16)
_SHORT_MULTIPLIERS = Unit(0.5, operand=1, accumulator=32), Unit(1, 16, 16, 32), _LONG_SUM
# The first two are as fast as each other, but a table of 16-bit coefficients takes half the flash.
_LONG_MULTIPLIERS = Unit(2.9, 32, 16), Unit(3, 32, 32), Unit(8)
_C_ADDERS = Unit(1, accumulator=32), Unit(2, operand=32), Unit(3)
_C_STORES = Unit(0.5, operand=16), Unit(1, operand=32), Unit(2)
# The cores often take a coefficient that passes a port by a bit or two without a second block.
_DSP_BLOCKS = (
    Unit(1, 18, 18),
    Unit(1.5, 18, 20),
    Unit(2, 18, 36),
    Unit(2, 36, 18),
    Unit(4, 36, 36),
    Unit(6),
)

# One design serves both back ends, so DSP blocks still count this much in one that favours C.
_UNFAVOURED = 0.1

# A further bit within a step costs this much logic and memory, for each term or word.
BIT_COST = 0.005


def term_units(stage: Stage, favour: str) -> list[tuple[Unit, ...]]:
    """Return, for each back end that counts, the units among which a stage's terms may choose."""
    if stage.is_shift.all():
        return [_C_ADDERS] if favour == "c" else []
    if favour == "fpga":
        return [_DSP_BLOCKS]
    blocks = tuple(unit._replace(cost=unit.cost * _UNFAVOURED) for unit in _DSP_BLOCKS)
    # C rotates complex words in 32 bits, however short they are.
    short = () if stage.kind == "twiddle" else _SHORT_MULTIPLIERS
    return [(*short, *_LONG_MULTIPLIERS, *_with_split_peaks(stage)), blocks]


def _with_split_peaks(stage: Stage) -> Iterator[Unit]:
    """Yield the units in which C splits a filter's few largest taps, to multiply by 16 bits."""
    sizes = abs(stage.coefficients) / abs(stage.coefficients[~stage.is_shift]).max()
    for further_bits in (1, 2, 3):
        if (parts := short_parts(stage, sizes * 2**further_bits)) is not None:
            yield Unit(_LONG_SUM.cost * parts.mean(), 16, 16 + further_bits)


def store_units(favour: str) -> tuple[Unit, ...]:
    """Return the units in which a word may be stored: C's types, or the words of a block RAM."""
    return _C_STORES if favour == "c" else (Unit(0.5, operand=18), Unit(1))
