"""How a lane forms its products: in multiplier blocks, as shifts and adds, or both."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from fbgen.backends.hdl.rows import is_shift, signed_digits

BLOCK_BITS = 18  # the signed ports of a multiplier block
_WORTH_A_BLOCK = 3  # adders


@dataclass(frozen=True, eq=False)
class Form:
    """Each coefficient is its `factors` entry, shifted left by `scale`, plus its `digits`.

    Digits are signed powers of two or zero, and each place among them takes one adder.
    """

    operand_bits: int
    factors: dict[int, int]
    scale: int
    digits: dict[int, tuple[int, ...]]

    @cached_property
    def factor_bits(self) -> int:
        return two_complement_bits(self.factors.values()) if self.factors else 0

    @property
    def places(self) -> int:
        return len(next(iter(self.digits.values()), ()))

    @cached_property
    def tiles(self) -> list[tuple[range, range]]:
        """The bits of operand and factor in each partial product. One with a single bit is a gate, not a block."""
        if not self.factors:
            return []
        whole, parts = [range(self.factor_bits)], _limbs(self.factor_bits)
        return [(one, other) for one in _limbs(self.operand_bits) for other in (parts if len(one) > 1 else whole)]

    @property
    def blocks(self) -> int:
        return sum(min(map(len, tile)) > 1 for tile in self.tiles)

    @property
    def addends(self) -> int:
        return len(self.tiles) + self.places

    @property
    def adders(self) -> float:
        """The logic of the digits, counting each further choice at a place as half an adder."""
        return sum((1 + len(set(place) - {0})) / 2 for place in zip(*self.digits.values(), strict=True))


def two_complement_bits(values: Collection[int]) -> int:
    return max(max(values), ~min(values), 1).bit_length() + 1


def form_of(coefficients: Collection[int], operand_bits: int, multipliers: bool) -> Form:
    sparse = _in_logic(operand_bits, {value: signed_digits(value) for value in coefficients})
    if sparse.places == 1 or sparse.adders <= _WORTH_A_BLOCK:
        return sparse
    if not multipliers:
        regular = _in_logic(operand_bits, {value: _booth_digits(value) for value in coefficients})
        return min(sparse, regular, key=lambda form: form.adders)
    whole = _in_blocks(operand_bits, coefficients, set())
    largest = max(abs(value) for value in coefficients if not is_shift(value))
    split = _in_blocks(operand_bits, coefficients, {value for value in coefficients if abs(value) > largest})
    return min(whole, split, key=lambda form: (form.blocks, form.addends))


def _in_logic(operand_bits: int, digits: dict[int, list[int]]) -> Form:
    places = max(map(len, digits.values()))
    padded = [[*found, *[0] * (places - len(found))] for found in digits.values()]
    used = [place for place in zip(*padded, strict=True) if any(place)]
    return Form(operand_bits, {}, 0, dict(zip(digits, zip(*used, strict=True), strict=True)))


def _in_blocks(operand_bits: int, coefficients: Collection[int], shifts: set[int]) -> Form:
    scale = min((value & -value).bit_length() - 1 for value in coefficients if value not in shifts)
    factors = {value: 0 if value in shifts else value >> scale for value in coefficients}
    digits: dict[int, tuple[int, ...]] = {value: (value * (value in shifts),) for value in coefficients if shifts}
    return Form(operand_bits, factors, scale, digits)


def _booth_digits(value: int) -> list[int]:
    """Digit `i` is -2, -1, 0 or 1 times `4**i`."""
    digits: list[int] = []
    while value:
        digit = (value + 2) % 4 - 2
        digits.append(digit << 2 * len(digits))
        value = (value - digit) >> 2
    return digits


def _limbs(bits: int) -> list[range]:
    """The signed top, and below it unsigned pieces. A last piece of two bits is cheaper as two gates."""
    cuts = {0, bits, *range(bits - BLOCK_BITS, 0, 1 - BLOCK_BITS)}
    if bits > BLOCK_BITS and 2 in cuts:
        cuts.add(1)
    return [range(*ends) for ends in pairwise(sorted(cuts))]
