"""Stages for AVX2 and NEON, which share their tables: eight rows at once, over up to four ticks at once.

A *slot* loads eight adjacent words, picks from them two 16-bit words or one 32-bit word for each row, and
multiplies. Any sparse stage can be covered so. Where all rows pick the same, a broadcast replaces the shuffle.
Stages of fewer than five rows take several ticks as one.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from fbgen.backends.c import text
from fbgen.backends.c.kernel import Kernel, Scope
from fbgen.backends.c.looped import per_row
from fbgen.backends.c.program import Program, sum_bits

LANES = 8
_WAYS = 4
_MOST_SLOTS = 4096
_BROADCAST_COST, _SHUFFLE_COST, _FINISH_COST = 2, 3, 8  # in vector instructions
_SCALAR_COST = 1.5  # of a term

Terms = list[list[tuple[int, int]]]  # for each row, positions and weights in ascending order


@dataclass(frozen=True)
class _Slot:
    start: int
    picks: tuple[int, ...] | None  # None for a broadcast
    weights: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Schedule:
    ticks: int  # taken as one
    firsts: list[int]  # the first row of each group of eight
    runs: dict[tuple[int, bool], list[list[_Slot]]]  # by source and by whether they broadcast, then by group

    @property
    def slots(self) -> int:
        return sum(len(slots) for groups in self.runs.values() for slots in groups)


def schedule(program: Program, signal: int) -> Schedule | None:
    """The slots of a stage, unless scalar code would be as fast or the tables too large."""
    stage, bits = program.stage(signal), program.operand_bits(signal)
    if bits is None or program.containers[signal] > 32 or len(stage.rows) * bits > _MOST_SLOTS * LANES * 32:
        return None
    ticks = max(LANES // stage.height, 1)
    height = ticks * stage.height
    firsts = [max(min(first, height - LANES), 0) for first in range(0, height, LANES)]
    runs: dict[tuple[int, bool], list[list[_Slot]]] = defaultdict(lambda: [[] for _ in firsts])
    cost = _FINISH_COST * len(firsts)
    for source in stage.reads:
        own, hop = stage.sources == source, program.hop(signal, source)
        rows: Terms = [[] for _ in range(max(height, LANES))]
        for row, position, weight in sorted(
            zip(*(array[own].tolist() for array in (stage.rows, stage.positions, stage.coefficients)), strict=True)
        ):
            for tick in range(ticks):
                rows[tick * stage.height + row].append((position + tick * hop, weight))
        for group, first in enumerate(firsts):
            eight, end = rows[first : first + LANES], max(ticks * hop, LANES)
            shuffles, broadcasts = _shuffles(eight, 32 // bits, end), _broadcasts(eight, 32 // bits, end)
            costs = _BROADCAST_COST * len(broadcasts), _SHUFFLE_COST * len(shuffles)
            cost += min(costs) * (1 if sum_bits(stage) == 32 else 2)
            if shuffles:
                runs[source, costs[0] <= costs[1]][group] = broadcasts if costs[0] <= costs[1] else shuffles
    found = Schedule(ticks, firsts, dict(runs))
    worthwhile = cost < _SCALAR_COST * ticks * (len(stage.rows) + stage.height)
    return found if worthwhile and found.slots <= _MOST_SLOTS else None


def _shuffles(rows: Terms, each: int, end: int) -> list[_Slot]:
    """Again and again, the window that starts at the oldest word that is still owed."""
    owed, slots = [row[::-1] for row in rows], []
    while any(owed):
        start = min(min(row[-1][0] for row in owed if row), end - LANES)
        picks, weights = [], []
        for row in owed:
            for _ in range(each):
                position, weight = row.pop() if row and row[-1][0] < start + LANES else (start, 0)
                picks.append(position - start)
                weights.append(weight)
        slots.append(_Slot(start, tuple(picks), tuple(weights)))
    return slots


def _broadcasts(rows: Terms, each: int, end: int) -> list[_Slot]:
    starts: list[int] = []
    places = {}
    for position in sorted({position for row in rows for position, _ in row}):
        if not starts or position >= starts[-1] + each:
            starts.append(min(position, end - each))
        places[position] = len(starts) - 1
    weights = [[0] * (LANES * each) for _ in starts]
    for lane, row in enumerate(rows):
        for position, weight in row:
            weights[places[position]][lane * each + position - starts[places[position]]] += weight
    return [_Slot(start, None, tuple(row)) for start, row in zip(starts, weights, strict=True)]


def kernel(scope: Scope, plan: Schedule) -> Kernel:
    signal, program = scope.written[0], scope.program
    stage, height = program.stage(signal), plan.ticks * program.stage(signal).height
    bits = 32 if program.operand_bits(signal) == 16 and sum_bits(stage) == 32 else 64
    group = [f"sums{bits} sums[{_WAYS}];", f"EACH_WAY sums[way] = start{bits}({stage.bias});"]
    for (source, broadcast), groups in plan.runs.items():
        group += _run(scope, plan, source, broadcast, groups, bits)
    first = text.scaled(LANES * (len(plan.firsts) > 1), "group")
    if height > LANES and height % LANES:
        group.append(f"const ptrdiff_t row = group < {len(plan.firsts) - 1} ? {first} : {plan.firsts[-1]};")
        first = "row"
    target = scope.element(signal, text.total(text.scaled(height, "way"), first)).text
    partial = signal == program.last and height <= LANES and stage.height != LANES
    clamp = stage.bits if stage.saturates and (bits == 64 or stage.bits < program.containers[signal]) else 0
    rounded = f"finish{bits}(sums[way], {stage.shift}, {int(stage.ties_to_even)}, {clamp})"
    stride = "stride" if signal == program.strided else "1"
    put = f"EACH_WAY put{program.containers[signal]}"
    group += text.call(put, [f"&{target}", stride, "words" if partial else str(LANES), rounded], ";", 8)
    body = text.loop("group", len(plan.firsts), group) if len(plan.firsts) > 1 else group

    extra = ["ptrdiff_t words"] * partial
    parameters = [*scope.parameters(), "ptrdiff_t tick", "int ways", *extra]
    helper = text.function(f"ALWAYS_INLINE void {scope.name}_ways", parameters, [*scope.pointers("tick"), *body])
    arguments = [parameter.split()[-1] for parameter in scope.parameters()]
    words = f"(ticks - tick < {plan.ticks} ? ticks - tick : {plan.ticks}) * {stage.height}"
    lines = ["ptrdiff_t tick = 0;"]
    for ways, count in ((_WAYS, str(height)), (1, words if plan.ticks > 1 else str(height))):
        step = ways * plan.ticks
        head = f"for (; {f'tick + {step} <=' if ways > 1 else 'tick <'} ticks; tick += {step})"
        inner = text.call(f"{scope.name}_ways", [*arguments, "tick", str(ways), *[count] * partial], ";", 8)
        lines += text.block(head, inner)
    return scope.kernel(lines, [*helper, ""])


def _run(scope: Scope, plan: Schedule, source: int, broadcast: bool, groups: list[list[_Slot]], bits: int) -> list[str]:
    """The loop over a group's slots of one kind."""
    signal, size = scope.written[0], scope.program.containers[source]
    slots = [slot for group in groups for slot in group]
    remark = f"Coefficients by slot: {'two' if size == 16 else 'one'} for each of eight rows."
    weights = scope.table(signal, "slots", [slot.weights for slot in slots], remark, f"int{size}_t") + "[slot]"
    start = per_row(scope, signal, [slot.start for slot in slots], "loads", "Where each slot loads.", "slot")
    place = text.total(scope.pointer(source), text.scaled(plan.ticks * scope.step(source), "way"), start)
    arguments = [place]
    if not broadcast:
        orders = {picks: number for number, picks in enumerate(dict.fromkeys(slot.picks for slot in slots))}
        octets = np.array(list(orders))[:, :, None] * (size // 8) + np.arange(size // 8)
        table = scope.table(signal, "picks", octets.reshape(len(orders), -1), "Shuffles, in bytes.", "uint8_t")
        which = per_row(scope, signal, [orders[slot.picks] for slot in slots], "orders", "Each slot's shuffle.", "slot")
        arguments.append(f"{table}[{which}]")
    if len(set(map(len, groups))) == 1:
        begin = text.scaled(len(groups[0]) * (len(groups) > 1), "group")
        end = text.total(begin, len(groups[0]))
    else:
        bounds = scope.table(signal, "bounds", [0, *accumulate(map(len, groups))], "Each group's first slot.")
        begin, end = f"{bounds}[group]", f"{bounds}[group + 1]"
    add = "add_words64" if size == 32 else f"add_pairs{bits}"
    inner = [
        *text.call(f"const words{size} picked = {'spread' if broadcast else 'pick'}{size}", arguments, ";", 16),
        f"sums[way] = {add}(sums[way], picked, {weights});",
    ]
    return text.block(f"for (ptrdiff_t slot = {begin}; slot < {end}; slot++)", text.block("EACH_WAY", inner))
