"""Integer graphs drawn directly, so that they reach the widths, shifts and shapes that no quantizer would choose."""

from dataclasses import replace

import numpy as np
from random_banks import bank_of

from fbgen.bands import Band
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.model import FixedGraph, FixedStage, word_range
from fbgen.fixed.reference import IntegerRunner
from fbgen.graph.loops import with_window_loops
from fbgen.verify.vectors import Vectors

WORDS = [(16, 16, 16, 13), (12, 16, 15, 4), (16, 24, 31, 32, 20), (8, 16, 32, 40, 48)]


def stage_of(name, kind, height, repeats, terms, widths, bits, shift, rounding="nearest"):
    """A stage from (row, source, position, coefficient), with the bounds that hold for any words of `widths`."""
    rows, sources, positions, weights = (
        np.array(sorted(terms, key=lambda term: term[0]), np.int64).reshape(-1, 4).T
    )
    bias = 1 << shift >> 1 if rounding != "floor" else 0
    peaks = [bias] * height
    for row, source, _, weight in terms:
        peaks[row] += abs(int(weight)) << ([*widths, bits][source] - 1)
    peak, even = max(peaks), rounding == "even" and shift > 0
    numbers = (
        shift,
        bias,
        even,
        bits,
        0,
        (peak >> shift) + 1,
        peak,
        (peak >> shift) + 1 >= 1 << (bits - 1),
    )
    return FixedStage(name, kind, height, repeats, rows, sources, positions, weights, *numbers)


def _positions(rng, shape, row, height, hop, length):
    if shape == "window":
        return [
            lane % hop - hop * lag
            for lag in range(length)
            for lane in [row if lag % 2 else -1 - row]
        ]
    if shape == "filter":
        return range(hop - 1, hop - 1 - 4 * length, -1)
    if shape == "dense":
        return range(hop)
    if shape == "blocks":
        return [(row // 4 * 4 + lane) % hop for lane in range(4)]
    return rng.integers(
        -hop * (length % 3), hop, 1 if shape == "route" else rng.integers(0, 1 + length)
    )


def _stage(rng, graph, bits, size, rounding):
    sizes, widths, number = graph.sizes, graph.widths, len(graph.sizes)
    sources = [number - 1, *rng.integers(0, number, rng.integers(0, 3) * rng.integers(2))]
    common = np.gcd.reduce([*(sizes[source] for source in sources), size or 0])
    repeats = int(rng.choice([n for n in range(1, common + 1) if common % n == 0] + [1]))
    height = size // repeats if size else int(rng.choice([1, 2, 3, 4, 8, 8, 11, 16, 40]))
    factor_bits = min(int(rng.choice([3, 10, 13, 16, 16, 24, 32, 40])), 54 - max(*widths, bits))
    terms = {}
    for source in dict.fromkeys(sources):
        shape, length = (
            rng.choice(["window", "filter", "dense", "blocks", "route", "sparse"]),
            rng.integers(1, 22),
        )
        style = rng.choice(["any", "any", "any", "mirrored", "shifts", "lowest"])
        for row in range(height):
            positions = sorted(
                {
                    int(at)
                    for at in _positions(rng, shape, row, height, sizes[source] // repeats, length)
                }
            )
            weights = rng.integers(1 - (1 << factor_bits - 1), 1 << factor_bits - 1, len(positions))
            if style == "mirrored":
                weights = weights // 2 + rng.choice([1, -1]) * (weights // 2)[::-1]
            elif style == "shifts":
                weights = rng.choice([1, -1], len(weights)) << rng.choice(
                    [0, factor_bits - 1], len(weights)
                )
            elif style == "lowest":
                weights[:] = -(1 << factor_bits - 1)
            terms |= {
                (row, source, at): weight
                for at, weight in zip(positions[-80:], weights, strict=False)
                if weight
            }
    listed = [(*key, weight) for key, weight in terms.items()]
    sums = stage_of("stage", "polyphase", height, repeats, listed, widths, 63, 0)
    noise = rng.integers(*word_range(widths[0]), (30, sizes[0]))
    level = np.abs(IntegerRunner(replace(graph, stages=(*graph.stages, sums)))(noise)).mean()
    shift = max(
        int(level).bit_length() - bits + int(rng.integers(1, 6)), 0
    )  # so that few words saturate, or none
    loops = rng.integers(8) == 0 and 2 < shift < 60 - bits
    partners = [min(row ^ 1, height - 1) for row in range(height)]  # rows feed back in pairs
    listed += [
        (row, number, partners[row] - height, 1 - (1 << shift - 1))
        for row in range(height)
        if loops
    ]
    kind = "recursive" if loops else "polyphase"
    stage = stage_of("stage", kind, height, repeats, listed, widths, bits, shift, rounding)
    if loops or len(stage.reads) != 1:
        return stage
    return with_window_loops(stage, graph.hop(stage, *stage.reads), stage.rows, stage.positions)


def _graph(rng, input_size, input_bits, output_size, output_bits, choices, rounding):
    graph, count = FixedGraph(input_size, (), input_bits, 0), rng.integers(1, 5)
    for number in range(1, count + 1):
        bits, size = (
            (output_bits, output_size) if number == count else (int(rng.choice(choices)), None)
        )
        graph = replace(graph, stages=(*graph.stages, _stage(rng, graph, bits, size, rounding)))
    return graph


def fixed_of(analysis, synthesis, name="drawn"):
    """A bank of one band around integer graphs."""
    period, words = (
        (analysis.input_size, analysis.output_size)
        if analysis
        else (synthesis.output_size, synthesis.input_size)
    )
    bits = analysis.input_bits if analysis else synthesis.output_bits
    linear = (graph and graph.linear() for graph in (analysis, synthesis))
    bank = bank_of(*linear, (Band(0, 1, 0, 1, words),), name=name, input_bits=bits)
    assert bank.period == period
    return FixedBank(bank, analysis, synthesis, np.ones(1))


def drawn_fixed(seed):
    rng = np.random.default_rng(seed)
    choices, rounding = WORDS[seed % len(WORDS)], ["nearest", "even", "floor"][seed % 3]
    period, words = (int(size) for size in rng.choice([1, 2, 5, 8, 8, 12, 16, 36, 130], 2))
    sample_bits, word_bits = int(np.clip(rng.choice(choices), 8, 32)), int(rng.choice(choices))
    analysis = _graph(rng, period, sample_bits, words, word_bits, choices, rounding)
    return fixed_of(analysis, _graph(rng, words, word_bits, period, sample_bits, choices, rounding))


def harsh_vectors(fixed, frames=100):
    """Small words, noise, both rails, and the extremes of the C type."""
    vectors = []
    for direction, graph in fixed.graphs.items():
        rng, shape = np.random.default_rng(0), (frames, graph.input_size)
        lowest, highest = word_range(graph.input_bits)
        beyond = word_range(next(bits for bits in (16, 32, 64) if bits >= graph.input_bits))
        parts = [
            rng.integers(-3, 4, shape),
            rng.integers(lowest, highest, shape),
            np.full(shape, lowest),
        ]
        inputs = np.concatenate([*parts, rng.choice([lowest, highest, *beyond], shape)])
        vectors.append(Vectors(direction, inputs, fixed.runner(direction)(inputs), (("harsh", 0),)))
    return vectors
