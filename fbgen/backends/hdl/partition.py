"""Shares rows among engines, with as few multipliers as the clocks allow.

An engine works on one row at a time and takes one term a clock on each of its lanes. Rows are put in an order and
cut into runs, one an engine; the cheapest cut is a shortest path.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fbgen.arrays import Ints
from fbgen.backends.hdl.rows import Row

# Relative costs. A multiplier is dear enough that a few ports or one more engine are spent to save one.
_MULTIPLIER, _PORT, _ENGINE = 1000, 70, 250


class Shape(NamedTuple):
    """Lanes that multiply, whether those may add two words first, and lanes that only shift."""

    multipliers: int
    paired: bool
    shifters: int

    @property
    def cost(self) -> int:
        return _ENGINE + self.multipliers * (_MULTIPLIER + _PORT * (1 + self.paired)) + self.shifters * _PORT


class Share(NamedTuple):
    shape: Shape
    rows: Sequence[Row]


def total_cost(shares: Sequence[Share]) -> int:
    return sum(share.shape.cost for share in shares)


def row_clocks(shape: Shape, counts: Ints) -> Ints:
    """The clocks that rows with these `term_counts` take on an engine; very many where they cannot run."""
    products, shifts = counts[int(shape.paired)], counts[2]
    multiplying = -(-products // shape.multipliers) if shape.multipliers else np.where(products, 2**40, 0)
    return np.maximum(multiplying, -(-(products + shifts) // (shape.multipliers + shape.shifters)))


def term_counts(rows: Sequence[Row]) -> Ints:
    """For each row: its products, its products when pairs are added first, and its shifts."""
    counts = [
        (len(row.terms) - len(row.shifts), sum((len(group) + 1) // 2 for group in row.groups), len(row.shifts))
        for row in rows
    ]
    return np.array(counts, np.int64).reshape(-1, 3).T


def partition(rows: Sequence[Row], clocks: int, loop_clocks: int) -> list[Share]:
    """No engine gets more than `clocks` of work, and no row of a feedback loop takes more than `loop_clocks`."""
    if not rows:
        return []
    counts = term_counts(rows)
    limits = np.array([min(clocks, loop_clocks) if row.loop else clocks for row in rows])
    single = Shape(1, False, 0)
    if (needs := row_clocks(single, counts)).sum() <= clocks and np.all(needs <= limits):
        return [Share(single, rows)]
    shapes = _shapes(counts)
    orders = [np.arange(len(rows)), np.argsort(counts[1] == 0, kind="stable"), np.lexsort((counts[2], -counts[1]))]
    cuts = [_cut([rows[i] for i in order], counts[:, order], limits[order], shapes, clocks) for order in orders]
    return min(cuts, key=total_cost)


def _shapes(counts: Ints) -> list[Shape]:
    def lanes(most: int, exact: int) -> list[int]:
        return sorted({*range(min(most, exact) + 1), *np.ceil(np.geomspace(1, max(most, 1), exact)).astype(int), most})

    pairing = (False, True) if np.any(counts[0] != counts[1]) else (False,)
    every = product(lanes(int(counts[0].max()), 48), pairing, lanes(int(counts[2].max()), 4))
    return [Shape(int(many), paired, int(more)) for many, paired, more in every if many or (more and not paired)]


def _cut(rows: list[Row], counts: Ints, limits: Ints, shapes: list[Shape], clocks: int) -> list[Share]:
    reach = np.empty((len(rows), len(shapes)), np.int32)
    for index, shape in enumerate(shapes):
        needs = row_clocks(shape, counts)
        ends = np.r_[0, np.cumsum(np.where(needs <= limits, needs, clocks + 1))]
        reach[:, index] = np.searchsorted(ends, ends[:-1] + clocks, "right") - 1
    costs = np.array([shape.cost for shape in shapes])
    remaining, best = np.r_[np.full(len(rows), np.inf), 0], np.zeros(len(rows), int)
    for start in reversed(range(len(rows))):
        totals = costs + remaining[reach[start]]
        best[start] = totals.argmin()
        remaining[start] = totals[best[start]]
    shares, start = [], 0
    while start < len(rows):
        end = reach[start, best[start]]
        shares.append(Share(shapes[best[start]], rows[start:end]))
        start = end
    return shares
