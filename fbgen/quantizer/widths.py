"""Word lengths as an integer program, under the error model.

Its variables are two binary points for each stage: that of the stored words, and that of the sums.
Every width is a difference of such points plus a constant. So the program sees that a fraction bit
in a word is one less for the coefficients that multiply it, and shares out each accumulator.
"""

import math
from dataclasses import dataclass

import numpy as np

from fbgen.arrays import Floats
from fbgen.limits import MAX_ACCUMULATOR_BITS, MAX_COEFFICIENT_BITS, MAX_WORD_BITS
from fbgen.quantizer.chain import only_adds
from fbgen.quantizer.cost import BIT_COST, WORD_STEPS
from fbgen.quantizer.error_model import ErrorModel, Source
from fbgen.quantizer.integer_program import IntegerProgram, Linear
from fbgen.quantizer.scaling import Lengths, Scaling, shares_table

_FEWEST_BITS = 4
# An error is followed over this many bits, which is 36 dB, and counts as none below them.
FOLLOWED_BITS = 6
# To make room for a cheaper unit elsewhere, a width may grow by this much.
_FURTHER_BITS = 4


@dataclass(frozen=True, eq=False)
class Choice:
    """The word lengths of every stage, and what the model expects of them."""

    lengths: list[Lengths]
    errors: Floats  # by source, the factor on its weight
    solution: Floats


