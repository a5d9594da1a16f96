"""Every figure that the integer bank must reach, in one form: decibels, of which more is better.

To hold a further figure, add a `Target` to `targets`. The search needs nothing else.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fbgen.arrays import Floats
from fbgen.bank.responses import decibels, snr_db
from fbgen.graph.model import Direction
from fbgen.graph.response import rings_long
from fbgen.nonlinear.needs import noise_allowed_by_levels
from fbgen.optimize.room import ROOM_DB
from fbgen.quantizer.candidate import Candidate
from fbgen.quantizer.chain import Chain, is_imported, pins
from fbgen.quantizer.error_model import Causes, noise_causes
from fbgen.quantizer.fidelity import DEEP_DB, MOST_DEVIATION_DB, MOST_LOSS_DB
from fbgen.quantizer.requantization import variance_before_rounding

# Rounding may add as much error to the round trip as `min_reconstruction_snr_db` allows the design.
END_TO_END_ALLOWANCE_DB = 3.0
# A default SNR leaves the other errors twice the power of the output's rounding.
UNDER_CEILING_DB = 5.0
# Levels get words of at most this width, so that the sums of an FFT still fit 32 bits.
_LEVEL_WORD_BITS = 28
# The first design may be this much noisier by the model, since rounding can be lucky.
_HOPE_DB = -3.0
# Predicted noise stays this far inside a promise, so that any draw of noise keeps it.
_DRAW_DB = 0.25


@dataclass(frozen=True)
class Target:
    """One figure of a candidate.

    It should reach `aim_db`, and must reach `promise_db`. A broken promise fails the build if it is
    `binding`, and gives a warning if not. `margin_db` covers the spread of a measured noise.

    `model_db` turns the figure into the SNR of the error model. It is a hopeful guess, which a
    measurement corrects; without one, the first design is not bounded by this figure.
    """

    causes: Causes
    found_db: float
    aim_db: float = -math.inf
    promise_db: float = -math.inf
    binding: bool = False
    margin_db: float = 0.0
    model_db: float = -math.inf
    enough_db: float = math.inf  # more is not worth a dearer multiplier, whatever was promised

    @property
    def kept(self) -> bool:
        return self.found_db >= self.promise_db

    @property
    def spare_db(self) -> float:
        """By how much the figure passes all that is wanted of it."""
        return self.found_db - max(self.aim_db, self.promise_db)

    @property
    def simulated_floor_db(self) -> float:
        """What a simulation must show. It is one draw, so it keeps a third of the margin."""
        return self.promise_db + self.margin_db / 3 if self.kept else -math.inf


def floors_db(best: list[Target], chain: Chain) -> Floats:
    """Return what the search asks of each figure, given the finest design's.

    An aim that is not well within reach gives way to that figure less the room, or with pins twice it.
    """
    slack_db, floors = ROOM_DB * (2 if pins(chain.table) else 1), []
    for each in best:
        promised_db = min(each.promise_db + each.margin_db, (each.promise_db + each.found_db) / 2)
        affordable_db = min(each.aim_db, each.found_db - slack_db)
        floor_db = max(affordable_db, promised_db) if each.kept else each.found_db - 2 * ROOM_DB
        floors.append(min(floor_db, each.enough_db))
    # One SNR is stated for all bands, so where one band falls short, the others need be no better.
    causes = noise_causes(chain)
    bands = [
        i for i, each in enumerate(best) if each.causes in causes and each.causes.band is not None
    ]
    short_db = min((floors[index] for index in bands if best[index].spare_db < 0), default=math.inf)
    return np.array([min(own, short_db) if i in bands else own for i, own in enumerate(floors)])


def targets(candidate: Candidate) -> list[Target]:
    """Return a candidate's figures. They are in the same order for every candidate of a bank."""
    return [*noise_targets(candidate), *response_targets(candidate)]


def noise_targets(candidate: Candidate) -> list[Target]:
    return [*_snr(candidate), *_end_to_end(candidate), *_for_levels(candidate)]


def _snr(candidate: Candidate) -> Iterator[Target]:
    chain, table, snr = candidate.chain, candidate.chain.table, candidate.snr
    is_narrow = rings_long(chain.graph)
    for causes in noise_causes(chain):
        whole_db = snr.subbands_db if causes.signal == chain.split else snr.round_trip_db
        found_db = (whole_db or 0.0) if causes.band is None else snr.bands_db[causes.band]
        # Narrowband noise varies more from draw to draw. Of many bands, not all will round luckily.
        margin_db = _DRAW_DB * (3 if causes.band is not None or is_narrow else 1)
        model_db = _HOPE_DB if causes.band is None else 0.0
        aim_db, promise_db = -math.inf, -math.inf
        if table.min_snr_db is not None:
            promise_db = table.min_snr_db
        elif table.lossless:
            aim_db = math.inf
        elif pins(table):
            aim_db = default_snr_db(chain, causes) + margin_db
        else:
            promise_db = default_snr_db(chain, causes)
        binding = table.min_snr_db is not None
        yield Target(causes, found_db, aim_db, promise_db, binding, margin_db, model_db)


