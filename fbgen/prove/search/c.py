"""Guesses what the state of the compiled C holds, from a run that starts at rest and takes a frame a call."""

from fbgen.prove import budget
from fbgen.prove.algebra import Algebra
from fbgen.prove.c_proof import MOST_FRAMES, Guess
from fbgen.prove.calls import Caller, Snapshot, checking_caller
from fbgen.prove.header import Binary
from fbgen.prove.memory import stored_in
from fbgen.prove.ranges import Ranges
from fbgen.prove.rounding import Roundings
from fbgen.prove.search import in_any_stream
from fbgen.prove.verdict import NotProved
from fbgen.prove.words import Reference, frame_work, settling_frames


def guess_state(binary: Binary, ranges: Ranges) -> Guess:
    past = settling_frames(ranges.graph) + 2
    silent = _states_in_silence(binary)
    phases = len(silent)
    # The proof has symbols for the past and three blocks, and runs each frame of a block in each phase.
    budget.require(frame_work(ranges.graph) * (2 * past + 3 * phases + phases**2 // 4))
    # Silence leads up to the symbols, so that these end with a block. They fill a whole one: a zero
    # left over from the silence would be struck only by the calls of its own phase, one after another.
    frames = max(past, phases)
    state = silent[-frames % phases]
    from_rest = Reference(ranges, binary.input_bits)
    caller = checking_caller(binary, from_rest)
    for frame in range(frames):
        state = _after_frame(caller, state, frame)
    general = in_any_stream(from_rest)
    state = [
        caller.byte(general(stored[0]), stored[1]) if (stored := stored_in(byte)) else byte
        for byte in state
    ]
    return Guess(state, frames, phases, past)


def _states_in_silence(binary: Binary) -> list[Snapshot]:
    """The state in each phase. Only its counters change, so they are known by the time that they come round."""
    caller = Caller(binary, Roundings(Algebra()), lambda place: 0, lambda *word: None)
    states = [caller.initial_state()]
    counters = [_counters(states[0])]
    for frame in range(MOST_FRAMES):
        states.append(_after_frame(caller, states[-1], frame))
        if (found := _counters(states[-1])) in counters:
            cycle = states[counters.index(found) : -1]
            return [[byte if type(byte) is int else None for byte in state] for state in cycle]
        counters.append(found)
    raise NotProved("the counters in its state do not repeat")


def _counters(state: Snapshot) -> dict[int, int]:
    return {at: byte for at, byte in enumerate(state) if type(byte) is int and byte}


def _after_frame(caller: Caller, state: Snapshot, frame: int) -> Snapshot:
    return caller.finish(caller.call(state, frame, strided=True), 1)
