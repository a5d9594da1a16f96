"""L1 scaling: the binary point and the shift of every stage, for given word lengths.

A signal's peak is the l1 norm of its response from the input times full scale, plus the same for
each earlier rounding. The norms are those of the float coefficients, so the peaks are estimates
until `bounds` proves them.

Peaks and errors are in steps of the bank's input unless a name says that they are in words.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbgen.arrays import Array, Floats
from fbgen.errors import InputError
from fbgen.fixed.model import copies_input, signed_bits
from fbgen.graph.model import Graph, Stage
from fbgen.limits import MAX_ACCUMULATOR_BITS, MAX_WORD_BITS
from fbgen.quantizer.chain import Chain, only_adds

_REGISTER_BITS = MAX_ACCUMULATOR_BITS // 2
_SUM_ALLOWANCE = 1.001  # on an accumulator's peak, for the rounding of its coefficients


class Lengths(NamedTuple):
    """The most bits that a stage's words and coefficients may have.

    Without a `point`, the words get the finest one at which their peak fits.
    """

    bits: int
    coefficient_bits: int
    point: int | None = None


@dataclass(frozen=True)
class Format:
    """How a signal is stored and, unless it is the input, computed.

    A word stands for `word * 2**-point`.
    """

    bits: int
    point: int
    shift: int = 0
    coefficient_bits: int = 0  # of those that need a multiplier
    word_peak: int = 0
    accumulator_peak: int = 0

    @property
    def full_scale(self) -> float:
        return 2.0 ** (self.bits - 1 - self.point)

    @property
    def whole_bits(self) -> int:
        """The bits of a word above its binary point, with the sign."""
        return self.bits - self.point

    @property
    def sum_whole_bits(self) -> int:
        """The bits of the accumulator above its binary point, with the sign."""
        return signed_bits(self.accumulator_peak) - self.point - self.shift


def _exact_terms(stage: Stage, number: int) -> Array:
    """Mark the weights that must stay exact: a kind's unit weights, or all if all are shifts."""
    if stage.is_shift.all():
        return stage.is_shift
    if stage.kind == "lift":
        return np.diff(stage.rows, prepend=-1) > 0
    return stage.is_shift & (stage.sources != number) & (stage.kind == "recursive")


def shares_table(stage: Stage) -> bool:
    """Whether the stage reads the common table of twiddle factors. A fused pass has its own."""
    return stage.is_fft_pass and stage.kind != "butterfly"


def _growth_bits(stage: Stage) -> int:
    """Return how many bits wider than its operands a stage that only adds must be, for any input."""
    units = np.abs(stage.coefficients) / np.abs(stage.coefficients).min()
    # The negative of the lowest word does not fit, which shows in a row that only subtracts.
    only_subtracts = np.bincount(stage.rows, stage.coefficients > 0) == 0
    return math.ceil(math.log2((np.bincount(stage.rows, units) + only_subtracts / 2).max()))


@dataclass(frozen=True, eq=False)
class Weights:
    """What scaling needs of a stage's coefficients, by the signal that they weigh."""

    magnitudes: dict[int, sparse.csr_array]  # [word of the stage, word of the signal]
    largest_product: dict[int, float]
    exact_bits: dict[int, int]  # the fraction bits that the exact weights need

    @staticmethod
    def of(graph: Graph[Stage], number: int) -> "Weights":
        stage = graph.stages[number - 1]
        rows, sources, positions, coefficients = graph.unrolled(stage)
        sizes, exact = np.abs(stage.coefficients), _exact_terms(stage, number)
        weights = Weights({}, {}, {})
        for source in stage.reads:
            own, length = sources == source, graph.sizes[source]
            entries = np.abs(coefficients[own]), (rows[own], positions[own] % length)
            weights.magnitudes[source] = sparse.csr_array(entries, (stage.size, length))
            own = stage.sources == source
            if np.any(own & exact):
                weights.exact_bits[source] = -round(math.log2(sizes[own & exact].min()))
            if np.any(own & ~stage.is_shift):
                # A loop multiplies by shifts too. The common table holds 1, so all get one format.
                multiplied = own if stage.is_fft_pass else own & ~stage.is_shift
                weights.largest_product[source] = max(
                    float(sizes[multiplied].max()), shares_table(stage)
                )
        return weights

    @cached_property
    def whole_bits(self) -> dict[int, int]:
        """The bits of the largest coefficient above its binary point, with the sign."""
        return {source: math.frexp(size)[1] + 1 for source, size in self.largest_product.items()}

    def largest_sum(self, bounds: Sequence[Floats]) -> float:
        """Return the largest sum of the magnitudes of a row's terms, given a bound on each word."""
        sums = [matrix @ bounds[source] for source, matrix in self.magnitudes.items()]
        return float(np.max(sum(sums, np.zeros(1))))

    def accumulator_point(self, points: Sequence[int], coefficient_bits: int) -> int:
        """Return the finest point of the products that the width allows, or that exact weights need."""
        # The largest coefficient must not round up to a power of two.
        limit = 2 ** (coefficient_bits - 1) - 0.5001
        allowed = [
            points[source] + _finest_point(size, limit)
            for source, size in self.largest_product.items()
        ]
        needed = [points[source] + bits for source, bits in self.exact_bits.items()]
        return max([min(allowed), *needed] if allowed else needed, default=points[-1])

    def coefficient_bits(self, points: Sequence[int], accumulator_point: int) -> int:
        sizes = (
            math.ldexp(size, accumulator_point - points[source])
            for source, size in self.largest_product.items()
        )
        return max((signed_bits(round(size)) for size in sizes), default=0)