def _end_to_end(candidate: Candidate) -> Iterator[Target]:
    """Yield the round trip against the input, as the SNR of the last sums before they are rounded.

    Rounding them removes small errors, so only that figure falls by 6 dB a bit.
    """
    chain, found_db = candidate.chain, candidate.snr.end_to_end_db
    required_db = chain.bank.spec.bank.min_reconstruction_snr_db
    if required_db is None or found_db is None or not chain.has_synthesis:
        return
    levels_db = [found_db, required_db - END_TO_END_ALLOWANCE_DB]
    if chain.bank.allpass is None:
        errors = (chain.test_power * 10 ** (-level_db / 10) for level_db in levels_db)
        levels_db = [snr_db(chain.test_power, variance_before_rounding(each)) for each in errors]
    found_db, promise_db = levels_db
    yield Target(
        Causes(chain.last),
        found_db,
        promise_db=promise_db,
        margin_db=2 * _DRAW_DB,
        model_db=_HOPE_DB,
    )


def _for_levels(candidate: Candidate) -> Iterator[Target]:
    """Yield the subbands' rounding noise alone, which `[levels]` needs low enough for faint signals."""
    chain, table = candidate.chain, candidate.chain.table
    allowed = noise_allowed_by_levels(chain.spec)
    if allowed is None or table.min_snr_db is not None or table.data_bits or table.subband_bits:
        return
    stages = list(enumerate(candidate.graph.stages[: chain.split], 1))
    for causes in noise_causes(chain):
        if causes.signal == chain.split:
            words, signal, noise, longest = causes.words_of(chain), chain.norms[0], 0.0, 0.0
            for number, stage in stages:
                gain = chain.norms[number].power[chain.split][words].sum() / 12
                noise += gain * 4.0**-stage.point * (stage.shift > 0)
                point = stage.point + _LEVEL_WORD_BITS - stage.bits
                longest += gain * 4.0**-point * chain.may_round_freely(number)
            power = chain.test_power * signal.power[chain.split][words].sum()
            aim_db = min(snr_db(chain.test_power, allowed), snr_db(power, longest))
            yield Target(
                causes._replace(coefficients=False), snr_db(power, noise), aim_db, model_db=0.0
            )


def response_targets(candidate: Candidate) -> Iterator[Target]:
    """Yield the requirements of `[bank]`, and what is kept of the response without them."""
    chain = candidate.chain
    # An error in the coefficients spreads over all frequencies, and a band's power over its own only.
    spread_db = 10 * np.log10(min(band.high - band.low for band in chain.bank.bands))
    for check in candidate.checks:
        levels = np.array([check.measured, check.required])
        found_db, promise_db = levels if check.is_floor else -decibels(levels)
        causes = _causes(chain, check.side)._replace(words="mask" in check.key)
        model_db = spread_db if "attenuation" in check.key else -math.inf
        yield Target(causes, found_db, -math.inf, promise_db, check.binding, model_db=model_db)
    # Pinned coefficients give up bits only for a 32-bit accumulator, which is why they are pinned.
    gives_way = chain.table.coefficient_bits and not is_imported(chain.bank)
    for stopband in candidate.response.stopbands:
        yield Target(
            _causes(chain, stopband.side),
            stopband.found_db,
            stopband.aim_db,
            promise_db=stopband.kept_db - MOST_LOSS_DB,
            model_db=spread_db,
            enough_db=DEEP_DB if gives_way else math.inf,
        )
    for deviation in candidate.response.deviations:
        found_db = -float(decibels(deviation.size_db / MOST_DEVIATION_DB))
        yield Target(_causes(chain, deviation.side), found_db, ROOM_DB, promise_db=0.0)


def _causes(chain: Chain, side: Direction | None) -> Causes:
    """Return the coefficients of one side, or of both."""
    if side == "analysis":
        return Causes(chain.split, words=False)
    return Causes(chain.last, words=False, after=chain.split if side and chain.has_synthesis else 0)


def ceiling_db(chain: Chain, causes: Causes) -> float:
    """Return the SNR that rounding to PCM leaves of a signal. Other signals have no such bound."""
    if causes.signal not in chain.outputs:
        return math.inf
    words = causes.words_of(chain)
    power = chain.test_power * float(chain.norms[0].power[causes.signal][words].mean())
    return snr_db(power, 4.0**-chain.output_point / 12)


def least_ceiling_db(chain: Chain) -> float:
    return min(ceiling_db(chain, causes) for causes in noise_causes(chain))


def default_snr_db(chain: Chain, causes: Causes) -> float:
    """Return the spec's default, or less for PCM bands, which have only a share of white noise."""
    most_db = ceiling_db(chain, causes) - UNDER_CEILING_DB if chain.spec.output_bits else math.inf
    return min(chain.spec.default_snr_db, round(most_db, 1))


def least_default_snr_db(chain: Chain) -> float:
    return min(default_snr_db(chain, causes) for causes in noise_causes(chain))


def applied_snr_db(simulated: Candidate) -> float | None:
    """Return the `min_snr_db` that a bank keeps: the spec's, the default, or less if none reached that."""
    chain, table = simulated.chain, simulated.chain.table
    if table.min_snr_db is not None or table.lossless or pins(table):
        return table.min_snr_db
    default_db, found_db = least_default_snr_db(chain), simulated.snr.worst_db
    return default_db if found_db >= default_db else round(found_db - 2 * _DRAW_DB, 1)
