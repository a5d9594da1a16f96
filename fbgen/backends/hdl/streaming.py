"""Gives a transform's stages engines of their own, when the clocks are too few to share any.

The rows of such a stage are dealt in turn to a few engines that run in step, as in a pipelined FFT.
Engines that read the same words at the same time share their read ports, and a port needs a memory
for each engine that it listens to. So the distributions of neighbouring stages are chosen together, by
coordinate descent on the cost of engines, ports and memories.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from fbgen.arrays import Ints
from fbgen.backends.hdl.interface import Interface
from fbgen.backends.hdl.partition import (
    PORT_COST,
    WORD_COST,
    EngineSize,
    Share,
    partition,
    term_counts,
    total_cost,
)
from fbgen.backends.hdl.rows import Dataflow, Row
from fbgen.fixed.model import FixedGraph

# A stage that would keep an engine busy for less than this share of the time shares one.
_LEAST_BUSY = 0.7
_SWEEPS = 3  # of the descent; each takes time, and later ones change little


@dataclass(frozen=True, eq=False)
class _Distribution:
    """A stage's rows by engine, and the words that each of its read ports needs."""

    shares: list[Share]
    ports: list[Ints]


def streamed(graph: FixedGraph, flow: Dataflow, interface: Interface) -> list[Share]:
    """The shares of all rows. Those of stages that do not stream are left to `partition`."""
    budget = interface.budget
    stages = [list(rows) for _, rows in groupby(flow.rows, key=lambda row: row.step)]
    busy = [rows for rows in stages if rows[0].padded and len(rows) >= _LEAST_BUSY * budget]
    steps = {rows[0].step for rows in busy}
    others = partition([row for row in flow.rows if row.step not in steps], budget, budget)
    options = [list(_distributions(rows, budget)) for rows in _in_order_of_use(busy, graph)]
    choices = _cheapest(options, flow, interface)
    return [share for choice in choices for share in choice.shares] + others


def _in_order_of_use(stages: list[list[Row]], graph: FixedGraph) -> Iterator[list[Row]]:
    """An FFT pass keeps the order of its loops. Others give words as the next stage needs them."""
    for rows, readers in zip(stages, [*stages[1:], []], strict=False):
        if graph.stages[rows[0].stage].is_fft_pass:
            yield rows
            continue
        needed = dict.fromkeys(term.word for reader in readers for term in reader.terms)
        turns = {word: turn for turn, word in enumerate(needed)}
        yield sorted(rows, key=lambda row: turns.get(row.word, len(turns)))


def _distributions(rows: list[Row], budget: int) -> Iterator[_Distribution]:
    """The block-cyclic distributions that meet the budget: each engine in turn takes `block` rows."""
    fewest = -(-len(rows) // budget)
    for engines in range(fewest, 2 * fewest + 2):
        if engines > fewest and len(rows) % engines:
            continue
        each = -(-len(rows) // engines)
        for block in (block for block in range(1, each + 1) if each % block == 0):
            owners = np.arange(len(rows)) // block % engines
            indices = (np.flatnonzero(owners == engine) for engine in range(engines))
            by_engine = [[rows[index] for index in own] for own in indices]
            pace = min(budget // each, max(len(row.terms) for row in rows))
            shares = [Share(_size(own, pace), own, pace) for own in by_engine if own]
            yield _Distribution(shares, _ports(shares, pace))
            if engines == 1:
                break


def _size(rows: list[Row], pace: int) -> EngineSize:
    """The cheapest engine that finishes each of these rows in `pace` clocks."""
    counts = term_counts(rows)
    sizes = []
    for paired, products in ((False, counts.products), (True, counts.paired_products)):
        multipliers = -(-int(products.max()) // pace)
        lanes = -(-int((products + counts.shifts).max()) // pace)
        sizes.append(EngineSize(multipliers, paired, lanes - multipliers))
    return min(sizes, key=lambda size: size.cost)


def _ports(shares: list[Share], pace: int) -> list[Ints]:
    """The words of each distinct port, if every lane takes `pace` neighbouring terms of each row."""
    sequences = set()
    for share in shares:
        for first in range(0, max(len(row.terms) for row in share.rows), pace):
            reads = (term[:2] for row in share.rows for term in row.terms[first : first + pace])
            sequences.add(tuple(reads))
    return [np.unique([word for word, _ in reads]) for reads in sequences]


def _cheapest(
    options: list[list[_Distribution]],
    flow: Dataflow,
    interface: Interface,
) -> list[_Distribution]:
    # Any number that tells the engines of one stage apart.
    buses = np.zeros(max(flow.widths) + 1, np.int64)
    buses[: flow.inputs] = np.arange(flow.inputs) % interface.source.per_beat
    per_beat = interface.sink.per_beat
    by_place = (flow.outputs[index::per_beat] for index in range(per_beat))
    sent = [np.array([term.word for term in terms if term], int) for terms in by_place]

    def choose(stage: int, choice: _Distribution) -> None:
        chosen[stage] = choice
        for engine, share in enumerate(choice.shares):
            buses[[row.word for row in share.rows]] = engine

    def cost_with(stage: int, choice: _Distribution) -> int:
        choose(stage, choice)
        ports = [*sent, *(port for other in chosen for port in other.ports)]
        memories = sum(int(np.count_nonzero(np.bincount(buses[port]))) for port in ports)
        words = sum(map(len, choice.ports))
        return total_cost(choice.shares) + PORT_COST * memories + WORD_COST * words

    chosen = [choices[0] for choices in options]
    for _ in range(_SWEEPS):
        for stage in reversed(range(len(options))):
            choose(stage, min(options[stage], key=lambda choice: cost_with(stage, choice)))
    return chosen
