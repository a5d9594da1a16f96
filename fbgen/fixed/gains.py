"""How far the input, and the rounding in each stage, reach into every later signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbgen.arrays import Floats
from fbgen.graph.model import Graph, Stage
from fbgen.graph.response import impulse_responses
from fbgen.graph.run import Runner


@dataclass(frozen=True, eq=False)
class Gains:
    """Norms of the responses from one signal. Each list has an array for every signal, by word of the frame."""

    l1: list[Floats]  # peak, for disturbances of at most 1 in all words
    power: list[Floats]  # variance, for white disturbances with each row's share of the variance
    mean: list[Floats]  # steady value, for constant disturbances with each row's share of the mean
    spread: list[Floats]  # by word of the *source*: the energy that it sends into that signal


def rounded_rows(stage: Stage) -> Floats:
    """1 for each row that is expected to lose bits: those with a product or, failing any, with a term."""
    rows = stage.rows if stage.is_shift.all() else stage.rows[~stage.is_shift]
    return (np.bincount(rows, minlength=stage.height) > 0).astype(float)


def gains_from(graph: Graph[Stage], source: int, shares: Floats | None = None, runner: Runner | None = None) -> Gains:
    """`shares` holds a mean and a variance for each row. By default both are 1 in the rows that are rounded."""
    if shares is None:
        shares = np.tile(rounded_rows(graph.stages[source - 1]) if source else np.ones(graph.input_size), (2, 1))
    means, variances = np.tile(shares, graph.sizes[source] // shares.shape[1])
    l1, power, mean = ([np.zeros(size) for size in graph.sizes] for _ in range(3))
    spread = [np.zeros(len(means)) for _ in graph.sizes]
    first = 0
    for signals in impulse_responses(graph, source, runner=runner):
        words = slice(first, first := first + signals[-1].shape[2])
        for number in range(source, len(signals)):
            response = signals[number]
            energy = np.einsum("fwi,fwi->wi", response, response)
            l1[number] += np.abs(response).sum(axis=0).sum(axis=1)
            power[number] += energy @ variances[words]
            mean[number] += response.sum(axis=0) @ means[words]
            spread[number][words] = energy.sum(axis=0)
    return Gains(l1, power, mean, spread)


def all_gains(graph: Graph[Stage], shares: Sequence[Floats] = ()) -> list[Gains]:
    """From every signal. `shares`, if given, has an entry for each stage."""
    runner, each = Runner(graph), dict(enumerate(shares, 1))
    return [gains_from(graph, source, each.get(source), runner) for source in range(len(graph.sizes))]


def term_values(graph: Graph[Stage], stage: Stage, values: Sequence[Floats]) -> Floats:
    """For each tick and term of a stage, the entry of `values` that belongs to the word it reads."""
    found = np.zeros((stage.repeats, len(stage.rows)), np.result_type(*(values[s] for s in (0, *stage.reads))))
    for source in stage.reads:
        own = stage.sources == source
        positions = stage.positions[own] + graph.hop(stage, source) * np.arange(stage.repeats)[:, None]
        found[:, own] = values[source][positions % graph.sizes[source]]
    return found


def row_sums(stage: Stage, terms: Floats) -> Floats:
    """Add up an array of (tick, term) row by row, giving one entry for each word of the frame."""
    running = np.concatenate([np.zeros((stage.repeats, 1), terms.dtype), np.cumsum(terms, axis=1)], axis=1)
    return np.diff(running[:, stage.starts], axis=1).ravel()
