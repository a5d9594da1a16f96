"""Bands, and how their samples lie in a frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from fbgen.arrays import Ints


@dataclass(frozen=True)
class Band:
    """One output of analysis. Frequencies are fractions of Nyquist.

    The stopband is everything outside (`stop_low`, `stop_high`): of `|f|` for a real band, and around
    the whole circle for a complex one. `required_db` is the attenuation asked of this band alone, below
    and above its passband.
    """

    low: float
    high: float
    stop_low: float
    stop_high: float
    samples: int  # a frame
    complex: bool = False
    required_db: tuple[float, float] | None = None

    @property
    def words(self) -> int:
        """Words a frame; a complex sample is two, re then im."""
        return self.samples * (2 if self.complex else 1)


def real_bands(rates: Sequence[Fraction], period: int, transition: float) -> tuple[Band, ...]:
    """Critically sampled bands that tile the spectrum from low to high."""
    edges = pairwise(accumulate(rates, initial=Fraction(0)))
    return tuple(
        Band(float(low), float(high), float(low) - transition, float(high) + transition, int((high - low) * period))
        for low, high in edges
    )


def word_slices(bands: Sequence[Band]) -> list[slice]:
    """Where each band lies in a frame."""
    return [slice(*ends) for ends in pairwise(accumulate((band.words for band in bands), initial=0))]


def word_bands(bands: Sequence[Band]) -> Ints:
    """The band of each word of a frame."""
    return np.repeat(np.arange(len(bands)), [band.words for band in bands])
