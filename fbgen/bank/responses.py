"""Each band's frequency response, attenuation and passband ripple.

Frequencies are fractions of Nyquist.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fbgen.arrays import Array, Complexes, Floats, Ints
from fbgen.bands import Band, word_slices
from fbgen.bank.resampled import wanted_and_unwanted
from fbgen.bank.samples import frequency_grid, spectrum
from fbgen.graph.filters import OutputFilters
from fbgen.graph.model import Direction

EXACT_DB = 400.0  # stands for no error at all, and for the attenuation of a band without a stopband

_POINTS_A_TAP = 16  # finds a sidelobe's peak within 0.05 dB; large banks take half, and 0.2 dB
_MOST_POINTS = 1 << 24  # over all the rows of one transform, which bounds memory
_FEWEST_POINTS = 2048
_KEPT_POINTS = 4096  # of a band's curves; figures come from the full grid
_ROUND_OFF = 1e-9


def decibels(amplitude: Array | float) -> Array:
    return 20 * np.log10(np.maximum(amplitude, 10 ** (-EXACT_DB / 20)))


def snr_db(signal: float, noise: float) -> float:
    """Return the ratio of two powers in decibels, or `EXACT_DB` if that is less."""
    if noise <= 0:
        return EXACT_DB
    return float(min(10 * (np.log10(max(signal, 1e-300)) - np.log10(noise)), EXACT_DB))


@dataclass(frozen=True, eq=False)
class BandResponse:
    """A tone at the input makes one output tone for each sample that the band has in a frame.

    `gain` is the strongest of them and `spurious` the next. That is an image of a p/q band, or
    comes from a band that is `time_varying`: no one filter between an upsampler and a downsampler
    describes it. Attenuation is the passband peak over the largest gain in the stopband or spurious
    tone anywhere. Leakage is that peak over all the unwanted tones of one input tone together.
    Unevenness is that peak, which may lie in a transition, over the least gain in `Band.passband`.

    In a resampled band `gain` is that of the tone itself, `spurious` sums all its images, and
    attenuation is leakage.
    """

    frequencies: Floats  # rising; [0, 1] for a real band, [-1, 1) for a complex one
    gain: Array
    spurious: Array
    peak: float
    # attenuation below the passband; for a complex band, down to the opposite frequency
    below_db: float
    above_db: float
    mirrored: bool  # a rising input tone falls in the subband
    time_varying: bool
    unevenness_db: float
    leakage_db: float
    has_passband: bool = True

    @property
    def passband_ripple_db(self) -> float | None:
        """The unevenness, or None if the filter has no passband."""
        return self.unevenness_db if self.has_passband else None

    @property
    def has_spurious(self) -> bool:
        return bool(self.spurious.max() > _ROUND_OFF * self.peak)

    @property
    def attenuation_db(self) -> float:
        return min(self.below_db, self.above_db)


def as_analysis(matrix: Floats, direction: Direction) -> Floats:
    """A side's polyphase matrix as `[lag, word, sample]`.

    Synthesis, transposed, is an analysis bank.
    """
    return matrix if direction == "analysis" else matrix[::-1].transpose(0, 2, 1)


def band_responses(
    matrix: Floats, direction: Direction, bands: Sequence[Band]
) -> tuple[BandResponse, ...]:
    """Each band's response, from the polyphase matrix of one side.

    A flat passband has a gain of 1.
    """
    matrix = as_analysis(matrix, direction)
    period = matrix.shape[2]
    density = _POINTS_A_TAP if matrix.size <= _MOST_POINTS // 4 else _POINTS_A_TAP // 2
    responses = []
    for band, words in zip(bands, word_slices(bands), strict=True):
        taps = band_taps(matrix[:, words], band)
        # its taps make up for the lower rate, and for a complex band's mirror image
        if direction == "synthesis":
            taps = taps * band.samples / period / (2 if band.complex else 1)
        responses.append(band_response(taps, band, period, density))
    return _with_passbands_marked(responses)


def ringing_responses(
    filters: OutputFilters, bands: Sequence[Band], period: int
) -> tuple[BandResponse, ...] | None:
    """The same for analysis that rings long; None unless each band is one real filter and a decimator.

    Such taps have decayed long before their end, so a coarse grid resolves them.
    """
    each = [filters.decimating(words) for words in word_slices(bands)]
    found = [
        (taps, band)
        for taps, band in zip(each, bands, strict=True)
        if taps is not None and not band.complex
    ]
    if len(found) < len(bands) or any(period % band.samples for band in bands):
        return None
    return _with_passbands_marked(
        [
            band_response(taps[None], band, period // band.samples, 2, log=True)
            for taps, band in found
        ]
    )


def _with_passbands_marked(responses: Sequence[BandResponse]) -> tuple[BandResponse, ...]:
    """Bands that share the spectrum each owe a passband, but a lone filter may have any shape.

    It has a passband only if it has a stopband too, and passes more throughout the first.
    """
    if len(responses) > 1:
        return tuple(responses)
    (lone,) = responses
    return (replace(lone, has_passband=lone.unevenness_db < lone.attenuation_db < EXACT_DB),)


def band_taps(matrix: Floats, band: Band) -> Array:
    """From a band's polyphase rows: `[j, n]` weighs, in its sample `j`, the input `n` before the frame's last."""
    taps = matrix[:, :, ::-1].transpose(1, 0, 2).reshape(band.words, -1)
    return taps[::2] + 1j * taps[1::2] if band.complex else taps


def band_response(
    taps: Array, band: Band, period: int, density: int = _POINTS_A_TAP, *, log: bool = False
) -> BandResponse:
    """From taps as `band_taps` gives them, on a grid of `density` points a tap.

    With `log`, the curves also keep points that resolve the band on a logarithmic axis.
    """
    time_varying = _varies(taps, period)
    if not time_varying:  # one of its repeats in a frame says it all
        repeats = math.gcd(len(taps), period)
        taps, period = taps[-len(taps) // repeats :], period // repeats
    frequencies, spectra = _spectra(taps, band, density)
    magnitudes = np.abs(tones(spectra, frequencies, period))
    if band.resampled:
        gain, spurious = wanted_and_unwanted(magnitudes, frequencies, band, period)
        all_spurious = spurious
    else:
        ranked = np.sort(magnitudes, axis=0) if len(taps) > 1 else magnitudes
        gain, spurious = ranked[-1], ranked[:-1].max(axis=0, initial=0)
        all_spurious = np.linalg.norm(ranked[:-1], axis=0)
    first, last = band.passband
    # upsampling: the images of the highest tones are in the transition
    if len(taps) > period and not (band.complex or band.resampled):
        last = min(last, 2 - band.stop_high)
        spurious, all_spurious = np.where(frequencies <= last, [spurious, all_spurious], 0)

    below, above = stopband(band, frequencies)
    peak = float(gain[~(below | above)].max(initial=0))
    below_db, above_db = (
        _ratio_db(peak, max(gain[side].max(initial=0), spurious.max())) for side in (below, above)
    )
    leakage_db = _ratio_db(peak, np.hypot(gain * (below | above), all_spurious).max())
    if band.resampled:
        below_db = above_db = leakage_db
    around = _around(band, frequencies)
    in_passband = (around >= first - _ROUND_OFF) & (around <= last + _ROUND_OFF)
    unevenness_db = max(_ratio_db(peak, gain[in_passband].min(initial=peak)), 0.0)

    middle = int(np.argmin(np.abs(frequencies - (0.501 * band.low + 0.499 * band.high))))
    cycles_a_sample = (frequencies[middle] / 2 * period + np.argmax(magnitudes[:, middle])) / len(
        taps
    )
    mirrored = bool(not band.complex and cycles_a_sample % 1 > 0.5)
    kept = group_peaks(gain, _KEPT_POINTS)
    if len(taps) > 1:
        kept = np.union1d(kept, group_peaks(spurious, _KEPT_POINTS))
    if log:
        lowest = band.stop_low if band.stop_low > 0 else frequencies[1]
        near, whole = np.geomspace(
            [lowest, frequencies[1]], [min(band.stop_high, 1), 1], _KEPT_POINTS // 4
        ).T
        kept = np.union1d(
            kept, np.searchsorted(frequencies, np.r_[near, whole]).clip(max=len(frequencies) - 1)
        )
    curves = frequencies[kept], gain[kept], spurious[kept]
    return BandResponse(
        *curves, peak, below_db, above_db, mirrored, time_varying, unevenness_db, leakage_db
    )


def stopband(band: Band, frequencies: Floats) -> tuple[Array, Array]:
    """Mark the frequencies below the band's lower stopband edge and those above its upper one."""
    around = _around(band, frequencies)
    return around <= band.stop_low, around >= band.stop_high


