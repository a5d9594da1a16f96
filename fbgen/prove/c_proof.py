"""Proves one direction of the compiled C, by induction over calls.

An *invariant* says which of the reference's past words, or sums of them, each byte of the state holds. There is one
for each *phase*: the frames since the state's counters were last as `init` leaves them. A run from rest suggests the
first. Then every call is run from every invariant, and whatever it leaves otherwise is struck from the next one,
until nothing changes.

A call with few frames is run for each count. One with more runs until the count matters, as at the head of a loop
over blocks. That place gets an invariant too, with the frames that are left as a variable.
"""

import gc
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fbgen.arrays import Ints
from fbgen.graph.model import Direction
from fbgen.prove import thumb
from fbgen.prove.algebra import Algebra, Atom, Value
from fbgen.prove.binary import Binary
from fbgen.prove.calls import Caller, Snapshot
from fbgen.prove.counterexample import judge, mismatch
from fbgen.prove.ranges import Ranges
from fbgen.prove.rounding import Roundings
from fbgen.prove.verdict import Fault, NotProved, Verdict
from fbgen.prove.words import Reference, settling_frames

_MOST_FRAMES = 130  # in a block, or between two looks at the count; the time goes as its cube
_LANES, _SHORT_FRAME = 8, 64  # a vector spans several frames only if they have so few words
_REPLAYED_FRAMES = 200  # the most in one call of a run on numbers


class _Point(NamedTuple):
    """Between calls; or with an `address`, within a call that has at least `least` frames left."""

    phase: int
    address: int = 0
    least: int = 0
    strided: bool = False


def prove_direction(part: str, binary: Binary, direction: Direction, ranges: Ranges) -> Verdict:
    graph, analysis = ranges.graph, direction == "analysis"
    raw_bits = 8 * (binary.sample_size if analysis else binary.subband_size)
    sizes = (binary.period, binary.frame_words)[:: 1 if analysis else -1]
    output_bits = 8 * (binary.subband_size if analysis else binary.sample_size)
    if (
        sizes != (graph.input_size, graph.output_size)
        or raw_bits < graph.input_bits
        or output_bits < graph.output_bits
    ):
        return Verdict(part, "not proved", "the header's frame sizes or types are not the design's")
    try:
        induction = _Induction(binary, direction, ranges, raw_bits)
        return Verdict(
            part, "proved", f"any stride and count of frames; {induction.close()} kinds of call"
        )
    except NotProved as failure:
        return judge(
            part, failure, graph, raw_bits, lambda *trial: _replay(binary, direction, *trial)
        )


