"""Adds to the program of `widths` the multipliers, adders and stores among which each stage chooses."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fbgen.limits import MAX_WORD_BITS
from fbgen.quantizer.cost import Unit, store_units, term_units
from fbgen.quantizer.error_model import Source
from fbgen.quantizer.integer_program import Linear
from fbgen.quantizer.widths import FOLLOWED_BITS, Widths

_Options = dict[Unit, Linear]  # each unit's switch, of which one is on


class PricedWidths(Widths):
    """Word lengths, and the units that they must fit. Its `loads` are added before its `unit_cost`."""

    def unit_cost(self) -> Linear:
        """Return the cost of a frame's products, sums and stores."""
        chain, total = self._chain, Linear()
        for number, stage in enumerate(chain.graph.stages, 1):
            point, terms = self._points[number], len(stage.rows) * stage.repeats
            if chain.aligns(number):  # it is left out if it shifts nothing
                shifts = self.switch()
                self.at_most(point - self._points[0], shifts * MAX_WORD_BITS)
                total += shifts * (3 * terms)
                continue
            for units in term_units(stage, chain.table.favour):
                total += self._term_cost(number, self._one_of(units)) * terms
            if chain.table.favour == "c":
                total += self._slow_path_cost(number)
            store = self._one_of(store_units(chain.table.favour))
            self._fit_words(number, store)
            total += _chosen(store, lambda unit: unit.cost) * stage.size
        return total

    def _one_of(self, units: Sequence[Unit]) -> _Options:
        options = {unit: self.switch() for unit in units}
        self.equal(sum(options.values(), Linear()), 1)
        return options

    def _term_cost(self, number: int, options: _Options) -> Linear:
        """Fit a stage's operands, coefficients and sums into the chosen unit, and return its cost."""
        stage, pinned = self._chain.graph.stages[number - 1], self._chain.table.coefficient_bits
        for source in stage.reads:
            self._fit_words(source, options)
        port = _chosen(options, lambda unit: unit.coefficient)
        if pinned and not stage.is_shift.all():
            self.at_most(Linear(constant=pinned), port)
        else:
            self.at_most(self._coefficient_widths[number], port)
            for source, whole_bits in self._scaling.weights[number - 1].whole_bits.items():
                most = [unit.coefficient - whole_bits for unit in options]
                self._tie_error(Source(number, source), options, most)
        accumulator = self._sum_points[number] + self._typical[number].sum_whole_bits
        self.at_most(accumulator, _chosen(options, lambda unit: unit.accumulator))
        return _chosen(options, lambda unit: unit.cost)

    def _fit_words(self, number: int, options: _Options) -> None:
        self.at_most(self._widths[number], _chosen(options, lambda unit: unit.operand))
        most = [unit.operand - self._typical[number].whole_bits for unit in options]
        self._tie_error(Source(number), options, most)

    def _tie_error(self, source: Source, options: _Options, most_bits: list[int]) -> None:
        """Hold an error to at least that of the most fraction bits that the chosen unit allows.

        For whole switches the widths say as much. But the solver starts from fractional ones, and
        would think that a small share of a wide unit buys several bits.
        """
        if source not in self._errors:
            return
        error, fewest = self._errors[source]
        more = np.maximum(np.array(most_bits) - fewest, 0)
        least = np.where(more < FOLLOWED_BITS, 4.0**-more, 0).tolist()
        pairs = zip(options.values(), least, strict=True)
        kept = self._exact.get(source.number, Linear()) if source.operand is None else Linear()
        self.at_most(sum((switch * size for switch, size in pairs), Linear()) - kept, error)

    def _slow_path_cost(self, number: int) -> Linear:
        """Return what C pays where a stage's points keep it from its fastest instructions."""
        stage, is_slow = self._chain.graph.stages[number - 1], Linear()
        if stage.kind == "matrix" and stage.is_fft_pass:
            is_slow = self.switch()
            self.at_most(self._bits_over_high_half(number), is_slow * MAX_WORD_BITS)
            return is_slow * stage.size
        if number in stage.reads:  # a loop holds all its weights in registers, even powers of two
            is_slow = self.switch()
            for source in stage.reads:
                largest = np.abs(stage.coefficients[stage.sources == source]).max()
                point = self._sum_points[number] - self._points[source]
                self.at_most(point + math.frexp(largest)[1] + 1, is_slow * 32 + 32)
        return is_slow * (2 * len(stage.rows) * stage.repeats)


def _chosen(options: _Options, value: Callable[[Unit], float]) -> Linear:
    """Return a value of the unit whose switch is on."""
    return sum((switch * value(unit) for unit, switch in options.items()), Linear())