@dataclass
class _Earlier:
    """What a stage needs to know of the signals before it."""

    formats: list[Format] = field(default_factory=list)
    # the most that each signal's rounding, or the input, adds
    errors: list[float] = field(default_factory=list)
    bounds: list[Floats] = field(default_factory=list)  # by word, for any input of the direction


@dataclass(frozen=True, eq=False)
class Scaling:
    """`peak_margins` multiply each stage's peak, for the rare case that rounded coefficients raise it."""

    chain: Chain
    peak_margins: Floats

    def formats(self, lengths: Sequence[Lengths]) -> list[Format]:
        """Return the format of every signal, the input first."""
        chain, first = self.chain, self._input_format()
        earlier = _Earlier(
            [first], [first.full_scale], [np.full(chain.graph.input_size, first.full_scale)]
        )
        for number, own in enumerate(lengths, 1):
            self._add_stage(earlier, number, own)
            # synthesis must take any subband words
            if number == chain.split and chain.largest_band_gain:
                earlier.errors = [0.0] * number + [earlier.formats[-1].full_scale]
        return earlier.formats

    @cached_property
    def typical_formats(self) -> list[Format]:
        """These show how many bits lie above each binary point, which hardly depends on those below."""
        return self.formats(self.typical_lengths)

    @property
    def typical_lengths(self) -> list[Lengths]:
        """These have 32 bits wherever there is a choice."""
        chain, lengths = self.chain, []
        for number in range(1, chain.last + 1):
            unpinned = _REGISTER_BITS if chain.may_round_freely(number) else MAX_WORD_BITS
            coefficient_bits = chain.table.coefficient_bits or _REGISTER_BITS
            lengths.append(Lengths(chain.pinned_bits(number) or unpinned, coefficient_bits))
        return lengths

    @cached_property
    def weights(self) -> list[Weights]:
        return [Weights.of(self.chain.graph, number) for number in range(1, self.chain.last + 1)]

    @cached_property
    def _l1_norms(self) -> list[Floats]:
        """For each signal, `[earlier signal, word]`."""
        norms = self.chain.norms
        return [
            np.array([earlier.l1[number] for earlier in norms[:number]])
            for number in range(len(norms))
        ]

    def _input_format(self) -> Format:
        """Subbands that come from no analysis get the format of samples, or a wider one.

        A wider word adds one guard bit, and then fraction bits. Where `sides` dropped the analysis,
        there are enough of them for the subbands' own rounding to stay under the output's.
        """
        chain, samples = self.chain, self.chain.spec.input_bits
        if chain.split:
            return Format(samples, 0)
        bits = samples
        if chain.bank.spec.bank.sides == "synthesis":
            noise_gain = max(float(chain.norms[0].power[-1].mean()), 1)
            bits = min(samples + 2 + math.ceil(math.log2(noise_gain) / 2), _REGISTER_BITS)
        bits = chain.table.subband_bits or bits
        return Format(bits, bits - samples - (bits > samples))

    def _add_stage(self, earlier: _Earlier, number: int, lengths: Lengths) -> None:
        chain, table = self.chain, self.chain.table
        stage, weights = chain.graph.stages[number - 1], self.weights[number - 1]
        margin = float(self.peak_margins[number - 1])
        rounding_error = 1.0 if table.rounding == "floor" else 0.5
        # This is in words, and feedback amplifies it.
        own_errors = rounding_error * chain.norms[number].l1[number]
        own_error = float(own_errors.max()) if stage.kind != "route" else 0.0
        peaks = margin * self._peaks(earlier, number)
        peak = float(peaks.max())
        if copies_input(stage) and not (number == chain.split and chain.largest_band_gain):
            peak -= 2.0 ** -earlier.formats[0].point

        point = self._point(number, lengths, peak, own_error)
        bits = self._bits(number, lengths.bits, peak * 2.0**point + own_error)
        inner_analysis = number < chain.split and number not in chain.outputs
        stored = np.full(stage.size, 2.0 ** (bits - 1 - point))
        bounds = peaks + own_errors * 2.0**-point if inner_analysis else stored
        largest_sum = margin * weights.largest_sum([*earlier.bounds, bounds]) + 2.0**-point
        points = [*(each.point for each in earlier.formats), point]
        sum_point = min(
            weights.accumulator_point(points, lengths.coefficient_bits),
            _finest_point(largest_sum * _SUM_ALLOWANCE, 2.0 ** (MAX_ACCUMULATOR_BITS - 1)),
            point + MAX_ACCUMULATOR_BITS - 2,
        )
        pads = chain.may_pad(number) and lengths.point is not None
        if chain.has_fixed_point(number) or number in stage.reads or pads:
            sum_point = max(sum_point, point)
        if sum_point <= point:  # nothing is rounded, and further bits would always be zero
            point = points[-1] = sum_point
            bits = self._bits(number, lengths.bits, peak * 2.0**point)
            if number > chain.split and only_adds(stage) and not chain.largest_band_gain:
                # Room for the sum of any operands spares the clamp.
                roomy = earlier.formats[stage.reads[0]].bits + self._growth[number]
                bits = min(max(bits, roomy), lengths.bits)
        self._check_accumulator(number, largest_sum, sum_point, points)

        found = Format(
            bits,
            point,
            shift=sum_point - point,
            coefficient_bits=weights.coefficient_bits(points, sum_point),
            word_peak=math.floor(peak * 2.0**point),
            accumulator_peak=math.ceil(largest_sum * 2.0**sum_point),
        )
        earlier.formats.append(found)
        earlier.errors.append(rounding_error * 2.0**-point if found.shift else 0.0)
        earlier.bounds.append(
            np.minimum(bounds if inner_analysis else np.inf, np.full(stage.size, found.full_scale))
        )

    def _peaks(self, earlier: _Earlier, number: int) -> Floats:
        """Return the peak of each of a stage's words, before its own rounding."""
        chain, stage = self.chain, self.chain.graph.stages[number - 1]
        peaks = np.array(earlier.errors) @ self._l1_norms[number]
        if number > chain.split and number in stage.reads:
            # A loop that no subband words can clamp cannot sustain an overflow oscillation.
            forward = self.weights[number - 1].largest_sum([*earlier.bounds, np.zeros(stage.size)])
            peaks = np.maximum(peaks, chain.norms[number].l1[number] * forward)
        return peaks

    def _point(self, number: int, lengths: Lengths, peak: float, own_error: float) -> int:
        """Return the point that was asked for, or the finest at which the peak fits."""
        chain = self.chain
        if chain.has_fixed_point(number):
            return chain.output_point if number in chain.outputs else 0
        band_gain = chain.largest_band_gain if number == chain.split else None
        room = (2 ** (lengths.bits - 1) - 1) / (band_gain or 1) - own_error
        if room <= 0:
            guard = "the guard bits of gains.max_db and " if band_gain else ""
            raise InputError(
                f"{lengths.bits}-bit words cannot hold {guard}the rounding noise of "
                f"{chain.label(number)}; use more bits"
            )
        finest = _finest_point(peak, room)
        return finest if lengths.point is None else min(finest, lengths.point)

    def _bits(self, number: int, most: int, word_peak: float) -> int:
        """Return the width that a peak needs, unless the interface fixes the width."""
        chain = self.chain
        if number in chain.outputs:
            return chain.output_bits
        if number == chain.split and chain.table.subband_bits and not chain.table.lossless:
            return most
        if number == chain.split and chain.largest_band_gain:  # the product may be rounded up
            word_peak = math.ceil(word_peak * chain.largest_band_gain)
        return max(min(most, signed_bits(math.floor(word_peak))), 2)

    @cached_property
    def _growth(self) -> dict[int, int]:
        stages = enumerate(self.chain.graph.stages, 1)
        return {number: _growth_bits(stage) for number, stage in stages if only_adds(stage)}

    def _check_accumulator(
        self, number: int, largest_sum: float, sum_point: int, points: Sequence[int]
    ) -> None:
        exact = self.weights[number - 1].exact_bits.items()
        loses_exact = any(sum_point < points[source] + bits for source, bits in exact)
        if loses_exact or largest_sum * 2.0**sum_point >= 2.0 ** (MAX_ACCUMULATOR_BITS - 1):
            raise InputError(
                f"the accumulator of {self.chain.label(number)} needs more than {MAX_ACCUMULATOR_BITS} bits; "
                "use shorter data_bits or subband_bits"
            )


def _finest_point(peak: float, limit: float) -> int:
    """Return the most fraction bits with which `peak` stays within `limit`."""
    return math.floor(math.log2(limit / max(peak, 2.0**-64)))
