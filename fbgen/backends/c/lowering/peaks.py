"""Keeps a long filter in products of 16 by 16 bits where only its few largest taps need more.

Such a tap becomes several terms on the same word. A lowpass has them around its middle.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fbgen.arrays import Ints
from fbgen.fixed.model import FixedGraph, FixedStage
from fbgen.fixed.peaks import LARGEST_SHORT, short_parts
from fbgen.graph.model import TERM_FIELDS


def with_split_peaks(graph: FixedGraph) -> FixedGraph:
    """Return a graph with the same sums, from short coefficients where that takes few more terms."""
    return replace(graph, stages=tuple(_split(graph, stage) for stage in graph.stages))


def _split(graph: FixedGraph, stage: FixedStage) -> FixedStage:
    parts = short_parts(stage, np.abs(stage.coefficients) / LARGEST_SHORT)
    if parts is None or stage.loops or max(graph.widths[source] for source in stage.reads) > 16:
        return stage
    terms: dict[str, Any] = {name: np.repeat(getattr(stage, name), parts) for name in TERM_FIELDS}
    counts = np.repeat(parts, parts)
    numbers = np.arange(len(counts)) - np.repeat(np.cumsum(parts) - parts, parts)
    # The parts of a whole number differ by one at most, and add up to it.
    terms["coefficients"] = (terms["coefficients"] + numbers) // counts
    return replace(stage, **terms)


def repeats_words(stage: FixedStage) -> bool:
    """Whether some row has several terms on one word, whose sum may need more than 16 bits."""
    places = np.stack([stage.rows, stage.sources, stage.positions])
    return np.unique(places, axis=1).shape[1] < len(stage.rows)


def short_layers(weights: Ints) -> list[Ints]:
    """Return arrays of 16-bit weights that add up to these, each with fewer than the one before."""
    layers = [weights.clip(-LARGEST_SHORT, LARGEST_SHORT)]
    while (weights := weights - layers[-1]).any():
        layers.append(weights.clip(-LARGEST_SHORT, LARGEST_SHORT))
    return layers
