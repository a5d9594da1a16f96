"""Mixed-integer linear programs, written with ordinary operators and solved by SciPy's HiGHS."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from tempfile import TemporaryFile

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from fbgen.arrays import Floats

# The solver stops this near the optimum, as a share of it for each switch. So it is all but exact
# where a few choices decide the cost, and quick where many do. A limit on time would make designs
# differ from run to run.
_GAP_A_SWITCH = 1e-4
_STDOUT_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Linear:
    """A constant plus weighted variables, which are known by their index."""

    weights: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0

    def __add__(self, other: Linear | float) -> Linear:
        if not isinstance(other, Linear):
            return Linear(self.weights, self.constant + other)
        weights = dict(self.weights)
        for index, weight in other.weights.items():
            weights[index] = weights.get(index, 0.0) + weight
        return Linear(weights, self.constant + other.constant)

    def __mul__(self, factor: float) -> Linear:
        weights = {index: weight * factor for index, weight in self.weights.items()}
        return Linear(weights, self.constant * factor)

    def __sub__(self, other: Linear | float) -> Linear:
        return self + other * -1

    def at(self, solution: Floats) -> float:
        return self.constant + sum(weight * solution[i] for i, weight in self.weights.items())


class IntegerProgram:
    def __init__(self) -> None:
        self._variables: list[tuple[float, float, bool]] = []
        self._not_positive: list[Linear] = []

    def variable(self, low: float = -np.inf, high: float = np.inf) -> Linear:
        self._variables.append((low, high, False))
        return Linear({len(self._variables) - 1: 1.0})

    def switch(self) -> Linear:
        """Return a new variable that is 0 or 1."""
        self._variables.append((0, 1, True))
        return Linear({len(self._variables) - 1: 1.0})

    def at_most(self, smaller: Linear, larger: Linear | float) -> None:
        self._not_positive.append(smaller - larger)

    def equal(self, one: Linear, other: Linear | float) -> None:
        self._not_positive += [one - other, (one - other) * -1]

    def minimise(self, objective: Linear, switches_of: Floats | None = None) -> Floats | None:
        """Return the values of the variables, or None if no solution was found.

        `switches_of` is a solution of a program that began as this one did. Its switches are kept.
        """
        low, high, whole = np.array(self._variables).T
        switches, gap = np.flatnonzero(whole), _GAP_A_SWITCH * whole.sum()
        costs = np.zeros(len(low))
        costs[list(objective.weights)] = list(objective.weights.values())
        constraints = self._constraints()

        def solved(lowest: Floats, integrality: Floats) -> Floats | None:
            rules = {"bounds": Bounds(lowest, high), "constraints": constraints}
            options = {"mip_rel_gap": gap, "node_limit": 20}
            with _without_solver_output():
                return milp(costs, integrality=integrality, options=options, **rules).x

        if switches_of is not None:
            low[switches] = high[switches] = np.rint(switches_of[switches])
            return solved(low, whole)
        # No solution beats that with fractional switches, and in a long cascade it sets most of
        # them. Setting the rest is far quicker than the whole program, and often within the gap.
        if (relaxed := solved(low, np.zeros(len(low)))) is None:
            return None
        near = solved(np.where(whole * relaxed > 1 - 1e-6, 1, low), whole)
        if near is not None and costs @ (near - relaxed) <= gap * abs(costs @ near):
            return near
        return solved(low, whole)

    def _constraints(self) -> LinearConstraint:
        entries = [
            (row, index, weight)
            for row, each in enumerate(self._not_positive)
            for index, weight in each.weights.items()
        ]
        rows, columns, weights = zip(*entries, strict=True)
        places = np.array([rows, columns], np.int32)  # SciPy 1.13 passes no wider ones to HiGHS
        shape = len(self._not_positive), len(self._variables)
        matrix = sparse.csc_array((weights, tuple(places)), shape)
        return LinearConstraint(matrix, ub=[-each.constant for each in self._not_positive])


@contextmanager
def _without_solver_output() -> Iterator[None]:
    """Drop a line of debugging that HiGHS 1.12 prints from C++ whatever its options say.

    Whatever other threads print meanwhile is passed on afterwards.
    """
    with _STDOUT_LOCK, TemporaryFile() as held:
        try:
            stdout = os.dup(1)
        except OSError:  # the process has no standard output
            yield
            return
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(stdout, 1)
            held.seek(0)
            with os.fdopen(stdout, "wb") as restored:
                restored.writelines(line for line in held if not line.startswith(b"HighsMip"))
