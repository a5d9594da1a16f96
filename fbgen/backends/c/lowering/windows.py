"""Decides which windows run in the loops that their builders declared, and fits those loops to C."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from fbgen.fixed.model import FixedGraph, FixedStage
from fbgen.graph.loops import Loop, affine_loops

_LEAST_TERMS = 48  # a smaller window is faster as straight-line code
_LEAST_ROWS = 6  # for each loop, to pay for starting it
_MOST_ROW_TERMS = 6  # longer rows are faster as dot products
_MOST_LAGS = 32  # of an overlap-add, whose loop body has a step for each
_ZERO_TAPS = 8  # a delay line holds a multiple of this, so zero taps within it cost no memory


def overlap_adds(graph: FixedGraph, stage: FixedStage) -> bool:
    """Whether a stage joins overlapping frames, so that its partial sums are fewer than its history's words."""
    if stage.kind != "polyphase" or len(stage.reads) != 1 or stage.positions.min() >= 0:
        return False
    [source] = stage.reads
    hop = graph.hop(stage, source)
    alone = sum(source in other.reads for other in graph.stages) == 1
    lags = 1 - stage.positions.min() // hop
    sparse = len(stage.rows) <= stage.height * lags
    return bool(alone and sparse and hop >= 2 * stage.height and lags <= _MOST_LAGS)


def with_paying_loops(graph: FixedGraph, stage: FixedStage) -> FixedStage:
    """Return a window with its loops trimmed, or without them if it is faster as dot products."""
    loops: tuple[Loop, ...] = ()
    if len(stage.rows) >= _LEAST_TERMS:
        hop = graph.hop(stage, stage.reads[0])
        if overlap_adds(graph, stage):
            loops = trimmed(stage, stage.loops, hop, grain=hop, by_tick=True)
        elif np.diff(stage.starts).max() <= _MOST_ROW_TERMS:
            loops = trimmed(stage, stage.loops, hop, grain=_ZERO_TAPS)
    pays = stage.height >= _LEAST_ROWS * len(loops)
    return replace(stage, loops=loops if pays else ())


def trimmed(
    stage: FixedStage, loops: Sequence[Loop], hop: int, grain: int = 1, by_tick: bool = False
) -> tuple[Loop, ...]:
    """Return a window's loops without the zero taps that would cost time or memory.

    These are the operands that a whole loop weighs by zero, and positions older than the stage's
    oldest, rounded down to a multiple of `grain`. With `by_tick`, each operand stays in one tick.
    """
    oldest, parts = stage.positions.min() // grain * grain, list[Loop]()
    for loop in loops:
        rows, positions = loop.rows, loop.positions
        kept = (positions >= oldest) & loop.blocks(stage).any(axis=(0, 1))
        shapes = np.where(kept, positions // hop if by_tick else 0, 1).tolist()
        for _, alike in groupby(range(len(rows)), shapes.__getitem__):
            run = list(alike)
            reads = positions[run][:, kept[run[0]]]
            # A row without terms still needs an operand.
            parts += affine_loops(
                rows[run], reads if reads.size else np.full((len(run), 1), hop - 1)
            )
    return tuple(sorted(parts, key=lambda loop: loop.writes))
