"""Roundings that are not independent noise.

Synthesis rebuilds words that analysis once stored, and in the end the input samples. Such a sum
lies close to an integer, so rounding it removes small errors instead of adding to them.
"""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy.special import ndtr

from fbgen.arrays import Floats
from fbgen.fixed.model import FixedGraph
from fbgen.fixed.norms import Norms
from fbgen.graph.model import Graph
from fbgen.graph.response import impulse_responses

_MOST_WORDS = 256  # a frame; in a larger stage the correction costs more time than it saves bits
_LEVELS = np.arange(-8, 9)[:, None]  # the integers that a Gaussian of variance below 1 reaches
_WHOLE = 0.01  # a gain this near an integer counts as one


def rounded_gaussian(mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the means of `round(u)`, its square and its derivative, for Gaussian `u` of variance below 1."""
    deviation = np.sqrt(np.maximum(variance, 1e-30))
    levels = np.round(mean) + _LEVELS
    distance = np.abs(levels - mean)
    chances = ndtr((0.5 - distance) / deviation) - ndtr((-0.5 - distance) / deviation)
    steps = (levels + 0.5 - mean) / deviation
    slope = np.exp(-(steps**2) / 2).sum(axis=0) / np.sqrt(2 * np.pi) / deviation
    return (levels * chances).sum(axis=0), (levels**2 * chances).sum(axis=0), slope


def variance_before_rounding(power: float) -> float:
    """Return the variance of a Gaussian `u` of mean 0 for which `round(u)` has that power."""
    variances, powers = _rounded_powers()
    if power >= powers[-1]:
        return power - (powers[-1] - variances[-1])
    return float(np.interp(np.log(power), np.log(powers), variances))


@cache
def _rounded_powers() -> tuple[Floats, Floats]:
    variances = np.geomspace(1e-3, 1, 400)
    return variances, rounded_gaussian(np.zeros(len(variances)), variances)[1]


def corrected_moments(
    graph: FixedGraph,
    norms: Sequence[Norms],
    moments: list[Floats],
    numbers: Iterable[int],
    split: int,
    power: float,
) -> list[Floats]:
    """Return the mean and variance of each stage's rounding, corrected in the stages `numbers`.

    `power` is the variance of the bank's input.
    """
    moments = list(moments)
    for number in sorted(numbers):
        if not moments[number - 1][1] or graph.sizes[number] > _MOST_WORDS:
            continue
        if (source := _rebuilt_signal(graph, norms, number, split)) is not None:
            moments[number - 1] = _corrected(graph, norms, moments, source, number, power)
    return moments


def _rebuilt_signal(
    graph: FixedGraph, norms: Sequence[Norms], number: int, split: int
) -> int | None:
    """Return the signal of analysis whose words a signal of synthesis rebuilds, times whole numbers."""
    points = graph.points
    for source in range(split - 1, 0, -1):
        gains = norms[source].l1[number] * 2.0 ** (points[number] - points[source])
        if np.mean((gains > 0.5) & (np.abs(gains - np.round(gains)) < _WHOLE)) >= 0.5:
            return source
    return None


def _corrected(
    graph: FixedGraph,
    norms: Sequence[Norms],
    moments: list[Floats],
    source: int,
    number: int,
    power: float,
) -> Floats:
    """Return the mean and variance that rounding adds to signal `number`, which rebuilds `source`.

    The variance is negative where rounding removes more error than it adds.
    """
    scale = 2.0 ** graph.points[number]
    mean = variance = np.zeros(graph.sizes[number])
    for between in range(source + 1, number):
        mean = mean + norms[between].mean[number] * moments[between - 1][0] * scale
        variance = variance + norms[between].power[number] * moments[between - 1][1] * scale**2
    if variance.min() >= 1:  # the roundings in between already hide the integer
        return moments[number - 1]

    batches = impulse_responses(Graph(graph.input_size, graph.linear().stages[:number]), source)
    weights = (
        np.concatenate([signals[number] for signals in batches], axis=2)
        * scale
        / 2.0 ** graph.points[source]
    )
    source_powers = norms[0].power[source] * power * 4.0 ** graph.points[source]
    whole = (np.round(weights) ** 2).sum(axis=0) @ source_powers
    variance = variance + ((weights - np.round(weights)) ** 2).sum(axis=0) @ source_powers
    is_close = (variance < 1) & np.isclose(
        whole, norms[0].power[number] * power * scale**2, rtol=_WHOLE
    )
    own_mean, own_variance = moments[number - 1] * [scale, scale**2]
    first, second, _ = rounded_gaussian(mean + own_mean, variance)
    added = (
        np.where(is_close, first - mean, own_mean),
        np.where(is_close, second - first**2 - variance, own_variance),
    )
    return np.mean(added, axis=1) / [scale, scale**2]
