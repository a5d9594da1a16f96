"""Better integer coefficients than plain rounding gives, from among each one's neighbours.

Analysis is tuned for attenuation. Synthesis is tuned either for its own attenuation, or to bring
the round trip back to the designed one. Each is a local search on the linearised response.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fbgen.arrays import Complexes, Floats
from fbgen.bands import Band, word_slices
from fbgen.bank.responses import as_analysis, stopband, tones
from fbgen.fixed.model import FixedGraph
from fbgen.graph.model import Direction
from fbgen.graph.response import memory_frames, pole_radius, transfer
from fbgen.quantizer.chain import Chain
from fbgen.quantizer.jacobian import Probes, Variables, jacobian, tone_responses
from fbgen.quantizer.local_search import local_search

# How far, in steps, a coefficient may stray from its exact value. Further gives more attenuation and more noise.
_ATTENUATION_REACHES = 1.6, 1.0, 0.7
_ROUND_TRIP_REACH = 2.0
# These p-norms stand in for the largest stopband tone.
_PEAK_NORMS = 8, 32

# Bounds on time and memory. A graph beyond one of the first three keeps plain rounding.
_MOST_TERMS = 6000  # a frame
_MOST_WEIGHTS = 400_000  # of a side's polyphase matrix
_SLOWEST_POLE = 0.98
_JACOBIAN_ENTRIES = 3_000_000
_MOST_FREQUENCIES = 1500
_MOST_PROBES = 4000
_SEARCH_WORK = 1.5e8  # Jacobian entries visited by one search
_MOVES = 60, 400  # the fewest and the most that it may make

_TAIL = 1e-5  # feedback is followed this far
_NEGLIGIBLE = 1e-6  # a tone this far under the strongest cannot become the strongest


def can_tune(chain: Chain) -> bool:
    """Whether coefficients may leave their nearest integers.

    That would give I and Q different coefficients, cost a resampler its linear phase, and move the
    edges of slow recursive filters.
    """
    return not (
        chain.bank.sample_words > 1
        or chain.spec.bank.resamples
        or pole_radius(chain.graph) > _SLOWEST_POLE
        or chain.judges_each_band
        or chain.bank.allpass is not None
    )


def tuned_graphs(chain: Chain, graph: FixedGraph) -> Iterator[FixedGraph]:
    """Yield tuned graphs, first those whose coefficients stray furthest from their exact values."""
    if not can_tune(chain):
        return
    for reach in _ATTENUATION_REACHES:
        analysis = _for_attenuation(chain, graph, "analysis", reach)
        both = _for_attenuation(chain, analysis or graph, "synthesis", reach)
        compensated = analysis and _for_round_trip(chain, analysis)
        yield from filter(None, (both, compensated or analysis))
    if compensated := _for_round_trip(chain, graph):
        yield compensated


def tuned_sides(chain: Chain, graph: FixedGraph, side: Direction) -> Iterator[FixedGraph]:
    """Yield candidates for the attenuation of one side, with the other left as it is."""
    each = (_for_attenuation(chain, graph, side, reach) for reach in _ATTENUATION_REACHES)
    return filter(None, each)


def _variables(chain: Chain, graph: FixedGraph, side: Direction) -> list[Variables]:
    """Return the coefficients that may move. An FFT's passes share tables, so theirs may not."""
    stages = chain.graph.stages
    free = [
        index
        for index in chain.indices(side)
        if not (stages[index].is_shift.all() or stages[index].is_fft_pass)
    ]
    if _term_count(graph, free) > _MOST_TERMS:
        return []
    return [Variables.of(chain.graph, graph, index) for index in free]


def _term_count(graph: FixedGraph, indices: Sequence[int]) -> int:
    return sum(len(graph.stages[index].rows) * graph.stages[index].repeats for index in indices)


def _for_attenuation(
    chain: Chain, graph: FixedGraph, side: Direction, reach: float
) -> FixedGraph | None:
    if not (stages := _variables(chain, graph, side)):
        return None
    part = chain.parted(graph).graphs[side]
    linear = part.linear()
    lags = memory_frames(linear, _TAIL)
    if lags * part.input_size * part.output_size > _MOST_WEIGHTS:
        return None
    matrix = transfer(linear, lags)
    most = min(
        _JACOBIAN_ENTRIES // _term_count(graph, [each.index for each in stages]), _MOST_PROBES
    )
    if (probes := _unwanted_tones(as_analysis(matrix, side), chain.bank.bands, most)) is None:
        return None
    own = stages
    if side == "synthesis":
        probes, own = (
            probes.transposed(),
            [replace(each, index=each.index - chain.split) for each in stages],
        )
    return _searched(
        graph, stages, probes.values(matrix), jacobian(part, own, probes), reach, _PEAK_NORMS
    )


