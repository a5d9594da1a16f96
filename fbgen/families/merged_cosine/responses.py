"""The merged bands' responses, as a cost of all the windows at once.

A tone `w` leaves a band of `m` channels as `m` tones `v`, each with the gain `sum of H_i(w) G_i(v)`: (1) of Xie, Chan
and Yuk, which holds tone by tone even where the rates are not coprime. One of them is wanted while `w` is in the band.
Frequencies are counted in steps of `1 / steps` of a channel; `w` and `v` then agree modulo `2 * steps`, and for each
remainder the gains are one matrix product.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from fbgen.arrays import Array, Complexes, Floats, Ints
from fbgen.families.cosine.modulation import modulations
from fbgen.families.cosine.responses import spread
from fbgen.families.levels import Levels, Pulls
from fbgen.spec.cosine import Outline

_POINTS_AN_UNKNOWN = 10  # that stand for all the others in the Hessian


@dataclass(frozen=True, eq=False)
class Part:
    """One uniform bank. Its taps are the unknowns `first + places`, or zero where a place is negative."""

    outline: Outline
    places: Ints
    first: int

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + int(self.places.max()) + 1)

    @cached_property
    def spread(self) -> sparse.csr_array:
        return spread(self.places)

    def window(self, unknowns: Floats) -> Floats:
        return np.where(self.places < 0, 0, unknowns[self.first + self.places])


@dataclass(frozen=True)
class Merge:
    """A band: its first channel, and the bank that merges it unless it is one channel."""

    first: int
    inner: Part | None

    @property
    def width(self) -> int:
        return self.inner.outline.bands if self.inner else 1

    @property
    def signs(self) -> Ints:
        """After an odd start the two banks' phases are opposed, and neighbours add up only with alternating signs."""
        return np.array([1, -1 if self.first % 2 else 1])


@dataclass(frozen=True, eq=False)
class _Factor:
    """The filters `carriers * window` of one bank, at the frequencies `bins` of a circle of `size`."""

    part: Part | None
    carriers: Floats
    bins: Ints  # as (remainder, tone)
    size: int

    def spectra(self, unknowns: Floats) -> Complexes:
        """As (remainder, tone, channel)."""
        window = self.part.window(unknowns) if self.part else 1
        return fft.fft((self.carriers * window).T, self.size, axis=0)[self.bins]

    def gradient(self, weights: Complexes) -> Floats:
        """Of the real part of the sum of `weights * spectra`, over the part's unknowns."""
        assert self.part
        circle = np.zeros((self.size, len(self.carriers)), complex)
        circle[self.bins] = weights
        return (fft.fft(circle, axis=0)[: self.carriers.shape[1]].real * self.carriers.T).sum(axis=1) @ self.part.spread

    def slopes(self, bins: Ints, weights: Complexes) -> Complexes:
        """At each of these bins, those of the sum over channels of `weights * spectra`."""
        assert self.part
        waves = self._roots[np.outer(bins, np.arange(self.carriers.shape[1])) % self.size]
        return (waves * (weights @ self.carriers)) @ self.part.spread

    @cached_property
    def _roots(self) -> Complexes:
        return np.exp(-2j * np.pi * np.arange(self.size) / self.size)


