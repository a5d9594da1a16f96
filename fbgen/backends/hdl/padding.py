"""The rows of a transform's stages in a regular form: in the order of their loops, and all of one
shape.

A stage stores no zero coefficient, so a twiddle factor of 1 or a window's tail leaves a row shorter
than its neighbours. Putting the zeros back costs a clock here and there. In return a sequencer can
count through the rows, and each lane of a parallel core keeps reading the same sources.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fbgen.arrays import Ints
from fbgen.fixed.model import FixedGraph, FixedStage
from fbgen.graph.loops import Address, Loop

# A window is padded only if this share of its terms are products anyway: padding treats all as
# products.
_LEAST_PRODUCTS = 0.75


class StageTerm(NamedTuple):
    """A term as a stage holds it, except that the coefficient may be zero."""

    source: int
    position: int
    coefficient: int
    # Its position falls from iteration to iteration, while others of the row rise.
    descending: bool = False


class PaddedRow(NamedTuple):
    """The terms of each group have one magnitude, and `shifts` need no multiplier, in every
    iteration.
    """

    row: int
    groups: list[list[StageTerm]]
    shifts: list[StageTerm]
    loop: int = 0  # which of the stage's loops it belongs to
    descending: bool = False  # likewise for the row's own number


def padded_rows(graph: FixedGraph, number: int) -> list[PaddedRow] | None:
    """One tick of the stage that writes signal `number`; None unless it is a pass of an FFT, or a
    window beside one.
    """
    stage = graph.stages[number - 1]
    if not (stage.loops and len(stage.rows)) or number in stage.reads:
        return None
    if stage.is_fft_pass:
        longest_first = sorted(stage.loops, key=lambda loop: -np.prod(loop.counts))
        by_loop = [_loop_rows(stage, loop) for loop in longest_first]
        return [row._replace(loop=index) for index, rows in enumerate(by_loop) for row in rows]
    return sorted(_window_rows(stage)) if _is_beside_fft(graph, number) else None


def _is_beside_fft(graph: FixedGraph, number: int) -> bool:
    stage = graph.stages[number - 1]
    multiplies = stage.products >= _LEAST_PRODUCTS * len(stage.rows) * stage.repeats
    writers = [graph.stages[source - 1] for source in _origins(graph, stage) if source]
    readers = [other for other in graph.stages if number in _origins(graph, other)]
    return multiplies and any(other.is_fft_pass for other in writers + readers)


def _origins(graph: FixedGraph, stage: FixedStage) -> Iterator[int]:
    """The signals that a stage reads, directly or through routes."""
    for source in stage.reads:
        yield source
        if source and graph.stages[source - 1].kind == "route":
            yield from _origins(graph, graph.stages[source - 1])


def _loop_rows(stage: FixedStage, loop: Loop) -> Iterator[PaddedRow]:
    blocks = loop.blocks(stage).reshape(-1, len(loop.writes), len(loop.reads))
    shapes = [_shape(np.abs(blocks[:, result])) for result in range(len(loop.writes))]
    rows = loop.rows.reshape(len(blocks), -1).tolist()
    positions = loop.positions.reshape(len(blocks), -1).tolist()
    falling_rows, falling_reads = _descending(loop.writes), _descending(loop.reads)
    for own_rows, own_positions, block in zip(rows, positions, blocks.tolist(), strict=True):
        for result, (groups, shifts) in enumerate(shapes):
            operands = zip(own_positions, block[result], falling_reads, strict=True)
            terms = [StageTerm(stage.reads[0], *operand) for operand in operands]
            grouped = [[terms[operand] for operand in group] for group in groups]
            shifted = [terms[operand] for operand in shifts]
            yield PaddedRow(own_rows[result], grouped, shifted, descending=falling_rows[result])


def _descending(addresses: Sequence[Address]) -> list[bool]:
    """Which of a body's addresses run against the others, as the mirrored half of a spectrum does."""
    falling = [sum(strides) < 0 for _, *strides in addresses]
    return [falls and not all(falling) for falls in falling]


def _shape(magnitudes: Ints) -> tuple[list[list[int]], list[int]]:
    """The operands of one result that multiply, by group, and those that shift.

    Shape `(iterations, operands)`.

    Constant groups are sorted by magnitude, so that the two rows of a rotation give each lane one
    constant.
    """
    groups, shifts = defaultdict(list), []
    for operand, column in enumerate(magnitudes.T):
        if np.any(column & (column - 1)):
            groups[tuple(column.tolist())].append(operand)
        elif column.any():
            shifts.append(operand)
    constant = np.all(magnitudes == magnitudes[0])
    return [groups[key] for key in (sorted(groups) if constant else groups)], shifts


def _window_rows(stage: FixedStage) -> Iterator[PaddedRow]:
    """Every term is a product. Only a row that is shorter than most keeps its zero taps."""
    usual = max(np.median(np.diff(stage.starts)), 1)
    for loop in stage.loops:
        blocks, falling = loop.blocks(stage)[:, 0], _descending(loop.reads)
        used = blocks.any(axis=0)
        for [row], positions, weights in zip(loop.rows, loop.positions, blocks, strict=True):
            kept = np.flatnonzero(used if np.count_nonzero(weights) < usual else weights)
            terms = (
                StageTerm(stage.reads[0], int(positions[n]), int(weights[n]), falling[n])
                for n in kept
            )
            yield PaddedRow(int(row), [[term] for term in sorted(terms)], [])