def tones(spectra: Complexes, frequencies: Floats, period: int) -> Complexes:
    """From the spectra of a band's taps, on axis 0, the output tones of each input frequency."""
    samples = len(spectra)
    if samples == 1:
        return spectra
    times = np.arange(samples) * period / samples
    # For a band of many channels this is the largest array of a build, so it is worked on in place.
    turned = -1j * np.pi * np.outer(times, frequencies)
    np.multiply(spectra, np.exp(turned, out=turned), out=turned)
    turned = fft.fft(turned, axis=0, overwrite_x=True)
    turned /= samples
    return turned


def grid_size(length: int, rows: int, multiple: int = 1, density: int = _POINTS_A_TAP) -> int:
    """An even FFT size, divisible by `multiple`, for `rows` responses of that length."""
    wanted = max(min(density * length, _MOST_POINTS // rows), 2 * length, _FEWEST_POINTS)
    return 2 * multiple * fft.next_fast_len(-(-wanted // (2 * multiple)), real=True)


def row_distances(one: Floats, other: Floats | None = None) -> Floats:
    """The energy, by row, of a polyphase matrix or of the difference of two, which may differ in length."""
    if other is not None:
        longer, shorter = (one, other) if len(one) >= len(other) else (other, one)
        one = longer.copy()
        one[: len(shorter)] -= shorter
    return np.einsum("lrc,lrc->r", one, one)


def group_peaks(values: Array, groups: int) -> Ints:
    """The index of the largest value in each of at most `groups` equal runs."""
    size = -(-len(values) // groups)
    runs = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    return runs.argmax(axis=1) + size * np.arange(len(runs))


def _ratio_db(larger: float, smaller: float) -> float:
    return float(decibels(larger) - decibels(smaller)) if smaller or not larger else EXACT_DB


def _around(band: Band, frequencies: Floats) -> Array:
    """Frequencies as the band sees them: without sign if it is real, and else within 1 of its centre."""
    if not band.complex:
        return np.abs(frequencies)
    centre = (band.low + band.high) / 2
    return frequencies - 2 * np.floor((frequencies - centre + 1) / 2)


def _spectra(taps: Array, band: Band, density: int) -> tuple[Floats, Complexes]:
    """Rising frequencies, and each row's spectrum there but for a common delay.

    The response is steepest at the band's edges, so those are added to the even grid.
    """
    used = np.flatnonzero(taps.any(axis=0))
    taps = taps[:, used[0] : used[-1] + 1] if len(used) else taps
    size = grid_size(taps.shape[1], len(taps), density=density)
    grid, spectra = frequency_grid(size, band.complex), spectrum(taps, size, band.complex)
    wanted = [band.stop_low - 1e-12, band.stop_high + 1e-12, *band.passband]
    if band.resampled:  # the tone whose first image lies at the stopband's edge
        wanted.append(2 - band.stop_high)
    edges = np.unique([(edge + 1) % 2 - 1 for edge in wanted if band.complex or 0 < edge < 1])
    places = np.searchsorted(grid, edges)
    at_edges = taps @ np.exp(-1j * np.pi * np.outer(np.arange(taps.shape[1]), edges))
    return np.insert(grid, places, edges), np.insert(spectra, places, at_edges, axis=1)


def _varies(taps: Array, period: int) -> bool:
    """Whether the band repeats less often than its rate `p/q`, in lowest terms, has to."""
    repeats = math.gcd(len(taps), period)
    if repeats == 1:
        return False
    rows, hop = len(taps) // repeats, period // repeats
    moved = np.pad(taps[:-rows], [(0, 0), (0, hop)])[:, hop:]
    return bool(np.abs(taps[rows:] - moved).max() > _ROUND_OFF * np.abs(taps).max())