class MergedCost:
    """Covers analysis, and synthesis too unless it is the same in reverse."""

    def __init__(self, outer: Part, merges: Sequence[Merge], density: int) -> None:
        channels, transition = outer.outline.bands, outer.outline.transition
        inner = [merge.inner.outline for merge in merges if merge.inner]
        span = outer.outline.taps / channels + max(outline.taps / outline.bands for outline in inner)
        least = int(density * span / 2) + 4
        # Of the grids that are fine enough, take the one with a point nearest to the stopband edges.
        steps = min(range(least, least * 4 // 3), key=lambda count: (transition * channels * count + 1e-6) % 1)
        reach = int(transition * channels * steps + 1e-6)
        symmetric = all(outline.linear_phase for outline in [outer.outline, *inner])

        def bins(count: int, shift: int) -> Ints:
            return (np.arange(steps + 1)[:, None] + steps * (2 * np.arange(count) - shift)) % (2 * steps * count)

        self._bands: list[tuple[_Factor, _Factor]] = []
        unwanted = []
        inputs = bins(channels, 0)
        negative = inputs > steps * channels
        distances = np.where(negative, 2 * steps * channels - inputs, inputs)
        for direction in range(1 if symmetric else 2):
            carriers = _carriers(outer.outline, direction, 1)
            for merge in merges:
                first, width = merge.first, merge.width
                merging = _carriers(merge.inner.outline, 1 - direction, merge.signs) if merge.inner else np.ones((1, 1))
                self._bands.append(
                    (
                        _Factor(outer, carriers[first : first + width], inputs, 2 * steps * channels),
                        _Factor(merge.inner, merging, bins(width, first), 2 * steps * width),
                    )
                )
                inside = (distances > first * steps - max(reach, 1)) & (
                    distances < (first + width) * steps + max(reach, 1)
                )
                tones = (np.arange(channels) + negative * (first - channels)) % width
                unwanted.append(~(inside[:, :, None] & (tones[:, :, None] == np.arange(width))))
        self._starts = np.cumsum([0, *(mask.size for mask in unwanted)])
        self.levels = Levels(np.concatenate([mask.ravel() for mask in unwanted]), 2 * density)

    def level(self, unknowns: Floats) -> float:
        return float(np.sqrt(self._powers(unknowns)[self.levels.unwanted].max()))

    def value(self, unknowns: Floats) -> float:
        return self.levels.value(self._powers(unknowns))

    def slopes(self, unknowns: Floats) -> tuple[Floats, Floats]:
        count, bands = len(unknowns), list(self._spectra(unknowns))
        powers = np.concatenate([np.abs(gains.ravel()) ** 2 for _, _, gains in bands])
        pulls = self.levels.pulls(powers)
        boosts = _thinned(np.where(self.levels.unwanted, pulls.slopes + pulls.bends * powers, 0), count)
        boosts += _thinned(np.where(self.levels.unwanted, 0, pulls.bends), count // 4)
        gradients, hessian = np.zeros((2, count)), np.zeros((count, count))
        sampled = np.zeros(count)
        for (outer, inner), (across, along, gains), start in zip(self._bands, bands, self._starts, strict=False):
            own = slice(start, start + gains.size)
            weights = 2 * pulls.slopes[own].reshape(gains.shape) * gains.conj()
            assert outer.part
            gradients[0, outer.part.columns] += outer.gradient(weights @ along)
            if inner.part:
                gradients[0, inner.part.columns] += inner.gradient(weights.transpose(0, 2, 1) @ across)
            points = np.flatnonzero(boosts[own])
            remainders, inputs, tones = np.unravel_index(points, gains.shape)
            moves = [outer.slopes(outer.bins[remainders, inputs], along[remainders, tones])]
            columns = np.r_[outer.part.columns]
            if inner.part:
                moves.append(inner.slopes(inner.bins[remainders, tones], across[remainders, inputs]))
                columns = np.r_[columns, inner.part.columns]
            turned = np.hstack(moves) * np.exp(-1j * np.angle(gains.ravel()[points]))[:, None]
            block, pull = _curvature(turned, pulls, powers, start + points, boosts[start + points])
            hessian[np.ix_(columns, columns)] += block
            sampled[columns] += pull
        # The sample's own gradient and weight keep the Hessian positive.
        share = 2 * float((boosts * pulls.stop_slopes) @ powers)
        return gradients[0], hessian - np.outer(pulls.flattening / max(share, 1) * sampled, sampled)

    def _spectra(self, unknowns: Floats) -> Iterator[tuple[Complexes, Complexes, Complexes]]:
        for outer, inner in self._bands:
            across, along = outer.spectra(unknowns), inner.spectra(unknowns)
            yield across, along, across @ along.transpose(0, 2, 1)

    def _powers(self, unknowns: Floats) -> Floats:
        gains = np.concatenate([gains.ravel() for _, _, gains in self._spectra(unknowns)])
        return gains.real**2 + gains.imag**2


def _carriers(outline: Outline, direction: int, signs: Ints | int) -> Floats:
    """What a window is multiplied by to make the filters of analysis (0) or synthesis (1), at a gain of 1."""
    prototype = np.full(outline.taps, 1 / np.sqrt(2) / outline.bands ** (1 + direction))
    return modulations(prototype, outline.bands, outline.delay, signs)[direction].filters()


def _thinned(weights: Floats, unknowns: int) -> Floats:
    """Keep the heavy points and an even sample of the light ones; the result is how many each stands for."""
    unit = weights.sum() / (_POINTS_AN_UNKNOWN * unknowns + 100) / 3
    if not unit:
        return np.zeros_like(weights)
    chances = np.minimum(np.sqrt(weights / unit), 1)
    chances /= max(chances.sum() / (2 * _POINTS_AN_UNKNOWN * unknowns + 200), 1)
    kept = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return np.divide(1, chances, out=np.zeros_like(weights), where=kept)


def _curvature(turned: Complexes, pulls: Pulls, powers: Floats, points: Ints, boosts: Array) -> tuple[Floats, Floats]:
    """The Hessian and the stopband's gradient over some points, from slopes along and across their gains."""
    sideways = 2 * boosts * pulls.slopes[points]
    outward = sideways + 4 * boosts * pulls.bends[points] * powers[points]
    rows = np.vstack([np.sqrt(outward)[:, None] * turned.real, np.sqrt(sideways)[:, None] * turned.imag])
    return rows.T @ rows, (2 * boosts * pulls.stop_slopes[points] * np.sqrt(powers[points])) @ turned.real
