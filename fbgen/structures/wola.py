"""Weighted overlap-add: the structure of every DFT-modulated bank.

Analysis weighs the newest samples by a window, folds the products into `size` lanes and transforms
them, once a hop. Synthesis transforms back, repeats the lanes along its window and adds the
overlaps. A window here is a filter: tap 0 of analysis meets the newest sample, and tap 0 of
synthesis gives the earliest.

The classes differ in where their bands lie. Band `k`'s filter is the window times the wave
`exp(j w_k (n - centre))`. `split` gives, for each hop, the filtered samples of every band. `merge`
upsamples and filters the bands, and for real samples adds each complex one to its conjugate.
"""

from dataclasses import dataclass

import numpy as np

from fbgen.arrays import Floats, Ints
from fbgen.graph.builder import Builder, Stream
from fbgen.structures import fft, transforms

_LEAST_FFT_CHANNELS = 16  # with fewer, dense blocks take fewer passes and cost less


@dataclass(frozen=True)
class WholeBins:
    """`w_k = 2 pi k / size` from 0 to Nyquist, as in an STFT.

    The first and the last band are one real word each.
    """

    size: int
    centre: int
    form: fft.Form

    def split(self, builder: Builder, samples: Stream, window: Floats, hop: int) -> Stream:
        transform = fft.rfft(self.size, self.form)
        lanes = (self.centre - np.arange(self.size)) % self.size
        words = _fold(builder, samples, window / transform.gain, hop, lanes)
        return transform.forward(builder, "fft", words)

    def merge(self, builder: Builder, words: Stream, window: Floats, hop: int) -> Stream:
        transform = fft.rfft(self.size, self.form, inverse=True)
        lanes = (np.arange(self.size) - self.centre) % self.size
        words = transform.backward(builder, "fft", words)
        return _overlap_add(builder, words, 2 * window / transform.gain, hop, lanes)


@dataclass(frozen=True)
class HalfBins:
    """`w_k = 2 pi (k + 1/2) / size` for the `channels` in use: the generalised DFT.

    Every band is complex.
    """

    size: int
    channels: range
    centre: float
    form: fft.Form | None

    def split(self, builder: Builder, samples: Stream, window: Floats, hop: int) -> Stream:
        window = self._signed(window)
        if transform := self._fft():
            words = _fold(builder, samples, window / transform.gain, hop, np.arange(self.size))
            return transform.forward(builder, "fft", words)
        lanes, factors = self._dense_blocks()
        words = _fold(builder, samples, window, hop, lanes)
        filled = np.isin(
            np.arange(self.size), lanes[: len(window)]
        )  # a short window leaves lanes empty
        words = words.signed(filled)
        for factor in factors:
            words = builder.matrix("gdft", words, factor.sorted_indices())
        return words

    def merge(self, builder: Builder, words: Stream, window: Floats, hop: int) -> Stream:
        window = 2 * self._signed(window)
        words = words.signed([1, -1])  # the transpose of the transform conjugates its waves
        if transform := self._fft():
            words = transform.backward(builder, "fft", words)
            return _overlap_add(builder, words, window / transform.gain, hop, np.arange(self.size))
        lanes, factors = self._dense_blocks()
        for factor in transforms.transposed(factors):
            words = builder.matrix("gdft", words, factor.sorted_indices())
        return _overlap_add(builder, words, window, hop, lanes)

    def _signed(self, window: Floats) -> Floats:
        """The waves change sign every `size` taps; the window takes that sign over."""
        return window * (-1) ** (np.arange(len(window)) // self.size)

    def _fft(self) -> fft.Transform | None:
        """None where dense blocks are cheaper: for few channels, and where unused ones can be pruned."""
        whole = 2 * len(self.channels) == self.size
        if self.form and whole and len(self.channels) >= _LEAST_FFT_CHANNELS:
            return fft.odd_dft(self.size, self.centre, self.form)
        return None

    def _dense_blocks(self) -> tuple[Ints, transforms.Factors]:
        """The lane in which the transform wants each of its inputs, and its passes."""
        order, factors = transforms.contiguous(
            transforms.gdft(self.size, self.channels, self.centre)
        )
        return np.argsort(order), factors


@dataclass(frozen=True)
class ComplexBins:
    """`w_k = 2 pi k / size` around the whole circle, for complex samples: a channelizer.

    Each band is also moved to 0 Hz: the wave of analysis is 1 at input 0, and that of synthesis at
    output `origin`. So the lanes turn by a hop at each tick, and a frame is a whole turn.
    """

    size: int
    origin: int
    form: fft.Form

    def split(self, builder: Builder, samples: Stream, window: Floats, hop: int) -> Stream:
        # Read backwards in time, a sample is Q and then I.
        lanes = _parts((hop - 1 - np.arange(self.size)) % self.size, order=(1, 0))
        words = _fold(builder, samples, np.repeat(window, 2), 2 * hop, lanes)
        return fft.dft(self.size, self.form).forward(builder, "fft", self._turned(words, -hop))

    def merge(self, builder: Builder, words: Stream, window: Floats, hop: int) -> Stream:
        words = self._turned(fft.dft(self.size, self.form).backward(builder, "fft", words), hop)
        lanes = _parts((np.arange(self.size) - self.origin) % self.size)
        return _overlap_add(builder, words, np.repeat(window, 2), 2 * hop, lanes)

    def _turned(self, words: Stream, step: int) -> Stream:
        """Lane `l` of tick `t` becomes what lane `l + t * step` was."""
        ticks, lanes = np.ogrid[: len(words) // (2 * self.size), : self.size]
        return words.at(_parts(ticks * self.size + (lanes + ticks * step) % self.size))


def _parts(indices: Ints, order: tuple[int, int] = (0, 1)) -> Ints:
    """The two words of each of these complex words."""
    return (2 * indices[..., None] + np.array(order)).ravel()


def _fold(builder: Builder, samples: Stream, window: Floats, hop: int, lanes: Ints) -> Stream:
    """Tap `n`'s product goes to lane `lanes[n % size]`."""
    size, lags = len(lanes), np.arange(len(window))
    terms = lanes[lags % size], hop - 1 - lags, window
    return builder.window("window", samples, hop, size, *terms)


def _overlap_add(builder: Builder, words: Stream, window: Floats, hop: int, lanes: Ints) -> Stream:
    """Tap `n` weighs lane `lanes[n % size]`, for the output `n` samples after the start of that hop."""
    size, lags = len(lanes), np.arange(len(window))
    hops, rows = np.divmod(lags, hop)
    terms = rows, lanes[lags % size] - hops * size, window
    return builder.window("window", words, size, hop, *terms)
