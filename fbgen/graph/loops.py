"""The loops of a stage: which rows and operands belong together, as affine functions of a few counters.

A stage's terms alone define its arithmetic. Its loops say how those terms repeat, so that a back
end can store one loop body and a table of coefficients instead of every term.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from fbgen.arrays import Array, Ints

if TYPE_CHECKING:
    from fbgen.graph.model import Stage

_StageT = TypeVar("_StageT", bound="Stage")
Address = tuple[int, ...]  # its value when all counters are 0, then its stride for each counter

# A window that needs more loops gets none: each is more code, and its rows are then too unlike.
_MOST_WINDOW_LOOPS = 6
# A window's loop is grown from up to this many rows, to keep the longest.
_SEEDS = 12


@dataclass(frozen=True)
class Loop:
    """A nest of counters, outermost first, around a body that maps a few operands to a few results.

    Each iteration reads the positions `reads` of the stage's only source, and gives the rows
    `writes`. It may read positions on which the stage has no term, such as a window's zero taps.
    """

    counts: tuple[int, ...]
    writes: tuple[Address, ...]
    reads: tuple[Address, ...]

    @property
    def rows(self) -> Ints:
        """Shape `(*counts, results)`."""
        return _evaluate(self.writes, self.counts)

    @property
    def positions(self) -> Ints:
        """Shape `(*counts, operands)`."""
        return _evaluate(self.reads, self.counts)

    def blocks(self, stage: "Stage") -> Array:
        """The stage's coefficients as a matrix for each iteration: shape `(*counts, results, operands)`."""
        blocks = coefficient_blocks(stage, self.rows, self.positions)
        return blocks.reshape(*self.counts, *blocks.shape[1:])


def coefficient_blocks(stage: "Stage", rows: Ints, positions: Ints) -> Array:
    """The coefficients of these rows at these positions, as (iterations, results, operands)."""
    rows, positions = (array.reshape(-1, array.shape[-1]) for array in (rows, positions))
    oldest = stage.positions.min(initial=positions.min())
    span = stage.positions.max(initial=positions.max()) - oldest + 1
    # A last key above all others stands for the terms that the stage lacks.
    keys = np.r_[stage.rows * span + stage.positions - oldest, np.iinfo(np.int64).max]
    order = np.argsort(keys)
    wanted = rows[:, :, None] * span + positions[:, None, :] - oldest
    terms = order[np.searchsorted(keys[order], wanted)]
    return np.where(keys[terms] == wanted, np.r_[stage.coefficients, 0][terms], 0)


def _evaluate(addresses: tuple[Address, ...], counts: tuple[int, ...]) -> Ints:
    table = np.array(addresses, np.int64)
    counters = np.moveaxis(np.indices(counts), 0, -1)
    return table[:, 0] + counters @ table[:, 1:].T


def affine_loops(rows: Ints, positions: Ints) -> Iterator[Loop]:
    """Loops that visit these rows and positions, which are shaped as `Loop.rows` and `Loop.positions`.

    If no one nest does, each run of iterations with constant strides becomes a loop.
    """
    whole = _fitted(rows, positions)
    if np.array_equal(whole.rows, rows) and np.array_equal(whole.positions, positions):
        yield whole
        return
    rows, positions = (array.reshape(-1, array.shape[-1]) for array in (rows, positions))
    strides = np.diff(np.hstack([rows, positions]), axis=0)
    start = 0
    while start < len(rows):
        end = start + 1
        while end < len(rows) and np.array_equal(strides[end - 1], strides[start]):
            end += 1
        yield _fitted(rows[start:end], positions[start:end])
        start = end


def with_window_loops(stage: _StageT, hop: int, rows: Ints, positions: Ints) -> _StageT:
    """The stage with loops that visit these taps, unless it has several terms on one of them."""
    looped = replace(stage, loops=_window_loops(stage.height, hop, rows, positions))
    return stage if loop_fault(looped) else looped


def _window_loops(height: int, hop: int, rows: Ints, positions: Ints) -> tuple[Loop, ...]:
    """Loops that visit a window's taps, one row an iteration; none if it takes too many.

    A loop takes every row, or every other one, as where rows are the parts of complex words. A row
    with fewer taps joins it with zeros for the others.
    """
    taps: list[set[int]] = [set() for _ in range(height)]
    for row, position in zip(rows.tolist(), positions.tolist(), strict=True):
        taps[row].add(position)
    free, loops = set(range(height)), list[Loop]()

    def fits(row: int, reads: Ints) -> bool:
        words = set(reads.tolist())
        return row in free and max(words) < hop and len(words) == len(reads) and words >= taps[row]

    def grown(seed: int, step: int) -> Loop:
        """The longest loop through two rows."""
        model = np.array(sorted(taps[seed]) or [hop - 1])
        alike = seed + step in free and len(taps[seed + step]) == len(taps[seed]) > 0
        strides = sorted(taps[seed + step]) - model if alike else 0 * model
        first = last = 0
        while fits(seed + (first - 1) * step, model + (first - 1) * strides):
            first -= 1
        while fits(seed + (last + 1) * step, model + (last + 1) * strides):
            last += 1
        reads = zip((model + first * strides).tolist(), strides.tolist(), strict=True)
        return Loop((last - first + 1,), ((seed + first * step, step),), tuple(reads))

    while free and len(loops) < _MOST_WINDOW_LOOPS:
        most = max(len(taps[row]) for row in free)
        full = [row for row in sorted(free) if len(taps[row]) == most]
        best = Loop((0,), (), ())
        for seed in full[:: -(-len(full) // _SEEDS)]:
            if not best.writes or seed not in best.rows:
                best = max(best, grown(seed, 1), grown(seed, 2), key=lambda loop: loop.counts)
        loops.append(best)
        free -= set(best.rows.ravel().tolist())
    return () if free else tuple(loops)


def _fitted(rows: Ints, positions: Ints) -> Loop:
    """The loop that agrees with the first step of each counter."""
    counts = rows.shape[:-1]

    def addresses(values: Ints) -> tuple[Address, ...]:
        origin = (0,) * len(counts)
        steps = np.diag(np.minimum(counts, 2) - 1)
        columns = [values[origin], *(values[tuple(step)] - values[origin] for step in steps)]
        return tuple(map(tuple, np.transpose(columns).tolist()))

    return Loop(counts, addresses(rows), addresses(positions))


def loop_fault(stage: "Stage") -> str | None:
    """Why a stage's loops do not describe its terms, if they do not."""
    if not stage.loops:
        return None
    for loop in stage.loops:
        addresses = (*loop.writes, *loop.reads)
        if not (loop.counts and loop.writes and loop.reads) or min(loop.counts) < 1:
            return "has an empty loop"
        if any(len(address) != len(loop.counts) + 1 for address in addresses):
            return "has a loop whose strides do not match its counters"
    written = sum(np.prod(loop.counts, dtype=object) * len(loop.writes) for loop in stage.loops)
    if written != stage.height or len(stage.reads) > 1:
        return "has loops that do not fit its rows, or more than one source"
    rows = np.concatenate([loop.rows.ravel() for loop in stage.loops])
    if not np.array_equal(np.sort(rows), np.arange(stage.height)):
        return "has loops that do not write each row once"
    if stage.kind == "polyphase" and any(
        len(loop.counts) > 1 or len(loop.writes) > 1 for loop in stage.loops
    ):
        return "is a window, but has a loop that does not give one row an iteration"
    if sum(np.count_nonzero(loop.blocks(stage)) for loop in stage.loops) != len(stage.rows):
        return "has terms outside its loops"
    return None
