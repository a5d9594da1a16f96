"""A sliding window of 32-bit words, by gathers and dot products of four lanes into 64-bit sums.

A row's terms fall into four evenly spaced runs, one for each lane. So each *slot* of four terms reads
the words of the one before, one period later, and one gather serves a slot of each of several ticks.
"""

from dataclasses import dataclass

import numpy as np

from fbgen.arrays import Ints
from fbgen.backends.c.form.expressions import (
    INDEX,
    INT32,
    Number,
    Pointer,
    Type,
    Variable,
    call,
    integer,
)
from fbgen.backends.c.form.statements import Assign, For, Let, Statement, do
from fbgen.backends.c.selection import rounding
from fbgen.backends.c.selection.kernel import TICK, Scope, over_ticks
from fbgen.backends.c.selection.vector import LANES
from fbgen.backends.c.transforms.sliding import SlidingWindow
from fbgen.graph.loops import coefficient_blocks

_LANES = 4
_WORD_BYTES = 4
# A gather can add this many words to its addresses for free.
_GATHER_REACH = 127
_CURSOR, _INT64 = Type("cursor"), integer(64)
_ROW, _AT, _WORDS = Variable("row", INDEX), Variable("at", _CURSOR), Variable("words", LANES)
_ENTRY = Variable("entry", Pointer(INT32, const=True))


@dataclass(frozen=True, eq=False)
class Slots:
    """Lane `l` of slot `s` in row `r` weighs the position `oldest[r, l] + s * period * hop` by `weights[r, s, l]`."""

    oldest: Ints
    weights: Ints


def find(scope: Scope, window: SlidingWindow) -> Slots | None:
    """Return None unless four runs of equal length hold the terms of every row, within the delay line."""
    program, [signal] = scope.program, scope.written
    stage = program.stage(signal)
    [source] = stage.reads
    if window.order or stage.ties_to_even or stage.shift > 32:
        return None
    hop = program.hop(signal, source)
    spacing = window.period * hop
    rows = np.concatenate([loop.rows[:, 0] for loop in window.loops])
    positions = [positions for loop in window.loops for positions in loop.positions]
    for length in range(-(-max(map(len, positions)) // _LANES), max(map(len, positions)) + 1):
        runs = [_runs(positions[n], spacing, length, hop) for n in np.argsort(rows)]
        if max(map(len, runs)) <= _LANES:
            break
    else:
        return None
    oldest = np.array([np.resize([start for start, _ in row], _LANES) for row in runs])
    if oldest.min() < -scope.placed.layouts[source].front:
        return None
    words = oldest[:, None, :] + spacing * np.arange(length)[:, None]
    weights = coefficient_blocks(
        stage, np.arange(stage.height)[:, None], words.reshape(stage.height, -1)
    )
    # A word counts in the first run that has it; a run that only fills up the four lanes has none.
    owned = np.zeros(words.shape, bool)
    for row, own in enumerate(runs):
        for lane, (_, members) in enumerate(own):
            owned[row, :, lane] = np.isin(words[row, :, lane], members)
    return Slots(oldest, weights.reshape(words.shape) * owned)


def statements(scope: Scope, window: SlidingWindow, slots: Slots, span: int) -> list[Statement]:
    """Return a kernel's statements, for turns of `span` ticks."""
    [signal] = scope.written
    stage = scope.program.stage(signal)
    [source] = stage.reads
    hop = scope.program.hop(signal, source)
    # A gather steps before it loads, so the offsets start a tick early.
    rows = np.hstack([(slots.oldest - hop) * _WORD_BYTES, slots.weights.reshape(stage.height, -1)])
    remark = "For each row: four offsets in bytes, then four coefficients for each slot."
    targets = scope.placed.layouts[signal].address(np.arange(stage.height))
    target = scope.by_index(_ROW, targets, "targets", "Where each row writes.")
    to, words = (
        Variable(*one) for one in (("to", scope.pointer(signal)), ("from", scope.pointer(source)))
    )
    place = scope.distance(signal, span * scope.step(signal) * TICK + target)
    row = [
        Let(to, scope.buffer(signal) + place, "const"),
        Let(_AT, call("cursor_at", _CURSOR, words, _ENTRY)),
        Let(_WORDS),
        *_sums(scope, to, window.period, span, slots.weights.shape[1], hop),
        do("ADVANCE", _ENTRY, rows.shape[1]),
    ]
    turn: list[Statement] = [
        Let(words, scope.buffer(source) + span * scope.step(source) * TICK, "const"),
        Let(_ENTRY, scope.table("weights", rows, remark, INT32)),
        For(_ROW, Number(stage.height), row, rolled=True),
    ]
    scope.note(signal, stage)
    return [over_ticks(turn)]


def _runs(positions: Ints, spacing: int, length: int, hop: int) -> list[tuple[int, list[int]]]:
    """Return the start and the members of runs that cover some positions and do not read ahead."""
    left, runs = sorted(positions.tolist()), []
    while left:
        start = left[0] - spacing * max((left[0] + (length - 1) * spacing - hop) // spacing + 1, 0)
        members = [one for one in left if one in range(start, start + length * spacing, spacing)]
        runs.append((start, members))
        left = [position for position in left if position not in members]
    return runs


def _sums(
    scope: Scope, to: Variable, period: int, span: int, slots: int, hop: int
) -> list[Statement]:
    """Return one row of each tick. Gather `n` reads the oldest slot's words `n` ticks on.

    The ticks of one phase are summed together. Phases go forward and backward in turn, so every
    step is short.
    """
    lines: list[Statement] = []
    place, weights = -1, dict[int, Variable]()
    for phase in range(min(period, span)):
        owed = {tick: set(range(slots)) for tick in range(phase, span, period)}
        gathers = {tick + slot * period for tick in owed for slot in range(slots)}
        for gather in sorted(gathers, reverse=phase % 2 == 1):
            distance, place = (gather - place) * hop, gather
            if abs(distance) > _GATHER_REACH:
                lines.append(Assign(_AT, call("cursor_moved", _CURSOR, _AT, distance)))
                distance = 0
            lines.append(do("GATHER", _WORDS, _AT, distance))
            for tick, left in owed.items():
                if (slot := (gather - tick) // period) not in left:
                    continue
                if slot not in weights:
                    weights[slot] = Variable(f"w{slot}", LANES)
                    load = call("lanes_load32", LANES, _ENTRY, _LANES * (slot + 1))
                    lines.append(Let(weights[slot], load, "const"))
                total, factors = Variable(f"sum{tick}", _INT64), (_WORDS, weights[slot])
                if len(left) == slots:
                    lines.append(Let(total, call("dot", _INT64, *factors)))
                else:
                    lines.append(Assign(total, call("dot_add", _INT64, total, *factors)))
                left.remove(slot)
                lines += [] if left else [_store(scope, to, tick, total)]
    return lines


def _store(scope: Scope, to: Variable, tick: int, total: Variable) -> Statement:
    [signal] = scope.written
    stage = scope.program.stage(signal)
    if stage.bias and rounding.is_plain(stage):
        word = rounding.clamped(stage, call("ROUND_LONG", _INT64, total, stage.shift))
    else:
        word = rounding.word(stage, total + stage.bias)
    return Assign(
        to.at(scope.distance(signal, tick * scope.step(signal))), word.to(scope.element(signal))
    )
