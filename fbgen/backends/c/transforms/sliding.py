"""Sums each row of a window for several ticks at once, where its rows are long, as a cosine bank's are.

Each row is an FIR filter along the ticks. So when the same row of a few ticks, a period apart, is
summed together, each coefficient is loaded once for all, and each word serves several.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from fbgen.backends.c.form.nests import Access, Nest, Result, Step
from fbgen.backends.c.lowering import layout, windows
from fbgen.backends.c.lowering.layout import BufferLayout, Placed
from fbgen.backends.c.lowering.peaks import repeats_words
from fbgen.backends.c.lowering.program import CProgram, register_bits
from fbgen.backends.c.targets import Core
from fbgen.graph.loops import Address, Loop, affine_loops, coefficient_blocks

_LEAST_ROWS = 8
# Shorter rows have loops already, and longer ones would make the body too large.
_ROW_TERMS = range(7, 41)
_MOST_LOOPS = 3
# More ticks would seldom fill a call, and would leave more to the slower kernel for the rest.
_MOST_WAYS = 4


@dataclass(frozen=True)
class SlidingWindow:
    """A row reads the same lanes again every `period` ticks, and `ways` such ticks are summed together.

    `order` is the layout that its input needs, if that is not the natural one.
    """

    loops: tuple[Loop, ...]
    period: int
    ways: int
    order: BufferLayout | None

    @property
    def span(self) -> int:
        """The ticks of one turn."""
        return self.period * self.ways


def find(program: CProgram, signal: int, core: Core) -> SlidingWindow | None:
    """Return the window that a stage is, if it is one and a block has the ticks for it."""
    stage, bits = program.stage(signal), program.operand_bits(signal)
    if not (bits and (declared := program.declared_loops[signal])):
        return None
    [source] = stage.reads
    shaped = stage.height >= _LEAST_ROWS and np.diff(stage.starts).max() in _ROW_TERMS
    own_line = program.readers[source] == [signal] and program.histories[source]
    if not (shaped and own_line and program.containers[signal] <= 32) or repeats_words(stage):
        return None
    hop = program.hop(signal, source)
    loops = windows.trimmed(stage, declared, hop)
    if len(loops) > _MOST_LOOPS:
        return None
    order = layout.paired(program, source) if bits == 16 and core.dual_products else None
    if order:
        usable = len(order.places) == hop and layout.writable(program, source, order)
        pairs_up = usable and all(_pairs_up(order, loop) for loop in loops)
        if not pairs_up or register_bits(stage) > 32:
            return None
    rows = [loop.positions[0] for loop in loops]
    sums = min(32 * core.sum_registers // register_bits(stage), _MOST_WAYS)
    for period in (1, 2):
        ways = min(sums, program.block * stage.repeats // period)
        if ways > 1 and all(np.isin(row + period * hop, row).mean() > 1 / 2 for row in rows):
            return SlidingWindow(loops, period, ways, order)
    return None


def nests(placed: Placed, signal: int, window: SlidingWindow, span: int) -> list[Nest]:
    """Return the loops over rows, for one tick or a whole turn. The outer counter is the tick in a period."""
    stage = placed.program.stage(signal)
    [source] = stage.reads
    phases, ways = (window.period, window.ways) if span > 1 else (1, 1)

    def access(target: int, address: Address, way: int) -> Access:
        (start, stride), step = address, placed.step(target, signal)
        return Access(target, start + way * phases * step, (step, stride))

    found = []
    for loop in window.loops:
        addresses = placed.layouts[source].address(loop.positions)
        ascending = np.argsort(addresses[0])
        rows = coefficient_blocks(stage, loop.rows, loop.positions[:, ascending])[:, 0]
        targets = placed.layouts[signal].address(loop.rows)
        for part in affine_loops(targets, addresses[:, ascending]):
            [count], [write] = part.counts, part.writes
            reads = [[access(source, read, way) for read in part.reads] for way in range(ways)]
            loads = tuple(dict.fromkeys(chain(*reads)))
            weights = np.zeros((phases, count, ways, len(loads)), np.int64)
            for way, accesses in enumerate(reads):
                weights[:, :, way, [*map(loads.index, accesses)]] = rows[:count]
            rows = rows[count:]
            step = Step(signal, stage, loads, weights, paired=bool(window.order))
            stores = tuple((access(signal, write, way), Result(0, way)) for way in range(ways))
            found.append(Nest((phases, count), (step,), stores, span))
    return found


def _pairs_up(order: BufferLayout, loop: Loop) -> bool:
    """Whether a loop stays whole in this order, with its words side by side in twos."""
    addresses = order.address(loop.positions)
    if addresses.shape[1] % 2:
        return False
    pairs = addresses[:, np.argsort(addresses[0])].reshape(len(addresses), -1, 2)
    adjacent = np.all(pairs[..., 0] % 2 == 0) and np.all(np.diff(pairs) == 1)
    return bool(adjacent and not np.diff(addresses, 2, axis=0).any())
