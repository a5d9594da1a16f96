"""The graphs of an oversampled bank, from two filters for each run of bands."""

from collections.abc import Sequence
from math import lcm

import numpy as np

from fbgen.arrays import Array
from fbgen.bands import Band
from fbgen.bank import Bank
from fbgen.graph.builder import Builder, Stream, join
from fbgen.limits import check_work
from fbgen.spec.model import Spec
from fbgen.spec.oversampled import OversampledTable, Run
from fbgen.structures import fft
from fbgen.structures.wola import HalfBins


def own_delay(run: Run, delay: int) -> int:
    """The part of the delay that a run's two filters make.

    Beyond linear phase, pure delay does better.
    """
    return min(delay, run.taps - 1)


def check_size(table: OversampledTable) -> None:
    """Refuse a bank that is too large to build, before its filters are designed."""
    runs = table.runs
    period = lcm(*(run.decimation for run in runs))
    words = sum(2 * run.count * period // run.decimation for run in runs)
    filtered = max(own_delay(run, table.delay) for run in runs)
    check_work(period, words, (table.delay + filtered) // 2 + 1, table.sides)


def bank_of(spec: Spec, filters: Sequence[tuple[Array, Array]], exact: bool = False) -> Bank:
    """From each run's two filters: real prototypes for a section, complex taps for a transition.

    Analysis is scaled to a gain of 1 at each band's centre, and synthesis makes up for that.
    """
    table = spec.bank
    assert isinstance(table, OversampledTable)
    runs, delay = table.runs, table.delay
    period = lcm(*(run.decimation for run in runs))
    bands = tuple(band for run in runs for band in _bands(run, period))
    # A run needs no delay line for its pure delay, nor for its wait until a hop is complete.
    pure_delays = [delay - own_delay(run, delay) for run in runs]
    saved = min(pure + run.decimation - 1 for run, pure in zip(runs, pure_delays, strict=True))
    analysis, synthesis = Builder(period), Builder(sum(band.words for band in bands))
    subbands, outputs, first_word = [], [], 0
    for run, (analysis_taps, synthesis_taps), pure in zip(runs, filters, pure_delays, strict=True):
        hop, modulation = run.decimation, _modulation(run, delay, fft.form_for(spec))
        wait = pure + hop - 1 - saved
        wait_before = min(wait, pure // 2)  # lines the bands up in time
        centre = 0 if run.modulated else run.centres[0]
        gain = abs(analysis_taps @ np.exp(-1j * np.pi * centre * np.arange(run.taps)))

        samples = analysis.input.delayed(wait_before)
        words = modulation.split(analysis, samples, analysis_taps / gain, hop)
        subbands += [
            words.pick([2 * band, 2 * band + 1], 2 * run.count) for band in range(run.count)
        ]

        by_band = first_word + np.arange(len(words)).reshape(run.count, period // hop, 2)
        by_hop = synthesis.input.at(by_band.transpose(1, 0, 2).ravel())
        output = modulation.merge(synthesis, by_hop, hop * gain * synthesis_taps, hop)
        outputs.append(output.delayed(wait - wait_before))
        first_word += len(words)
    graphs = analysis.finish(join(subbands)), synthesis.finish(synthesis.sum("sum", outputs))
    return Bank(spec, bands, *graphs, delay, delay - saved, exact)


def _bands(run: Run, period: int) -> list[Band]:
    below, above = run.required_db
    required = (below, above) if below and above else None
    half, edge, samples = float(run.width) / 2, 1 / run.decimation, period // run.decimation
    return [
        Band(at - half, at + half, at - edge, at + edge, samples, True, required)
        for at in run.centres
    ]


class _Unmodulated:
    """One complex filter, with the methods of `HalfBins`."""

    def split(self, builder: Builder, samples: Stream, taps: Array, hop: int) -> Stream:
        return builder.filter("transition", samples, np.array([taps.real, taps.imag]), hop)

    def merge(self, builder: Builder, words: Stream, taps: Array, hop: int) -> Stream:
        hops, rows = np.divmod(np.arange(len(taps)), hop)
        positions, weights = np.r_[-2 * hops, 1 - 2 * hops], 2 * np.r_[taps.real, -taps.imag]
        terms = np.tile(rows, 2), positions, weights
        return builder.window("transition", words, 2, hop, *terms)


def _modulation(run: Run, delay: int, form: fft.Form | None) -> HalfBins | _Unmodulated:
    """For a section, the paper's (5)."""
    if not run.modulated:
        return _Unmodulated()
    first = int(run.low / run.width)
    channels = range(first, first + run.count)
    return HalfBins(2 * run.width.denominator, channels, own_delay(run, delay) / 2, form)
