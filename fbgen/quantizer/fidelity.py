"""How well quantized coefficients keep the designed response, where no requirement says how well.

Neither figure depends on the width of the input or on the target for noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from fbgen.arrays import Array, Floats
from fbgen.bands import word_bands
from fbgen.bank import Bank, requirements
from fbgen.bank.measure import BandResponse, Figures, decibels, stopband
from fbgen.bank.responses import as_analysis, grid_size
from fbgen.graph.filters import OutputFilters
from fbgen.graph.model import Direction
from fbgen.graph.response import pole_radius
from fbgen.optimize.room import ROOM_DB
from fbgen.quantizer.chain import is_imported

# A response is kept down to this far under its peak.
DEPTH_DB = 100.0
# A stopband deeper than this lies under the noise of 16-bit audio, and may lose twice the room.
DEEP_DB = 80.0
# A stopband that rises by more than this, or a recursive filter that moves by more, gets a warning.
MOST_LOSS_DB = 3.0
MOST_DEVIATION_DB = 0.1

_AUDIO_HZ = 10.0, 20_000.0
# A local peak this far under the passband is a sidelobe, and no ripple or resonance.
_SIDELOBE_DB = 20.0


class Stopband(NamedTuple):
    side: Direction
    designed_db: float
    found_db: float
    is_declared: bool = False  # it lies where the bands say, and was not found from sidelobes

    @property
    def kept_db(self) -> float:
        return min(self.designed_db, DEPTH_DB)

    @property
    def aim_db(self) -> float:
        return self.kept_db - ROOM_DB * (2 if self.kept_db > DEEP_DB else 1)

    @property
    def loss_db(self) -> float:
        return self.kept_db - self.found_db


class Deviation(NamedTuple):
    """The largest change in a recursive filter's gain, and its frequency as a fraction of Nyquist."""

    side: Direction
    size_db: float
    frequency: float


@dataclass(frozen=True, eq=False)
class Response:
    """The `figures` of quantized coefficients, beside those of the designed `bank`."""

    bank: Bank
    figures: Figures

    @cached_property
    def stopbands(self) -> list[Stopband]:
        """Each side's worst stopband, and each imported filter's own.

        A design's stopbands need only meet `min_attenuation_db`, where the spec has it.
        """
        if requirements.requires_attenuation(self.bank) and not is_imported(self.bank):
            return []
        found = []
        for side, designed in self.bank.figures.sides.items():
            quantized = self.figures.sides.get(side, designed)
            designed_db, found_db = (
                min(band.attenuation_db for band in bands) for bands in (designed, quantized)
            )
            found.append(Stopband(side, designed_db, found_db, is_declared=True))
            if is_imported(self.bank) and getattr(self.bank.spec.bank, "transition", None) is None:
                pairs = zip(designed, quantized, strict=True)
                found += [Stopband(side, *_sidelobes_db(*pair)) for pair in pairs]
        return found

    @cached_property
    def deviations(self) -> list[Deviation]:
        """For each side with a user's recursive filters, how far they move over the audio range."""
        if not (is_imported(self.bank) or self.bank.spec.bank.has_chains):
            return []
        sides = self.bank.figures.measured_sides.items()
        recursive = (direction for direction, side in sides if pole_radius(side.graph))
        return [_deviation(self.bank, self.figures, direction) for direction in recursive]


def _sidelobes_db(designed: BandResponse, quantized: BandResponse) -> tuple[float, float]:
    """Return a filter's attenuation before and after, wherever it lies under its highest sidelobe.

    That stands in where the spec does not say, by `transition`, where the stopband begins.
    """
    lobes = []
    for curve in (designed.gain, designed.spurious):
        left, middle, right = curve[:-2], curve[1:-1], curve[2:]
        is_lobe = (middle > left) & (middle >= right) & (right > 0)
        lobes += middle[is_lobe & (middle < designed.peak * 10 ** (-_SIDELOBE_DB / 20))].tolist()
    level, highest = max(lobes, default=0.0), 0.0
    for before, after in ((designed.gain, quantized.gain), (designed.spurious, quantized.spurious)):
        under = np.interp(quantized.frequencies, designed.frequencies, before) <= level
        highest = max(highest, after[under].max(initial=0))
    peak_db = decibels(designed.peak)
    return float(peak_db - decibels(level)), float(peak_db - decibels(highest))


def _deviation(bank: Bank, figures: Figures, side: Direction) -> Deviation:
    nyquist = (bank.spec.sample_rate or 48_000) / 2
    worst = Deviation(side, 0.0, 0.0)
    for band, *pair in _word_filters(bank, figures, side):
        size = grid_size(max(*map(len, pair), round(nyquist)), 1, density=2)
        frequencies = 2 * fft.rfftfreq(size)
        designed, found = (decibels(np.abs(fft.rfft(taps, size))) for taps in pair)
        judged = (designed > designed.max() - DEPTH_DB) & (frequencies * nyquist >= _AUDIO_HZ[0])
        judged &= frequencies * nyquist <= _AUDIO_HZ[1]
        if not is_imported(bank):  # the band's skirts are the family's, and are held as a stopband
            judged &= ~np.logical_or(*stopband(bank.bands[band], frequencies))
        errors = np.abs(found - designed) * judged
        if errors.max() > worst.size_db:
            worst = Deviation(side, float(errors.max()), float(frequencies[errors.argmax()]))
    return worst


def _word_filters(bank: Bank, figures: Figures, side: Direction) -> list[tuple[int, Array, Floats]]:
    """Return the band, the designed taps and the quantized taps of each distinct subband word."""
    bands = word_bands(bank.bands)
    designed, quantized = (each.measured_sides[side] for each in (bank.figures, figures))
    if side == "synthesis":
        matrices = (as_analysis(each.polyphase, side) for each in (designed, quantized))
        taps = (each[:, :, ::-1].transpose(1, 0, 2).reshape(len(bands), -1) for each in matrices)
        return list(zip(bands, *taps, strict=True))
    exact = OutputFilters.of(designed.graph)
    actual = OutputFilters.of(quantized.graph, like=exact)
    return list(zip(bands[exact.repetition.distinct], exact.taps, actual.taps, strict=True))
