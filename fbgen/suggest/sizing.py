"""Finds the smallest bank of a recipe that meets a need, by designing a few."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from fbgen import families, quantizer
from fbgen.bands import Band
from fbgen.bank import Bank, advice, requirements
from fbgen.errors import FbgenError, InputError
from fbgen.optimize import room
from fbgen.spec.load import read_spec
from fbgen.suggest.needs import SCALES, Needs
from fbgen.suggest.recipes import Keys, Recipe

# A bank with this many times the products of a rival is sized only roughly.
_OUTCLASSED = 1.4
# A bank that is shorter by less than this share is not worth another design.
_CLOSE = 0.04
# A low-delay bank that is short by this much gains too little from more taps or poles.
_HOPELESS_DB = 12


@dataclass(frozen=True)
class Candidate:
    """A designed bank, and the `[bank]` table that makes it."""

    needs: Needs
    recipe: Recipe
    size: int
    keys: Keys
    bank: Bank
    quantizes: bool = False  # whether a trial has shown that it needs no more room than it has

    @property
    def latency(self) -> int:
        """The samples from input to output: the offset, and the wait for a frame to fill."""
        return self.bank.offset + self.bank.period - 1

    @property
    def attenuation_db(self) -> float:
        return self.bank.figures.attenuation_db

    @property
    def snr_db(self) -> float:
        """The round trip's SNR, which is infinite for an analyser."""
        round_trip = self.bank.figures.round_trip
        return round_trip.snr_db if round_trip else inf

    @property
    def products(self) -> float:
        """The products a sample, of analysis and synthesis together."""
        graphs = self.bank.analysis, self.bank.synthesis
        return sum(graph.products for graph in graphs if graph) / self.bank.period

    @cached_property
    def warnings(self) -> list[str]:
        """What a build of this bank would warn of."""
        return advice.warnings(self.bank)

    @cached_property
    def missed(self) -> list[requirements.Check]:
        return [check for check in requirements.checks(self.bank) if not check.passed]

    @property
    def margin_db(self) -> float:
        """The attenuation to spare. Other figures are just met by design, so only misses count."""
        spare_db = self.attenuation_db - self.needs.attenuation_db - room.ENOUGH * room.ROOM_DB
        return min([spare_db, *(room.spare_db(check, 0) for check in self.missed)])

    @property
    def is_in_time(self) -> bool:
        return max(self.latency, self.bank.delay) <= self.needs.latency

    @property
    def fits(self) -> bool:
        return self.is_in_time and (self.margin_db > 0 or self.quantizes)

    @property
    def coarse_bands(self) -> list[Band]:
        """The bands that are wider than the scale that was asked for."""
        if self.needs.bands not in SCALES or not self.recipe.round_trip:
            return []
        bands, widest = self.bank.bands, self.needs.widest
        return [band for band in bands if band.high - band.low > widest(band.low) + 1e-9]

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """Banks that fit come first; then those without a warning, the finest and the cheapest."""
        if not self.fits:
            return True, False, 0.0, -self.margin_db
        lowest = self.bank.bands[0]
        resolution = round(lowest.high - lowest.low, 9) if self.coarse_bands else 0.0
        return False, bool(self.warnings), resolution, self.products


def designed(needs: Needs, recipe: Recipe, size: int) -> Candidate | None:
    """Design one size of a recipe, or return None if the family refuses it."""
    keys = recipe.keys(size) | {"min_attenuation_db": needs.attenuation_db}
    if recipe.round_trip and not recipe.exact:
        keys["min_reconstruction_snr_db"] = needs.round_trip_db
    if needs.editable:
        keys |= {"min_edited_snr_db": needs.least_edited_snr_db, "max_gain": advice.WORST_GAIN}
    heading = {"name": "candidate", "sample_rate": needs.sample_rate}
    try:
        spec = read_spec(heading | {"bank": keys, "fixed": {"input_bits": needs.input_bits}})
        return Candidate(needs, recipe, size, keys, families.design(spec, check=False))
    except InputError:
        return None


def confirmed(candidate: Candidate) -> Candidate:
    """Quantize a bank that meets the need with little room, to learn whether that is enough."""
    if candidate.fits or candidate.missed or not candidate.is_in_time:
        return candidate
    try:
        checks = requirements.checks(quantizer.quantize(candidate.bank).linear)
    except FbgenError:
        return candidate
    return replace(candidate, quantizes=all(check.passed for check in checks))


def sized(needs: Needs, recipe: Recipe, rival: float = inf) -> Candidate | None:
    """Return the smallest bank found that fits, or else the one that comes nearest.

    `rival` is the products of the cheapest bank that is already known to fit.
    """
    if needs.model and recipe.model:
        model = sized(needs.model, recipe.model)
        return enlarged(needs, recipe, model) if model and model.fits else None
    tried = _climbed(needs, recipe) if recipe.by_order else _searched(needs, recipe, rival)
    best = min(tried, key=lambda candidate: candidate.rank, default=None)
    return confirmed(best) if best and not recipe.by_order else best


def enlarged(needs: Needs, recipe: Recipe, model: Candidate) -> Candidate | None:
    """Design the bank whose lengths are a model's, times the ratio of their sample rates."""
    guess = _next_guess(model) * needs.sample_rate / model.needs.sample_rate
    # With a rival that costs nothing, the search ends at the first bank that fits.
    return sized(needs, replace(recipe, guess=guess, model=None), rival=0)


def _climbed(needs: Needs, recipe: Recipe) -> list[Candidate]:
    """Design each order in turn, until one fits without a warning."""
    tried = []
    for candidate in filter(None, (designed(needs, recipe, size) for size in recipe.sizes)):
        tried.append(confirmed(candidate))
        # A crossover is never hopeless, as it gains 12 dB with each step.
        hopeless = not recipe.full_rate and candidate.margin_db < -_HOPELESS_DB
        if hopeless or (tried[-1].fits and not candidate.warnings):
            break
    return tried


def _searched(needs: Needs, recipe: Recipe, rival: float) -> list[Candidate]:
    """Design a few sizes, each chosen by what the last one missed or had to spare."""
    open_sizes, guess = recipe.sizes, recipe.guess
    tried: list[Candidate] = []
    while open_sizes and len(tried) < recipe.trials:
        index = min(bisect_left(open_sizes, guess), len(open_sizes) - 1)
        if (candidate := designed(needs, recipe, open_sizes[index])) is None:
            break
        tried.append(candidate)
        guess, outclassed = _next_guess(candidate), candidate.products > _OUTCLASSED * rival
        beyond_delay = recipe.low_delay and candidate.size > 1.3 * (candidate.bank.delay + 1)
        if outclassed and (candidate.fits or len(tried) > 1):
            break
        if candidate.fits:
            open_sizes = open_sizes[:index]
            if max(candidate.size - guess, open_sizes.step) < _CLOSE * candidate.size:
                break
        elif beyond_delay and candidate.margin_db < -_HOPELESS_DB:
            break
        else:
            open_sizes = open_sizes[index + 1 :]
            # The last chance to find a bank that fits aims well over the mark.
            is_last = outclassed or len(tried) == recipe.trials - 1
            guess *= 1.1 if is_last and not any(other.fits for other in tried) else 1.01
    return tried


def _next_guess(candidate: Candidate) -> float:
    """Return the size that would just fit. Attenuation grows faster than the size does."""
    change = -0.6 * candidate.margin_db / candidate.needs.attenuation_db
    return candidate.size * min(max(1 + change, 0.6), 1.6)
