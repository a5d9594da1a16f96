"""The graphs of an oversampled bank, from one filter for each run of bands."""

from collections.abc import Sequence
from math import lcm

import numpy as np

from fbgen.arrays import Array, Floats
from fbgen.bands import Band
from fbgen.bank import Bank
from fbgen.graph.builder import Builder, Stream, join
from fbgen.spec.model import Spec
from fbgen.spec.oversampled import OversampledTable, Run


def own_delay(run: Run, delay: int) -> int:
    """The part of the delay that a run's two filters make. Beyond linear phase, pure delay does better."""
    return min(delay, run.taps - 1)


def bank_of(spec: Spec, filters: Sequence[Array]) -> Bank:
    """A section's filter is its real prototype; a transition filter is complex. Analysis and synthesis share them."""
    table = spec.bank
    assert isinstance(table, OversampledTable)
    runs, delay = table.runs, table.delay
    period = lcm(*(run.decimation for run in runs))
    bands = tuple(band for run in runs for band in _bands(run, period))
    spare = [delay - own_delay(run, delay) for run in runs]
    saved = min(idle + run.decimation - 1 for run, idle in zip(runs, spare, strict=True))
    analysis, synthesis = Builder(period), Builder(sum(band.words for band in bands))
    subbands, outputs, first = [], [], 0
    for run, taps, idle in zip(runs, filters, spare, strict=True):
        wait = idle + run.decimation - 1 - saved
        before = min(wait, idle // 2)  # lines the bands up in time
        centre, ticks = own_delay(run, delay) / 2, period // run.decimation
        gain = abs(taps @ np.exp(-1j * np.pi * (0 if run.modulated else run.centres[0]) * np.arange(run.taps)))
        words = _analyze(analysis, analysis.input.delayed(before), run, taps / gain, centre)
        subbands += [words.pick([2 * band, 2 * band + 1], 2 * run.count) for band in range(run.count)]
        order = first + np.arange(len(words)).reshape(run.count, ticks, 2).transpose(1, 0, 2).ravel()
        output = _synthesize(synthesis, synthesis.input.at(order), run, 2 * run.decimation * gain * taps, centre)
        outputs.append(output.delayed(wait - before))
        first += len(words)
    graphs = analysis.finish(join(subbands)), synthesis.finish(synthesis.sum("sum", outputs))
    return Bank(spec, bands, *graphs, delay, delay - saved)


def _bands(run: Run, period: int) -> list[Band]:
    below, above = run.required_db
    required = (below, above) if below and above else None
    half, reach, samples = float(run.width) / 2, 1 / run.decimation, period // run.decimation
    return [Band(at - half, at + half, at - reach, at + reach, samples, True, required) for at in run.centres]


def _analyze(builder: Builder, samples: Stream, run: Run, taps: Array, centre: float) -> Stream:
    """Each tick gives re and im of each of the run's bands."""
    if not run.modulated:
        return builder.filter("transition", samples, np.array([taps.real, taps.imag]), run.decimation)
    size, lags = 2 * run.width.denominator, np.arange(run.taps)
    height = min(size, run.taps)
    folded = builder.stage(
        "window",
        "polyphase",
        samples,
        run.decimation,
        height,
        lags % size,
        run.decimation - 1 - lags,
        _window(taps, size),
    )
    return builder.matrix("gdft", folded, _modulation(run, centre)[:, :height])


def _synthesize(builder: Builder, words: Stream, run: Run, taps: Array, centre: float) -> Stream:
    """The real part of each band, upsampled and filtered, summed over the run."""
    ticks, rows = np.divmod(np.arange(run.taps), run.decimation)
    conjugate = words.signed([1, -1])
    if not run.modulated:
        positions, weights = np.r_[-2 * ticks, 1 - 2 * ticks], np.r_[taps.real, taps.imag]
        return builder.stage(
            "transition", "polyphase", conjugate, 2, run.decimation, np.tile(rows, 2), positions, weights
        )
    size = 2 * run.width.denominator
    height = min(size, run.taps)
    waves = builder.matrix("gdft", conjugate, _modulation(run, centre)[:, :height].T)
    positions = np.arange(run.taps) % size - ticks * height
    return builder.stage("window", "polyphase", waves, height, run.decimation, rows, positions, _window(taps, size))


def _window(prototype: Floats, size: int) -> Floats:
    """The modulation of (5) changes sign every `size` taps; the window takes that sign over."""
    return prototype * (-1) ** (np.arange(len(prototype)) // size)


def _modulation(run: Run, centre: float) -> Floats:
    angles = np.pi * np.outer(run.centres, np.arange(2 * run.width.denominator) - centre)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(2 * run.count, -1)