def _caller(binary: Binary, direction: Direction, reference: Reference) -> Caller:
    wrap = reference.algebra.wrap

    @cache
    def check(place: int, value: Value, bits: int) -> None:
        if not reference.is_output(value, 0, place, bits):
            raise mismatch(reference, 0, place, wrap(value, bits))

    # A vector's idle lanes may compute a later frame's word, which must have its name by then.
    size = reference.graph.input_size
    ahead = size * min(_LANES, _SHORT_FRAME // size)

    def source(place: int) -> Value:
        reference.input(0, place + ahead)
        return reference.input(0, place)

    return Caller(binary, direction, reference.roundings, source, check)


class _Induction:
    def __init__(self, binary: Binary, direction: Direction, ranges: Ranges, raw_bits: int) -> None:
        settled = settling_frames(ranges.graph) + 2
        warm, frames, self._phases = _warmed_up(
            _caller(binary, direction, Reference(ranges, raw_bits)), settled
        )
        gc.collect()  # the trial's forms
        self._reference = Reference(ranges, raw_bits, past=settled)
        self._algebra, self._caller = (
            self._reference.algebra,
            _caller(binary, direction, self._reference),
        )
        self._advanced = cache(self._renaming)
        guess = map(self._advanced(frames), warm)
        initial = map(self._advanced(0), self._caller.initial_state())
        holds_at_rest = [
            value
            if value is not None and byte is not None and self._reference.at_rest(value) == byte
            else None
            for value, byte in zip(guess, initial, strict=True)
        ]
        self._invariants = {_Point(0): holds_at_rest}
        self._pending = {_Point(0)}

    def close(self) -> int:
        """Run calls until the invariants hold after all of them. Returns how many kinds there are."""
        counts = {}
        while self._pending:
            self._pending.remove(point := min(self._pending))
            for strided in [point.strided] if point.address else [False, True]:
                counts[point, strided] = self._explore(point, strided)
        return sum(counts.values())

    def _explore(self, point: _Point, strided: bool) -> int:
        caller, phase, invariant = self._caller, point.phase, self._invariants[point]

        def with_frames(frames: Value) -> Snapshot:
            if not point.address:
                return caller.call(invariant, phase, frames, strided)
            rewrite = self._algebra.rewriter(
                lambda atom: frames if atom.operands[0] == "frames" else self._algebra.form_of(atom)
            )
            return [
                thumb.word(rewrite(value)) if varies else value
                for value, varies in zip(invariant, counted, strict=True)
            ]

        count = next(iter(caller.frames_from(point.least).terms))
        counted = [
            point.address and value and count in self._algebra.variables(value)
            for value in invariant
        ]
        looked_further = False
        for frames in range(point.least, _MOST_FRAMES + 3):
            state = caller.finish(point.address, with_frames(frames), phase, frames, strided)
            moved, end = self._whole_cycles(phase + frames)
            self._admit(_Point(end), state, self._advanced(moved))
            more = with_frames(caller.frames_from(frames + 1))
            if paused := caller.pause(point.address, more, phase, frames + 1, strided):
                address, snapshot, written = paused
                (moved, end), least = self._whole_cycles(phase + written), frames + 1 - written
                if (
                    not least and not looked_further
                ):  # with a frame left, it may come round to the head of its loop
                    looked_further = True
                    continue
                rename = self._renaming(moved, caller.renaming(moved, written, least))
                self._admit(_Point(end, address, least, strided), snapshot, rename)
                return frames + 2 - point.least
        raise NotProved(
            "its loops depend on the count of frames in a way that the induction does not follow"
        )

    def _whole_cycles(self, frames: int) -> tuple[int, int]:
        return frames - frames % self._phases, frames % self._phases

    def _renaming(
        self, moved: int, other: Callable[[Atom], Value] | None = None
    ) -> Callable[[Value], Value]:
        """Gives a byte or a register in its one form, when frame `moved` is called 0."""
        advanced, force = self._reference.advanced(moved, other), self._algebra.force
        return cache(lambda value: None if value is None else thumb.word(advanced(force(value))))

    def _admit(self, point: _Point, snapshot: Snapshot, rename: Callable[[Value], Value]) -> None:
        """Weaken a point's invariant until it holds for this snapshot too."""
        if (known := self._invariants.get(point)) is None:
            weakened = list(map(rename, snapshot))
        elif len(known) != len(snapshot):
            raise NotProved("the stack's depth varies at the head of a loop")
        else:
            pairs = zip(known, snapshot, strict=True)
            weakened = [old if old is None or old == rename(new) else None for old, new in pairs]
        if weakened != known:
            self._invariants[point] = weakened
            self._pending.add(point)


def _warmed_up(caller: Caller, settled: int) -> tuple[Snapshot, int, int]:
    """From rest, a frame a call: the state at phase 0 once its history is full, its frames, and the count of phases."""
    state, phases, counters = caller.initial_state(), 0, None
    for frame in range(settled + 2 * _MOST_FRAMES):
        state = list(map(caller.algebra.force, state))
        if frame >= settled and not phases:
            numbers = {at: byte for at, byte in enumerate(state) if type(byte) is int and byte}
            phases = frame - settled if numbers == counters else 0
            counters = numbers if counters is None else counters
        if phases and frame % phases == 0:
            return state, frame, phases
        state = caller.finish(None, caller.call(state, frame, 1, True), frame, 1, True)
    raise NotProved("the counters in its state do not repeat")


def _replay(
    binary: Binary, direction: Direction, inputs: Ints, expected: Ints, random: np.random.Generator
) -> None:
    """The same model on numbers, in calls of random length."""
    words, wanted = inputs.ravel().tolist(), expected.ravel().tolist()

    def check(place: int, value: Value, bits: int) -> None:
        if type(value := caller.algebra.force(value)) is not int:
            raise Fault(
                f"output word {place} is not written, or depends on what is not initialised"
            )
        if value != wanted[place]:
            raise Fault(f"output word {place} is {value}, not {wanted[place]}")

    caller = Caller(binary, direction, Roundings(Algebra()), words.__getitem__, check)
    state, first = caller.initial_state(), 0
    while first < len(inputs):
        frames = min(int(_REPLAYED_FRAMES ** random.random()), len(inputs) - first)
        strided = bool(random.integers(2))
        state = caller.finish(
            None, caller.call(state, first, frames, strided), first, frames, strided
        )
        first += frames
