"""Checks that a graph keeps the promises of `fbgen.graph.model`."""

import numpy as np

from fbgen.graph.loops import loop_fault
from fbgen.graph.model import TERM_FIELDS, Graph, Stage
from fbgen.limits import MAX_TAPS


def check_graph(graph: Graph[Stage]) -> None:
    """Raise ValueError, naming the first stage that breaks a rule."""
    if len({stage.name for stage in graph.stages}) < len(graph.stages):
        raise ValueError("two stages have one name")
    for number, stage in enumerate(graph.stages, 1):
        if fault := _fault(graph, stage, number):
            raise ValueError(f"stage {stage.name!r} {fault}")


def _fault(graph: Graph[Stage], stage: Stage, number: int) -> str | None:
    if len({len(getattr(stage, name)) for name in TERM_FIELDS}) > 1:
        return "has term lists of different lengths"
    if np.any(np.diff(stage.rows, prepend=0) < 0) or np.any(stage.rows >= stage.height):
        return "has rows out of order or range"
    if np.any(stage.sources < 0) or np.any(stage.sources >= number + (stage.kind == "recursive")):
        return "reads a signal that is not written before it"
    hops, rests = np.divmod(graph.sizes[stage.sources], stage.repeats)
    if rests.any():
        return "does not divide the frame of a signal that it reads"
    if np.any(stage.positions >= hops) or np.any(stage.positions < -8 * MAX_TAPS * hops):
        return "reads ahead, or too far back"
    if np.any(stage.positions[stage.sources == number] >= 0):
        return "feeds back from the present tick"
    if not stage.coefficients.all():
        return "has a zero coefficient"
    if stage.kind == "route" and not (np.diff(stage.rows).all() and stage.is_shift.all()):
        return "is no route"
    if stage.kind == "twiddle" and np.any(np.diff(stage.starts) > 2):
        return "is no rotation"
    if fault := loop_fault(stage):
        return fault
    if any(loop.positions.max() >= hops.min(initial=2**31) for loop in stage.loops):
        return "has a loop that reads ahead"
    return None
