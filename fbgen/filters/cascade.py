"""One filter as second-order sections and FIR taps in series."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from fbgen.arrays import Complexes, Floats

# On each of the linear and the two logarithmic frequency grids.
_GRID_POINTS = 512


@dataclass(frozen=True, eq=False)
class Cascade:
    """Sections are rows `b0 b1 b2 1 a1 a2`, as in SciPy.

    A gain is a single tap, and a delay is zeros before the taps.
    """

    sections: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    taps: Floats = field(default_factory=lambda: np.ones(1))

    @classmethod
    def in_series(cls, parts: Iterable[Self]) -> Self:
        parts = [cls(), *parts]
        sections = np.vstack([part.sections for part in parts])
        return cls(sections, reduce(np.convolve, (part.taps for part in parts)))

    @property
    def delay(self) -> int:
        """The samples by which the largest tap comes late. The sections' group delay is not counted."""
        return int(np.argmax(np.abs(self.taps)))

    def scaled(self, gain: float) -> Self:
        return replace(self, taps=self.taps * gain)

    def with_gain_in_sections(self) -> Self:
        """The same filter. If it has sections and a single tap, that tap is 1."""
        if not len(self.sections) or np.count_nonzero(self.taps) != 1:
            return self
        sections, gain = self.sections.copy(), self.taps[self.delay]
        sections[0, :3] *= gain
        return replace(self, sections=sections, taps=self.taps / gain)

    def response(self, frequencies: Floats) -> Complexes:
        """The complex gain at these frequencies."""
        delays = np.exp(-1j * np.pi * frequencies)
        return response(self.sections, frequencies) * np.polyval(self.taps[::-1], delays)

    @cached_property
    def _gains(self) -> Floats:
        """The gain on a grid that resolves it, from 0 up to Nyquist."""
        even = np.linspace(0, 1, min(len(self.taps), 8 * _GRID_POINTS))
        return np.abs(self.response(np.union1d(resolving_grid(self.sections), even)))

    @property
    def peak_gain(self) -> float:
        return float(self._gains.max())

    def distance_db(self, gain: float) -> float:
        """How near the filter comes to that gain at 0 Hz, at Nyquist, at its peak or at its dip."""
        landmarks = np.r_[self._gains[[0, -1]], self._gains.max(), self._gains.min()]
        with np.errstate(all="ignore"):
            return float(np.abs(20 * np.log10(landmarks / gain)).min())


def response(sections: Floats, frequencies: Floats) -> Complexes:
    """The complex gain of sections in series, at these frequencies."""
    delays = np.exp(-1j * np.pi * np.outer(np.arange(3), frequencies))
    return np.prod(sections[:, :3] @ delays / (sections[:, 3:] @ delays), axis=0)


def resolving_grid(sections: Floats) -> Floats:
    """Frequencies that resolve every peak: dense near 0 and Nyquist, and at each pole's angle."""
    near_zero = np.geomspace(1e-6, 0.5, _GRID_POINTS)
    poles = [pole for section in sections for pole in np.roots(section[3:])]
    angles = np.abs(np.angle(poles)) / np.pi
    return np.unique(np.r_[np.linspace(0, 1, _GRID_POINTS), near_zero, 1 - near_zero, angles])