class Widths(IntegerProgram):
    """The constraints that all word lengths obey. Lists have an entry for each signal."""

    def __init__(self, scaling: Scaling, model: ErrorModel) -> None:
        super().__init__()
        self._scaling, self._chain, self._sources = scaling, scaling.chain, model.sources
        self._typical = scaling.typical_formats
        self._points = [Linear(constant=self._typical[0].point)]
        self._sum_points = [Linear()]
        self._widths = [Linear(constant=self._typical[0].bits)]
        self._coefficient_widths = [Linear()]
        self._exact: dict[int, Linear] = {}  # is 1 where a stage that only adds keeps every bit
        self._errors: dict[Source, tuple[Linear, int]] = {}  # and the bits at which it is 1
        self._table_width = self.variable()
        self.bit_cost, self.work = Linear(), 0
        for number in range(1, self._chain.last + 1):
            self._sum_points.append(self._sum_point(number))
            self._points.append(self._point(number))
            self._add_widths(number)

    def _sum_point(self, number: int) -> Linear:
        return self.variable(high=MAX_ACCUMULATOR_BITS - self._typical[number].sum_whole_bits)

    def _point(self, number: int) -> Linear:
        """Return the point of a stage's words. They have no more fraction bits than its sums."""
        chain, typical, sum_point = self._chain, self._typical[number], self._sum_points[number]
        stage, pinned = chain.graph.stages[number - 1], chain.pinned_bits(number)
        highest = (pinned or MAX_WORD_BITS) - typical.whole_bits
        if chain.has_fixed_point(number) or (pinned and number in stage.reads):
            point = Linear(constant=typical.point)
        elif chain.aligns(number):
            point = self.variable(typical.point, max(highest, typical.point))
        else:
            lowest = min(_FEWEST_BITS - typical.whole_bits, typical.point)
            if number == chain.split and chain.keeps_input_steps:
                lowest = max(lowest, 0)
            point = self.variable(lowest, highest)
            if pinned or self._may_be_exact(number):
                may_round = pinned or chain.may_round_freely(number)
                exact = self.switch() if may_round else Linear(constant=1)
                self.at_most(sum_point - point + exact * MAX_ACCUMULATOR_BITS, MAX_ACCUMULATOR_BITS)
                self._exact[number] = exact
            if pinned:  # it fills its word, unless its sums are shorter
                self.at_most(exact * -MAX_WORD_BITS + highest, point)
        self.at_most(point, sum_point)
        return point

    def _may_be_exact(self, number: int) -> bool:
        """Whether the model lets a stage keep every bit of its sums, and so add no noise.

        A butterfly that may round words which were just rounded counts as rounding them. That
        overstates its noise a little, but an FFT with a switch for each pass is slow to solve.
        """
        chain, stage = self._chain, self._chain.graph.stages[number - 1]
        if only_adds(stage) and chain.may_round_freely(number):
            return stage.reads[0] in (0, *self._exact)
        return bool(stage.is_shift.all()) and number not in stage.reads

    def _add_widths(self, number: int) -> None:
        chain, weights = self._chain, self._scaling.weights[number - 1]
        stage, sum_point = chain.graph.stages[number - 1], self._sum_points[number]
        for source, bits in weights.exact_bits.items():
            self.at_most(self._points[source] + bits, sum_point)
            if not (weights.largest_product or chain.may_pad(number)):
                self.at_most(sum_point, self._points[source] + bits)

        width = self._table_width if shares_table(stage) else self.variable(0)
        terms = len(stage.rows) * stage.repeats
        for source, whole_bits in weights.whole_bits.items():
            used = sum_point - self._points[source] + whole_bits
            self.at_most(used, width)
            self.at_most(width, self._widest_coefficient(number))
            if shares_table(stage):
                self.at_most(width, used)
            if chain.table.coefficient_bits:  # pinned bits are given up only for a cheaper unit
                self.bit_cost -= used * (BIT_COST * terms / len(weights.whole_bits))
        if not chain.table.coefficient_bits:
            self.bit_cost += width * (BIT_COST * terms * bool(weights.whole_bits))
        self._coefficient_widths.append(width if weights.whole_bits else Linear())
        self._widths.append(self._points[number] + self._typical[number].whole_bits)
        for source in stage.reads:
            self.bit_cost += self._points[source] * (BIT_COST * terms / len(stage.reads))
        self.bit_cost += self._points[number] * (BIT_COST * stage.size)
        if stage.kind == "twiddle" and chain.table.favour == "c":
            lacking = self.variable(0)
            self.at_most(self._bits_over_high_half(number), lacking)
            self.bit_cost += lacking * stage.size
        self.work += terms + stage.size

    def _bits_over_high_half(self, number: int) -> Linear:
        """Return how many fraction bits a pass of an FFT must lose for C to need no shift.

        With a result two bits coarser than its operands, the coefficients are under 1/2, and the
        result is the high half of a 32 by 32 bit product.
        """
        source = self._chain.graph.stages[number - 1].reads[0]
        return self._points[number] - self._points[source] + 2

    def _widest_coefficient(self, number: int) -> int:
        """Return the limit on a stage's coefficients.

        They pass a pinned width only if they must scale coarse words up to a point that is fixed.
        """
        chain, typical = self._chain, self._typical
        most = chain.table.coefficient_bits or MAX_COEFFICIENT_BITS
        is_forced = chain.has_fixed_point(number) or chain.pinned_bits(number)
        return max(most, typical[number].coefficient_bits) if is_forced else most

    def stay_near(self, solution: Floats) -> None:
        """Rule out far wider numbers than a solution's. They buy nothing, and slow the solver."""
        for number, stage in enumerate(self._chain.graph.stages, 1):
            if not any(map(self._chain.aligns, (number, *stage.reads))):
                for width in (self._widths[number], self._coefficient_widths[number]):
                    self.at_most(width, width.at(solution) + _FURTHER_BITS)

    def _fraction_bits(self, source: Source) -> Linear:
        """Return a source's fraction bits. A stage that rounds nothing counts as having very many."""
        if source.operand is not None:
            return self._sum_points[source.number] - self._points[source.operand]
        return (
            self._points[source.number] + self._exact.get(source.number, Linear()) * MAX_WORD_BITS
        )

    def loads(self, shares: Floats, over_bits: int) -> list[Linear]:
        """Return `shares @ errors`, with no one error more than `over_bits` above its whole row.

        `4**-f` is convex, so at whole `f` it is the highest of the lines through neighbouring values.
        """
        loads = [Linear() for _ in shares]
        for source, column in zip(self._sources, shares.T, strict=True):
            if not column.any():
                continue
            fewest = math.ceil(math.log2(column.max()) / 2) - over_bits
            more = self._fraction_bits(source) - fewest
            self.at_most(more * -1, 0)
            error = self.variable(0)  # over its value with the fewest bits
            self._errors[source] = error, fewest
            for bits in range(FOLLOWED_BITS + over_bits):
                self.at_most(((more - bits) * -0.75 + 1) * 4.0**-bits, error)
            for row in np.flatnonzero(column > 4.0**-FOLLOWED_BITS * column.max()):
                loads[row] += error * float(column[row] * 4.0**-fewest)
        return loads

    def choice(self, solution: Floats) -> Choice:
        """Round all points up, which keeps every bound on a difference of two."""
        solution = np.ceil(solution - 1e-4)
        lengths = [self._lengths(number, solution) for number in range(1, self._chain.last + 1)]
        bits = np.array([self._fraction_bits(source).at(solution) for source in self._sources])
        return Choice(lengths, 4.0**-bits, solution)

    def _lengths(self, number: int, solution: Floats) -> Lengths:
        """Widths are estimates until a stage is scaled, so a word may grow within its step of cost."""
        chain, weights = self._chain, self._scaling.weights[number - 1]
        point = round(self._points[number].at(solution))
        width = point + self._typical[number].whole_bits
        bits = next((step for step in WORD_STEPS if step >= width), MAX_WORD_BITS)
        sum_point = self._sum_points[number].at(solution)
        used = [
            round(sum_point - self._points[source].at(solution)) + whole_bits
            for source, whole_bits in weights.whole_bits.items()
        ]
        if used and shares_table(chain.graph.stages[number - 1]):
            used = [round(self._table_width.at(solution))]
        most = chain.table.coefficient_bits or MAX_COEFFICIENT_BITS
        coefficient_bits = min(max([*used, _FEWEST_BITS]), most)
        if (pinned := chain.pinned_bits(number)) and not chain.aligns(number):
            return Lengths(pinned, coefficient_bits)
        return Lengths(bits, coefficient_bits, point)
