"""The inputs on which emitted code is compared with the reference."""

import math
from collections.abc import Iterator

import numpy as np

from fbgen.arrays import Array, Ints
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.chain import joined
from fbgen.fixed.model import FixedGraph, word_range
from fbgen.fixed.worst import worst_inputs
from fbgen.graph.model import Direction
from fbgen.graph.response import memory_frames
from fbgen.verify.vectors import Vectors

Stimulus = tuple[str, Array]

_WORDS = 1024  # of each broadband stimulus, at least
_IMPULSE_WORDS = 16384  # beyond this, the impulses' responses overlap


def make_vectors(fixed: FixedBank, pcm: Ints | None = None) -> list[Vectors]:
    """One stream for each direction. Synthesis gets all that analysis gives, and then words that no analysis would."""
    vectors: list[Vectors] = []
    for direction, graph in fixed.graphs.items():
        memory = memory_frames(graph.linear(), floor=1e-2)
        stimuli: list[Stimulus] = []
        if direction == "analysis":
            stimuli += [*_impulses(graph, memory), *_audio(graph, memory), *_extremes(graph, memory)]
            stimuli += _worst(joined(fixed), "worst case")
            if pcm is not None and len(pcm):
                stimuli.append(("the input file", pcm))
        else:
            if vectors:
                starts = [start for _, start in vectors[0].stimuli]
                parts = np.split(vectors[0].expected, starts[1:])
                stimuli += zip((name for name, _ in vectors[0].stimuli), parts, strict=True)
            else:
                stimuli += [*_impulses(graph, memory), *_audio(graph, memory)]
            stimuli += [(f"subbands: {name}", words) for name, words in _extremes(graph, memory)]
            stimuli += _worst(graph, "subbands: worst case")
        stimuli.append(("silence", np.zeros(memory * graph.input_size)))
        vectors.append(_vectors(fixed, direction, stimuli))
    return vectors


def _vectors(fixed: FixedBank, direction: Direction, stimuli: list[Stimulus]) -> Vectors:
    size = fixed.graphs[direction].input_size
    parts = [
        np.pad(np.ravel(words), (0, -np.size(words) % size)).astype(np.int64).reshape(-1, size) for _, words in stimuli
    ]
    starts = np.cumsum([0, *map(len, parts[:-1])]).tolist()
    inputs = np.concatenate(parts)
    names = tuple(zip((name for name, _ in stimuli), starts, strict=True))
    return Vectors(direction, inputs, fixed.runner(direction)(inputs), names)


def _impulses(graph: FixedGraph, memory: int) -> Iterator[Stimulus]:
    size = graph.input_size
    spacing = max(min(memory * size, _IMPULSE_WORDS // size), 2)
    while math.gcd(spacing, size) > 1:  # so that the phase moves on
        spacing += 1
    words = np.zeros(size * spacing)
    words[::spacing] = np.resize(word_range(graph.input_bits)[::-1], size)
    yield "an impulse at every phase", words


def _audio(graph: FixedGraph, memory: int) -> Iterator[Stimulus]:
    lowest, highest = word_range(graph.input_bits)
    count = max(_WORDS, memory * graph.input_size)
    rng = np.random.default_rng(1)
    yield "noise", rng.integers(lowest // 2, highest // 2, count)
    yield "a sweep", np.rint(highest * np.sin(np.pi * np.arange(count) ** 2 / (2 * count)))
    yield "a few steps around zero", rng.integers(-2, 3, count // 2)


def _extremes(graph: FixedGraph, memory: int) -> Iterator[Stimulus]:
    lowest, highest = word_range(graph.input_bits)
    count = memory * graph.input_size
    rng = np.random.default_rng(2)
    yield "the upper rail", np.full(count, highest)
    yield "the lower rail", np.full(count, lowest)
    yield "both rails in turn", np.resize([highest, lowest], count)
    yield "full-scale noise", rng.integers(lowest, highest + 1, max(count, _WORDS // 2))
    if graph.input_bits % 8:
        least, most = word_range(graph.input_bits + -graph.input_bits % 8)
        yield "values beyond the word length", rng.choice([least, lowest - 1, -1, 0, highest + 1, most], count)


def _worst(graph: FixedGraph, title: str) -> Iterator[Stimulus]:
    """Each stage's worst case, in both polarities."""
    seen = set()
    for stage, words in zip(graph.stages, worst_inputs(graph), strict=True):
        if words.tobytes() not in seen:
            seen.add(words.tobytes())
            yield f"{title} of {stage.name}", np.concatenate([words, ~words])
