"""Feedback loops: the groups of rows of a recursive stage that read each other's earlier words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from fbgen.arrays import Array, Complexes, Floats, Ints
from fbgen.graph.model import Graph, Stage

_LEAST_RADIUS = 1e-3  # keeps the logarithm of a pole at the origin finite
# Of the basis of a single mode. It is larger for poles that nearly coincide, and multiplies round-off.
_WORST_CONDITION = 16


class _Modes(NamedTuple):
    """A transition matrix in upper triangular form, and the real matrices to and from its basis.

    Those have a row for each of the loop's rows, and columns for each mode's real and imaginary part.
    """

    triangle: Complexes
    from_sums: Floats
    to_words: Floats


@dataclass(frozen=True, eq=False)
class FeedbackLoop:
    """`weights[d, i, j]` weighs, in row `rows[i]`, row `rows[j]` of `d + 1` ticks before."""

    rows: Ints
    weights: Array

    @property
    def order(self) -> int:
        """The words of state."""
        return len(self.weights) * len(self.rows)

    @cached_property
    def transposed(self) -> FeedbackLoop:
        """The adjoint loop, on the same rows."""
        return FeedbackLoop(self.rows, self.weights.transpose(0, 2, 1))

    @cached_property
    def _transition(self) -> Floats:
        """The block companion matrix, whose state holds the newest words first."""
        matrix = np.eye(self.order, k=-len(self.rows))
        matrix[: len(self.rows)] = np.hstack(list(self.weights))
        return matrix

    @cached_property
    def radius(self) -> float:
        """The magnitude of the largest pole, by tick."""
        return float(np.abs(np.linalg.eigvals(self._transition)).max())

    @cached_property
    def time_constant(self) -> float:
        """The ticks in which the slowest mode decays by the factor e."""
        return -1 / math.log(max(self.radius, _LEAST_RADIUS)) if self.radius < 1 else math.inf

    def at_rest(self, batch: int) -> Array:
        """The state that `filter` starts from."""
        if len(self.rows) == 1:
            return np.zeros((self.order, batch))
        return np.zeros((len(self._modes.triangle), batch), complex)

    def filter(self, sums: Floats, state: Array) -> Floats:
        """The words for feed-forward sums of (row, tick, batch). `state` is updated in place."""
        from scipy.signal import lfilter  # slow to import, and few graphs have feedback

        if len(self.rows) == 1:
            words, state[:] = lfilter([1.0], self._denominator, sums[0], axis=0, zi=state)
            return words[None]
        # One first-order recursion for each mode. A polynomial denominator would lose poles near 1.
        triangle, from_sums, to_words = self._modes
        modes = (sums.reshape(len(sums), -1).T @ from_sums).view(complex)
        modes = modes.reshape(*sums.shape[1:], len(triangle))
        before = state.copy()
        for i in reversed(range(len(triangle))):
            own, pole = modes[:, :, i], triangle[i, i]
            for j in range(i + 1, len(triangle)):
                own[0] += triangle[i, j] * before[j]
                own[1:] += triangle[i, j] * modes[:-1, :, j]
            own[:] = lfilter([1.0], [1, -pole], own, axis=0, zi=pole * before[i : i + 1])[0]
        state[:] = modes[-1].T
        return (to_words @ modes.reshape(-1, len(triangle)).view(float).T).reshape(sums.shape)

    @cached_property
    def _denominator(self) -> Floats:
        return np.r_[1, -self.weights.ravel()]

    @cached_property
    def _modes(self) -> _Modes:
        """The loop in its Schur basis.

        The two parts of one complex mode hold the whole state of a resonator, which halves its work.
        """
        triangle, basis = linalg.schur(self._transition, output="complex")
        from_sums = np.ascontiguousarray(basis[: len(self.rows)].conj()).view(float)
        last = from_sums[:, -2:]
        if self.order == 2 and triangle[1, 1].imag and np.linalg.cond(last) < _WORST_CONDITION:
            return _Modes(triangle[1:, 1:], last, np.linalg.inv(last.T))
        return _Modes(triangle, from_sums, from_sums)


def loops_by_signal(graph: Graph[Stage]) -> list[tuple[FeedbackLoop, ...]]:
    return [(), *(feedback_loops(stage, number) for number, stage in enumerate(graph.stages, 1))]


def feedback_loops(stage: Stage, number: int) -> tuple[FeedbackLoop, ...]:
    """The loops of the stage that writes signal `number`. Rows without feedback are in none."""
    own = stage.sources == number
    if not own.any():
        return ()
    arrays = stage.rows, stage.positions, stage.coefficients
    terms = (tuple(array[own].tolist()) for array in arrays)
    return _loops(stage.height, stage.coefficients.dtype, *terms)


@lru_cache(maxsize=1024)  # a search for word lengths asks for the same stages again and again
def _loops(height: int, dtype: np.dtype, *terms: tuple[float, ...]) -> tuple[FeedbackLoop, ...]:
    rows, positions, coefficients = map(np.array, terms)
    ticks, lanes = np.divmod(positions, height)
    links = sparse.coo_array((np.ones(len(rows)), (rows, lanes)), (height, height))
    groups = connected_components(links, directed=False)[1]
    found = []
    for group in np.unique(groups[rows]):
        members, own = np.flatnonzero(groups == group), groups[rows] == group
        weights = np.zeros((-ticks[own].min(), len(members), len(members)), dtype)
        readers, read = np.searchsorted(members, [rows[own], lanes[own]])
        places = -1 - ticks[own], readers, read
        np.add.at(weights, places, coefficients[own])
        found.append(FeedbackLoop(members, weights))
    return tuple(found)
