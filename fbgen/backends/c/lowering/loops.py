"""Lowers stages that have loops: the passes of a transform, and windows.

The stages of one pass share their loops, so that only the last one's words are stored.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fbgen.arrays import Ints
from fbgen.backends.c.form.nests import SUMS, Access, Nest, Result, Step, Value
from fbgen.backends.c.lowering.layout import Placed
from fbgen.backends.c.lowering.program import CProgram
from fbgen.graph.loops import Address, Loop, affine_loops, coefficient_blocks

# A pass has at most its twiddles and the three stages of an odd radix.
_MOST_STEPS = 4

# The positions that a pass reads, then each stage's rows, all shaped (*counts, words).
_Body = list[Ints]


def joins(program: CProgram, group: Sequence[int], signal: int) -> bool:
    """Whether a stage can run in the loops of the stages before, which then store no word."""
    last, stage = group[-1], program.stage(signal)
    private = program.readers[last] == [signal] and not program.histories[last]
    in_step = program.stage(last).repeats == stage.repeats
    if not (stage.loops and private and in_step) or program.overlap_adds(signal):
        return False
    if last == 1 and program.input_in_order:  # the caller's subbands are clamped as they are loaded
        return program.direction == "synthesis"
    looped = [n for n in group if program.stage(n).loops]
    if last not in looped or program.overlap_adds(last) or len(looped) >= _MOST_STEPS:
        return False
    return _bodies(program, [*looped, signal]) is not None


def nests(placed: Placed, group: Sequence[int], by_lag: bool) -> list[Nest]:
    """Return the loops of stages that `joins` accepts.

    `by_lag` puts the partial sums of adjacent rows side by side, as vectors need them.
    """
    program, last = placed.program, group[-1]
    if program.overlap_adds(last):
        return [_overlap_add(program, last, loop, by_lag) for loop in program.stage(last).loops]
    bodies = _bodies(program, [signal for signal in group if program.stage(signal).loops]) or ()
    return [nest for body in bodies for nest in _fitted(placed, group, body)]


def _bodies(program: CProgram, signals: Sequence[int]) -> list[_Body] | None:
    """Return None unless every iteration of a stage reads just what one of the stage before gave."""
    bodies = [[loop.positions, loop.rows] for loop in program.stage(signals[0]).loops]
    for stage in map(program.stage, signals[1:]):
        reads = [tuple(words) for loop in stage.loops for words in _flat(loop.positions).tolist()]
        writes = [words for loop in stage.loops for words in _flat(loop.rows).tolist()]
        if len(reads) != sum(len(_flat(body[0])) for body in bodies):
            return None
        successors = dict(zip(reads, writes, strict=True))
        for body in bodies:
            following = [successors.get(tuple(words), []) for words in _flat(body[-1]).tolist()]
            if not all(following) or len(set(map(len, following))) > 1:
                return None
            body.append(np.reshape(following, (*body[-1].shape[:-1], -1)))
    return bodies


def _fitted(placed: Placed, group: Sequence[int], body: _Body) -> Iterator[Nest]:
    """Yield one body's nests: several where its stores are affine only in parts."""
    program, words = placed.program, body[0].shape[-1]
    [source] = program.stage(group[0]).reads
    looped = [signal for signal in group if program.stage(signal).loops]
    weights = {
        signal: coefficient_blocks(program.stage(signal), body[n + 1], body[n])
        for n, signal in enumerate(looped)
    }
    if group[0] not in looped and program.stage(1).saturates:  # the input's clamp is a first step
        identities = np.tile(np.eye(words, dtype=np.int64), (len(_flat(body[0])), 1, 1))
        weights = {1: identities, **weights}
    addresses, positions = placed.layouts[group[-1]].address(body[-1]), body[0]
    if positions.ndim > 3:  # it has more than two counters
        addresses, positions = _flat(addresses), _flat(positions)
    paired, done = all(one.shape[-1] % 2 == 0 for one in body), 0
    for loop in affine_loops(addresses, positions):
        outer, inner = (1, *loop.counts)[-2:]
        operands: tuple[Value, ...] = tuple(_access(source, address) for address in loop.reads)
        steps: list[Step] = []
        for signal, blocks in weights.items():
            own = blocks[done : done + outer * inner].reshape(outer, inner, *blocks.shape[1:])
            results = tuple(Result(len(steps), row) for row in range(own.shape[2]))
            steps.append(Step(signal, program.stage(signal), operands, own, paired))
            operands = results
        done += outer * inner
        places = [_access(group[-1], address) for address in loop.writes]
        yield Nest((outer, inner), tuple(steps), tuple(zip(places, results, strict=True)))


def _overlap_add(program: CProgram, signal: int, loop: Loop, by_lag: bool) -> Nest:
    """Return the transposed form: a tick's words are added into the sums of the ticks that need them.

    Step `lag` takes the sum kept for `lag` ticks ahead. Step 0 rounds it, and each other step
    stores it one place on.
    """
    stage = program.stage(signal)
    [source], [(row, row_step)] = stage.reads, loop.writes
    hop, depth = program.hop(signal, source), program.overlap_lags(signal)
    words = [Access(source, start % hop, (0, stride)) for start, stride in loop.reads]
    lag_stride, row_stride = (stage.height, 1) if by_lag else (1, depth)
    strides = 0, row_step * row_stride
    sums = [Access(SUMS, lag * lag_stride + row * row_stride, strides) for lag in range(depth)]
    blocks, steps = loop.blocks(stage)[None], []
    for lag, carry in enumerate([*sums, None]):
        terms = [n for n, (start, _) in enumerate(loop.reads) if start // hop == -lag]
        operands = tuple(words[n] for n in terms)
        steps.append(Step(signal, stage, operands, blocks[..., terms], carry=carry, rounds=not lag))
    places = [Access(signal, row, (0, row_step)), *sums]
    stores = tuple((place, Result(lag, 0)) for lag, place in enumerate(places))
    return Nest((1, loop.counts[0]), tuple(steps), stores)


def _flat(words: Ints) -> Ints:
    return words.reshape(-1, words.shape[-1])


def _access(signal: int, address: Address) -> Access:
    start, *strides = address
    outer, inner = (0, *strides)[-2:]
    return Access(signal, start, (outer, inner))