def _for_round_trip(chain: Chain, graph: FixedGraph) -> FixedGraph | None:
    designed = chain.bank.figures.round_trip
    if designed is None or not (stages := _variables(chain, graph, "synthesis")):
        return None
    period, linear = graph.input_size, graph.linear()
    lags = memory_frames(linear, _TAIL)
    count = lags * period // 2 + 1
    if count * period * _term_count(graph, [each.index for each in stages]) > _JACOBIAN_ENTRIES:
        return None
    frequencies = (np.arange(count) + 0.5) / count
    errors = tone_responses(transfer(linear, lags), frequencies) - tone_responses(
        designed.matrix, frequencies
    )
    outputs = np.repeat(np.eye(period, dtype=complex), count, axis=0)
    probes = Probes.of_tones(np.tile(frequencies, period), period, outputs)
    return _searched(
        graph, stages, errors.ravel(), jacobian(graph, stages, probes), _ROUND_TRIP_REACH, (2,)
    )


def _searched(
    graph: FixedGraph,
    stages: Sequence[Variables],
    residual: Complexes,
    derivatives: Complexes,
    reach: float,
    norms: tuple[int, ...],
) -> FixedGraph:
    """Search, keeping each coefficient within `reach` of its exact value and within its stage's width."""
    to_exact = np.concatenate([each.to_exact for each in stages])
    room = []
    for each in stages:
        stage = graph.stages[each.index]
        sizes = np.abs(each.terms.T @ stage.coefficients) // np.abs(each.terms).sum(axis=0)
        largest = (1 << max(stage.coefficient_bits - 1, 1)) - 1
        room.append(np.maximum(largest - sizes, 0))
    low = np.minimum(np.ceil(to_exact - reach), 0).astype(np.int64)
    high = np.clip(np.floor(to_exact + reach), 0, np.concatenate(room)).astype(np.int64)
    moves = int(np.clip(_SEARCH_WORK / derivatives.size, *_MOVES))
    steps = local_search(residual, derivatives, low, high, norms, moves)

    moved = list(graph.stages)
    ends = np.cumsum([len(each.to_exact) for each in stages])
    for each, own in zip(stages, np.split(steps, ends[:-1]), strict=True):
        stage = moved[each.index]
        moved[each.index] = replace(stage, coefficients=stage.coefficients + each.terms @ own)
    return replace(graph, stages=tuple(moved))


def _unwanted_tones(matrix: Floats, bands: Sequence[Band], most: int) -> Probes | None:
    """Return probes for the strongest unwanted tones of analysis, weighted by the attenuation required."""
    lags, words, period = matrix.shape
    lowest = -1 if any(band.complex for band in bands) else 0
    grid = np.linspace(lowest, 1, min(3 * lags * period, _MOST_FREQUENCIES))
    edges = [edge for band in bands for edge in (band.stop_low - 1e-9, band.stop_high + 1e-9)]
    frequencies = np.unique(np.clip([*grid, *edges], lowest, 1))
    amplitudes = tone_responses(matrix, frequencies)
    slices = word_slices(bands)
    found = [
        _weighted_tones(amplitudes[own], band, frequencies, period)
        for band, own in zip(bands, slices, strict=True)
    ]

    levels = np.concatenate([levels for levels, _ in found])
    count = min(most, int(np.count_nonzero(levels > _NEGLIGIBLE * levels.max())))
    if not count:
        return None
    rows, columns = np.unravel_index(
        np.argsort(-levels, axis=None, kind="stable")[:count], levels.shape
    )
    outputs, first = np.zeros((count, words), complex), 0
    for band, own, (_, weights) in zip(bands, slices, found, strict=True):
        chosen = np.flatnonzero((rows >= first) & (rows < first + band.samples))
        turns_a_frame = frequencies[columns[chosen]] * period / 2 + rows[chosen] - first
        phasors = np.exp(
            -2j * np.pi * np.outer(turns_a_frame, np.arange(band.samples) / band.samples)
        )
        phasors *= weights[columns[chosen], None] / band.samples
        outputs[chosen, own] = np.kron(phasors, [1, 1j]) if band.complex else phasors
        first += band.samples
    return Probes.of_tones(frequencies[columns], period, outputs)


def _weighted_tones(
    amplitudes: Complexes, band: Band, frequencies: Floats, period: int
) -> tuple[Floats, Floats]:
    """Return one band's weighted levels `[tone, frequency]` without the wanted tone, and the weights."""
    samples = amplitudes[::2] + 1j * amplitudes[1::2] if band.complex else amplitudes
    levels = np.abs(tones(samples, frequencies, period))
    below, above = stopband(band, frequencies)
    required = 10 ** (np.array(band.required_db or (0, 0)) / 20)
    weights = np.select([below, above], list(required), required.max()) / max(levels.max(), 1e-300)
    inside = np.flatnonzero(~(below | above))
    levels[np.argmax(levels[:, inside], axis=0), inside] = 0
    return levels * weights, weights
