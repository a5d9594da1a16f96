"""Inputs that drive each signal to its bound: full scale, with the signs of its response reversed in time."""

import numpy as np

from fbgen.arrays import Ints
from fbgen.fixed.model import FixedGraph, word_range
from fbgen.graph.response import impulse_responses, memory_frames


def worst_inputs(graph: FixedGraph) -> list[Ints]:
    """For each stage, frames of input that bring its word with the largest l1 norm to a peak in the last one."""
    linear = graph.linear()
    frames = memory_frames(linear, floor=1e-4)
    norms = [np.zeros(size) for size in graph.sizes]
    for signals in impulse_responses(linear, frames=frames):
        for norm, response in zip(norms, signals, strict=True):
            norm += np.abs(response).sum(axis=(0, 2))
    words = [int(np.argmax(norm)) for norm in norms]
    parts = [
        [response[:, word].copy() for response, word in zip(signals, words, strict=True)]
        for signals in impulse_responses(linear, frames=frames)
    ]
    lowest, highest = word_range(graph.input_bits)
    inputs = []
    for batches in list(zip(*parts, strict=True))[1:]:
        response = np.hstack(batches)
        response = response[: np.flatnonzero(response.any(axis=1)).max(initial=0) + 1][::-1]
        inputs.append(np.where(response < 0, lowest, highest))
    return inputs
