"""The one search for word lengths.

It starts from the *finest* design, which has the least noise that the pins and a 64-bit accumulator
allow. That shows which targets can be met, and how much error each leaves to be spent. Then it asks
the error model for the cheapest widths within these budgets, and measures them. A figure that is
missed shrinks its budget, and the first design that misses none is the result.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fbgen.arrays import Floats
from fbgen.bank import Bank
from fbgen.errors import InputError, RequirementError
from fbgen.fixed.bank import FixedBank
from fbgen.quantizer import lossless, word_lengths
from fbgen.quantizer.bounds import prove
from fbgen.quantizer.candidate import Candidate
from fbgen.quantizer.chain import Chain
from fbgen.quantizer.error_model import ErrorModel
from fbgen.quantizer.rounding import is_stable, rounded
from fbgen.quantizer.scaling import Scaling
from fbgen.quantizer.simulation import simulate
from fbgen.quantizer.targets import Target, floors_db, noise_targets, targets
from fbgen.quantizer.tuning import shortened, tuned
from fbgen.quantizer.widths import Choice

# After this many designs that miss, the finest is taken.
_MISSES = 16
# A missed budget shrinks by this further factor for each miss so far, so that the search ends.
_HASTE = 0.97
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Search:
    scaling: Scaling

    @staticmethod
    def of(bank: Bank) -> "Search":
        chain = lossless.lifted_chain(bank) if bank.spec.fixed.lossless else Chain.of(bank)
        return Search(Scaling(chain, np.ones(chain.last)))

    @property
    def chain(self) -> Chain:
        return self.scaling.chain

    @cached_property
    def model(self) -> ErrorModel:
        return word_lengths.error_model(self.scaling)

    @cached_property
    def finest_choice(self) -> Choice:
        return word_lengths.finest(self.scaling, self.model)

    @cached_property
    def finest(self) -> Candidate:
        graph = rounded(self.chain, self.scaling.formats(self.finest_choice.lengths))
        if not is_stable(self.chain, graph):
            raise RequirementError(
                "rounded feedback coefficients put a pole too near instability; raise fixed.coefficient_bits"
            )
        candidate = Candidate.of(self.chain, graph)
        if self.chain.table.rounding == "floor":
            # Flooring turns the sign of a tiny error into a whole step, which no model can know.
            return _simulated(candidate, self.chain.parted(candidate.graph))
        return candidate

    def run(self) -> tuple[FixedBank, Candidate]:
        """Return the proved bank, and its figures by simulation."""
        budgets, choice, candidate = _Budgets(self), None, self.finest
        while not budgets.exhausted:
            choice = word_lengths.cheapest(self.scaling, self.model, budgets.shares, choice)
            if not choice:
                break
            if not (measured := self._measured(choice, candidate)):
                budgets.shrink(choice, ratios=np.full(len(budgets.shares), 1 / 4))
                continue
            candidate = measured
            # Noise comes first, since it is quicker to find than the responses.
            if not all(budgets.met(choice, each(candidate)) for each in (noise_targets, targets)):
                continue
            for side in candidate.figures.sides:
                candidate = shortened(candidate, side, budgets.suffice)
            fixed, candidate, overflow = _finished(candidate)
            if np.any(overflow > 1):
                return self._with_higher_peaks(overflow).run()
            if budgets.met(choice, targets(candidate), simulated=True):
                return fixed, candidate
        fixed, candidate, overflow = _finished(self.finest)
        if np.any(overflow > 1):
            return self._with_higher_peaks(overflow).run()
        return fixed, candidate

    def _measured(self, choice: Choice, previous: Candidate) -> Candidate | None:
        """Return the plainly rounded design, or None if so few bits give no working graph."""
        try:
            graph = rounded(self.chain, self.scaling.formats(choice.lengths))
        except InputError:
            return None
        return Candidate.of(self.chain, graph, previous) if is_stable(self.chain, graph) else None

    def _with_higher_peaks(self, overflow: Floats) -> "Search":
        """Rounded coefficients can raise a peak past its estimate, and the search then starts again."""
        margins = self.scaling.peak_margins * np.where(overflow > 1, 1.05 * overflow, 1)
        if margins.max() > 2**16:
            raise InputError(
                "such short coefficients change the bank beyond any bound; raise fixed.coefficient_bits"
            )
        return Search(replace(self.scaling, peak_margins=margins))


class _Budgets:
    """For each target, the error that the model may add to the finest design's."""

    def __init__(self, search: Search) -> None:
        self._best = best = targets(search.finest)
        self._floors_db = floors_db(best, search.chain)
        self._weights = np.array([search.model.weights(target.causes) for target in best])
        self._least = self._weights @ search.finest_choice.errors
        self._spare = np.maximum(_power(self._floors_db) - _power(_found(best)), _TINY)
        # Budgets start high, so that the first design to pass is the cheapest that does.
        self._budgets = self._spare * _power(np.array([each.model_db for each in best]))
        self._misses = _MISSES if any(each.binding and not each.kept for each in best) else 0

    @property
    def exhausted(self) -> bool:
        return self._misses >= _MISSES

    @property
    def shares(self) -> Floats:
        """The share of each budget that each source of error takes, with no fraction bits."""
        return self._weights / np.maximum(self._least + self._budgets, _TINY)[:, None]

    def suffice(self, found: list[Target]) -> bool:
        """Whether the first targets reach their floors."""
        return bool(np.all(_found(found) >= self._floors_db[: len(found)]))

    def met(self, choice: Choice, found: list[Target], *, simulated: bool = False) -> bool:
        """Hold the first targets against their floors, and shrink the budgets of those that miss."""
        floors = self._floors_db
        if simulated:
            floors = np.minimum(floors, [each.simulated_floor_db for each in self._best])
        found_db = np.r_[_found(found), floors[len(found) :]]
        if np.all(found_db >= floors):
            return True
        # Errors add in power, so this share of what was added would just meet a floor.
        added = np.maximum(_power(found_db) - _power(_found(self._best)), self._spare)
        self.shrink(choice, np.where(found_db < floors, self._spare / added, np.nan))
        return False

    def shrink(self, choice: Choice, ratios: Floats) -> None:
        """Set each budget to a ratio of what that choice spent; NaN leaves it as it is."""
        self._misses += 1
        spent = np.clip(self._weights @ choice.errors - self._least, 0, self._budgets)
        self._budgets = np.fmin(self._budgets, spent * ratios * _HASTE**self._misses)


def _finished(candidate: Candidate) -> tuple[FixedBank, Candidate, Floats]:
    """Tune, prove and simulate. The last result is above 1 for a stage whose words overflow."""
    candidate = tuned(candidate)
    fixed, overflow = prove(candidate)
    return fixed, candidate if np.any(overflow > 1) else _simulated(candidate, fixed), overflow


def _simulated(candidate: Candidate, fixed: FixedBank) -> Candidate:
    return replace(candidate, simulation=simulate(fixed, candidate.chain.test_power))


def _found(found: list[Target]) -> Floats:
    return np.array([target.found_db for target in found])


def _power(level_db: Floats) -> Floats:
    """Return the power of the error that leaves a figure of that many decibels."""
    return 10 ** (-level_db / 10)
