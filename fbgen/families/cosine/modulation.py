"""Cosine-modulated filters as a window, folded to one word a band, and a DCT.

Filter `k` is `signs[k] * window[n] * cos((k + 1/2)(n - centre) pi / bands)`, where `2 * centre` is
whole. The cosine is even and changes sign every `2 * bands` taps, so each tap lands on one column
of a DCT-IV, or of a DCT-III when `centre` is whole.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fbgen.arrays import Floats, Ints
from fbgen.graph.builder import Builder, Stream
from fbgen.spec.cosine import Outline
from fbgen.structures import fft, transforms
from fbgen.structures.merging import Uniform

# From this many bands on, an FFT costs fewer cycles than dense blocks, whose products pair up.
# Short words lose more to its extra roundings, so they keep the blocks for longer.
_FFT_FROM_BANDS = {"split": 32, "fused": 128}


@dataclass(frozen=True, eq=False)
class Modulation:
    """The filters of one direction. `signs` repeats to fill the bands.

    `transform` stands in for the signed, orthogonal DCT; an empty one leaves the folded words as
    they are. `form` lets a large DCT-IV be an FFT of that form.
    """

    window: Floats
    bands: int
    centre: float
    signs: ArrayLike = 1
    transform: transforms.Factors | None = None
    form: fft.Form | None = None

    def filters(self) -> Floats:
        """As (band, tap)."""
        turns = (
            np.outer(np.arange(self.bands) + 0.5, np.arange(len(self.window)) - self.centre)
            / self.bands
        )
        return (
            np.resize(self.signs, self.bands)[:, None] * self.window * np.cos(np.pi * (turns % 2))
        )

    def analyze(self, builder: Builder, stream: Stream) -> Stream:
        """Each tick of `bands` samples gives one word a band, computed at its last sample."""
        taps, lanes, weights = self._folded()
        if fast := self._fft():
            window = sparse.coo_array(
                (weights / fast.gain, (lanes, taps)), (self.bands, len(self.window))
            )
            return fast.forward(
                builder, "dct", builder.filter("window", stream, window, self.bands)
            )
        factors = self.factors()
        order, factors = (
            transforms.contiguous(factors) if factors else (np.arange(self.bands), factors)
        )
        window = sparse.coo_array(
            (weights, (np.argsort(order)[lanes], taps)), (self.bands, len(self.window))
        )
        folded = builder.filter("window", stream, window, self.bands)
        return transforms.apply(builder, "dct", folded, factors)

    def synthesize(self, builder: Builder, stream: Stream) -> Stream:
        """Each tick of one word a band gives `bands` samples, the first of which has tap 0."""
        taps, lanes, weights = self._folded()
        if fast := self._fft():
            folded, weights = fast.backward(builder, "dct", stream), weights / fast.gain
        else:
            folded = transforms.apply(builder, "dct", stream, transforms.transposed(self.factors()))
        lags, rows = np.divmod(taps, self.bands)
        positions = lanes - lags * self.bands
        return builder.window("window", folded, self.bands, self.bands, rows, positions, weights)

    def factors(self) -> transforms.Factors:
        """From folded words to bands."""
        if self.transform is not None:
            return self.transform
        *passes, last = (transforms.dct3 if self.centre % 1 == 0 else transforms.dct4)(self.bands)
        signs = sparse.diags_array(np.resize(np.asarray(self.signs, float), self.bands))
        return [*passes, sparse.csr_array(signs @ last)]

    def _fft(self) -> fft.Transform | None:
        is_dct4 = self.transform is None and self.centre % 1 != 0
        if (
            self.form
            and is_dct4
            and self.bands % 2 == 0
            and self.bands >= _FFT_FROM_BANDS[self.form]
        ):
            return fft.dct4(self.bands, self.signs, self.form)
        return None

    def _folded(self) -> tuple[Ints, Ints, Floats]:
        """The taps that reach the transform, with the column and weight of each."""
        taps, turn = np.arange(len(self.window)), 4 * self.bands
        turns, doubled = np.divmod(2 * taps - round(2 * self.centre) + turn // 2, turn)
        doubled = np.abs(doubled - turn // 2)
        weights = (
            self.window * (1 - 2 * (turns % 2)) * np.sqrt(self.bands / np.where(doubled, 2, 1))
        )
        kept = doubled < turn // 2
        return taps[kept], doubled[kept] // 2, weights[kept]


def modulations(
    prototype: Floats, bands: int, delay: int, signs: ArrayLike = 1
) -> tuple[Modulation, Modulation]:
    """Analysis and synthesis for a prototype of any length and delay, whose gain at 0 Hz is about
    1.

    Analysis filter `k` is `2 p[n] cos((k + 1/2)(n - delay/2) pi / bands + (-1)^k pi/4)`; synthesis
    has the other sign of phase, and `bands` times the gain: (2) of Xie, Chan and Yuk, centred on
    the delay.
    """
    signs = np.resize([1, -1, -1, 1], bands) * np.resize(
        signs, bands
    )  # these turn each pi/4 into a shift in time
    return (
        Modulation(2 * prototype, bands, (delay - bands) / 2, signs),
        Modulation(2 * bands * prototype, bands, (delay + bands) / 2, signs),
    )


def carriers(outline: Outline, direction: int, signs: ArrayLike = 1) -> Floats:
    """What a window is multiplied by to make the filters of analysis (0) or synthesis (1), at a
    gain of 1.
    """
    prototype = prototype_of(np.ones(outline.taps), outline.bands) / outline.bands**direction
    return modulations(prototype, outline.bands, outline.delay, signs)[direction].filters()


def prototype_of(window: Floats, bands: int) -> Floats:
    """A window is the prototype at the scale of the reconstruction conditions."""
    return window / (np.sqrt(2) * bands)


def uniform(
    window: Floats,
    outline: Outline,
    delay: int,
    signs: ArrayLike = 1,
    transform: transforms.Factors | None = None,
    form: fft.Form | None = None,
) -> Uniform:
    """The bank of a window made for `outline`.

    If `delay` is more than the outline's, synthesis waits.
    """
    both = modulations(prototype_of(window, outline.bands), outline.bands, outline.delay, signs)
    analysis, synthesis = (replace(one, transform=transform, form=form) for one in both)
    wait = delay - outline.delay
    synthesis = replace(
        synthesis, window=np.pad(synthesis.window, (wait, 0)), centre=synthesis.centre + wait
    )
    return Uniform(outline.bands, delay, analysis.analyze, synthesis.synthesize)
