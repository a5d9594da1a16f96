"""Proves a core, by induction over clocks, for every pattern of stalls and resets.

One clock of reset is run from a state of which nothing is known, which covers any reset at any time. From there on,
states are kept at each place where the engine branches, and widened until no clock leads out of them. Each time that
a frame is launched, words and frame numbers are renamed so that the next frame is frame 0: so the states are few.

Renaming needs to know which registers count frames, and which past words the zeros in a cleared RAM stand for. Trial
runs suggest both. A wrong suggestion cannot make a false proof, since the real state is always among those followed.
"""

from collections import deque
from collections.abc import Callable
from functools import cache
from itertools import count
from math import gcd
from typing import Any, NamedTuple

import numpy as np

from fbgen.arrays import Ints
from fbgen.prove.algebra import Algebra, Value
from fbgen.prove.core import Core, State
from fbgen.prove.counterexample import judge, mismatch
from fbgen.prove.logic import Logic, Rotating, Rotations, at_frame_0, is_data
from fbgen.prove.netlist import Netlist, Node
from fbgen.prove.parties import ENGINE, RECEIVER, SENDER, Joint, System, Traffic, merged
from fbgen.prove.ports import Ports
from fbgen.prove.ram import Ram
from fbgen.prove.ranges import Ranges
from fbgen.prove.rounding import Roundings
from fbgen.prove.verdict import Fault, NotProved, Verdict
from fbgen.prove.words import Reference, settling_frames

_MOST_BRANCHES = (
    5000  # states of the engine at which it branches; more proves deeper pipelines, slowly
)
_MOST_FRAME_NUMBERS = 1 << 16
_CLOCKS_A_TERM = (
    64  # the most that a working core needs, with shifts and adds or waiting for feedback
)
_SPARE_CLOCKS = 10_000
_SPARE_FRAMES = 3  # waiting at the output, beyond those under way
_LONGEST_BURST = 1500  # clocks with one chance of stalling, in a run on numbers


class _Key(NamedTuple):
    """Kept states are told apart by whether no frame has been launched yet, and by the engine's control."""

    fresh: bool
    control: tuple[Any, ...] | None


def prove_core(part: str, netlist: Netlist, ports: Ports, ranges: Ranges) -> Verdict:
    graph = ranges.graph
    work = (
        sum((len(stage.rows) + stage.height) * stage.repeats for stage in graph.stages)
        * ports.source.channels
    )
    cells = sum(node.detail for node in netlist.following.values() if node.operation == "write")
    patience = _SPARE_CLOCKS + _CLOCKS_A_TERM * (work + cells)
    try:
        ports.check(netlist)
    except NotProved as failure:
        return Verdict(part, "not proved", str(failure))
    try:
        induction = _Induction(netlist, ports, ranges, patience)
        states = induction.close()
        induction.check_draining()
        return Verdict(part, "proved", f"any stalls and resets; {states} states of the streams")
    except NotProved as failure:
        core = Core(netlist, ports, Logic(Roundings(Algebra()), Rotations()), patience)
        return judge(
            part,
            failure,
            graph,
            ports.source.field_bits,
            lambda *trial: _replay(core, ports, *trial),
        )


def _traffic(ports: Ports, reference: Reference) -> Traffic:
    algebra, bits = reference.algebra, ports.sink.field_bits

    @cache
    def source(beat: int) -> Value:
        """Fields after a frame's last word may hold anything."""
        (channel, places), width = ports.source.contents(beat), ports.source.field_bits
        fields = [algebra.unsigned(reference.input(channel, place), width) for place in places]
        if len(places) < ports.source.per_beat:
            fields.append(reference.padding(channel, beat // ports.source.frame_beats))
        data = algebra.sum(*((field, 1 << width * number) for number, field in enumerate(fields)))
        return algebra.wrap(data, width * ports.source.per_beat)

    @cache
    def check(beat: int, data: Value) -> None:
        channel, places = ports.sink.contents(beat)
        for number in range(ports.sink.per_beat):
            found = None if data is None else algebra.wrap(algebra.floor(data, bits * number), bits)
            if number >= len(places) and found != 0:
                raise Fault("a frame's last beat is not filled up with zeros")
            if number < len(places) and (
                found is None or not reference.is_output(found, channel, places[number], bits)
            ):
                raise mismatch(reference, channel, places[number], found)

    return Traffic(source, check)


class _Induction:
    def __init__(self, netlist: Netlist, ports: Ports, ranges: Ranges, patience: int) -> None:
        self._ports, self._patience, self._rotations = ports, patience, Rotations()
        arguments = ranges, ports.source.field_bits, ports.source.channels
        from_rest = Reference(*arguments)
        trial = Core(netlist, ports, Logic(from_rest.roundings, self._rotations), patience)
        start = trial.started()
        netlist = netlist.with_constants({netlist.inputs["rst"]: 0, **trial.constants(start)})

        counters = self._frame_counters(netlist, trial, start)
        start |= counters
        frames, warm = self._warmed_up(trial, start, from_rest)
        self._past = frames + _SPARE_FRAMES

        self._reference = Reference(*arguments, past=self._past)
        self._advanced = cache(self._reference.advanced)
        self._rename, self._rename_state = cache(self._renamed), cache(self._renamed_state)
        self._history = {node: self._rename(node, warm[node], frames) for node in netlist.following}

        rams = (node for node in netlist.following if node.operation == "ram")
        control = netlist.following.keys() - netlist.downstream(
            [netlist.inputs["s_axis_tdata"], *rams, *counters]
        )
        logic = Logic(self._reference.roundings, self._rotations)
        self._system = System(netlist, ports, logic, control, _traffic(ports, self._reference))
        self._draining = System(netlist, ports, logic, control, None)
        self._kept: dict[_Key, Joint] = {_Key(True, None): self._system.joint(start)}

    def _warmed_up(self, core: Core, start: State, from_rest: Reference) -> tuple[int, State]:
        """Enough frames to fill the history and the pipeline, and the state after them. Learns the RAMs' addresses."""
        beats_ahead = next(core.run(dict(start), self._patience, _anything, _anything))
        frames = beats_ahead // self._ports.source.frame_beats
        frames += max(settling_frames(from_rest.graph), 2)  # one for learning, at the least
        state = dict(start)
        for _ in core.run(state, frames, *_traffic(self._ports, from_rest)):
            self._rotations.learning = (
                True  # by the first beat out, the writes that cleared the RAMs are over
            )
        core.finish(state)
        self._rotations.learning = False
        return frames, state

    def close(self) -> int:
        """Follow every kept state to the next branch, until none widens. Returns the count of the sides' states."""
        pending = deque(self._kept)
        while pending:
            key = pending.popleft()
            branches = [
                (self._launched(joint), joint) for joint in self._next_branch(self._kept[key])
            ]
            for frames, joint in sorted(branches, key=lambda branch: branch[0]):
                target = self._keep(joint, frames, key.fresh)
                if target is not None and target not in pending:
                    (pending.append if frames else pending.appendleft)(target)
                if target == key:
                    break  # the other branches will be taken from the wider state
        return len(self._system.receiver.states) + len(self._system.sender.states)

    def check_draining(self) -> None:
        """From any kept state, with no more input, every whole frame comes out, and the core is ready for more."""
        system, full = self._draining, self._system
        sides = (system.receiver, full.receiver, RECEIVER), (system.sender, full.sender, SENDER)
        on_path: dict[Joint, bool] = {}
        for engine, *sets in self._kept.values():
            controls = (
                frozenset(
                    side.number(whole.states[state][: 1 + len(system.states[party])])
                    for state in states
                )
                for (side, whole, party), states in zip(sides, sets, strict=True)
            )
            stack = [(Joint(engine[: system.controls], *controls), False)]
            while stack:
                joint, leaving = stack.pop()
                if leaving:
                    on_path[joint] = False
                elif joint not in on_path:
                    on_path[joint] = True
                    stack += [
                        (joint, True),
                        *((following, False) for following in system.clock(joint)[0]),
                    ]
                elif on_path[joint]:
                    self._check_drained(joint)

    def _check_drained(self, joint: Joint) -> None:
        """This state may come again and again."""
        receiver, sender, ports = self._draining.receiver, self._draining.sender, self._ports
        due = {
            beats // ports.source.frame_beats * ports.sink.frame_beats
            for beats in receiver.counts(joint.receiver)
        }
        if len(due | sender.counts(joint.sender)) > 1:
            raise Fault(
                "after some pattern of stalls, a beat never comes out, or one too many does"
            )
        if not all(receiver.outputs_of(state)[0] for state in joint.receiver):
            raise Fault("after some pattern of stalls, it is never ready again")

    def _frame_counters(self, netlist: Netlist, core: Core, start: State) -> dict[Node, Value]:
        """Registers that seem to add a constant each frame, with their values at the start for each frame number."""
        state, ends = dict(start), []
        for _ in range(2):
            deque(core.run(state, 1, _anything, _anything), 0)
            ends.append(dict(state))
        inputs, steps = netlist.reads, {}
        handshake = netlist.upstream(
            netlist.outputs[name] for name in ("s_axis_tready", "m_axis_tvalid")
        )
        for node in (node for node, own in inputs.items() if node in own and node not in handshake):
            initial, first, second = (one[node] for one in (start, *ends))
            if type(initial) is type(first) is type(second) is int and first != second:
                steps[node] = (second - first) % (1 << node.width)
        period = max(
            ((1 << node.width) // gcd(step, 1 << node.width) for node, step in steps.items()),
            default=1,
        )
        if period > _MOST_FRAME_NUMBERS:
            raise NotProved(f"a register repeats only after {period} frames")
        numbers = np.arange(period)
        return {
            node: self._rotations.rotating((start[node] + step * numbers) % (1 << node.width))
            for node, step in steps.items()
        }

    def _next_branch(self, joint: Joint) -> list[Joint]:
        for _ in range(self._patience):
            joints, branched = self._system.clock(joint)
            if branched:
                return joints
            (joint,) = joints
        raise NotProved("the engine runs on without looking at its streams")

    def _launched(self, joint: Joint) -> int:
        """The frames that have come in for certain."""
        counts, beats = self._system.receiver.counts(joint.receiver), self._ports.source.frame_beats
        sent = self._system.sender.counts(joint.sender)
        if (
            max(counts) > self._past * beats
            or max(map(abs, sent)) > self._past * self._ports.sink.frame_beats
        ):
            raise Fault("after some pattern of stalls, its input and output drift apart")
        return min(counts) // beats

    def _keep(self, joint: Joint, frames: int, fresh: bool) -> _Key | None:
        """Widen the kept state for this control; return its key if that changed it."""
        if frames:
            engine = self._renamed_values(self._system.states[ENGINE], joint.engine, frames, fresh)
            sets = (
                frozenset(self._rename_state(party, state, frames, fresh) for state in joint[party])
                for party in (RECEIVER, SENDER)
            )
            joint = Joint(engine, *sets)
        key = _Key(fresh and not frames, joint.engine[: self._system.controls])
        known = self._kept.get(key)
        self._kept[key] = merged([known, joint]) if known else joint
        if len(self._kept) > _MOST_BRANCHES:
            raise NotProved(
                "it has so many frames under way that their patterns are too many to follow"
            )
        return None if self._kept[key] == known else key

    def _renamed_state(self, party: int, state: int, frames: int, fresh: bool) -> int:
        system, ports = self._system, self._ports
        side, stream = (
            (system.receiver, ports.source) if party == RECEIVER else (system.sender, ports.sink)
        )
        beats, *values = side.states[state]
        renamed = self._renamed_values(system.states[party], values, frames, fresh)
        return side.number((beats - frames * stream.frame_beats, *renamed))

    def _renamed_values(
        self, nodes: list[Node], values: Any, frames: int, fresh: bool
    ) -> tuple[Any, ...]:
        pairs = zip(nodes, values, strict=True)
        return tuple(self._rename(node, value, frames, fresh) for node, value in pairs)

    def _renamed(self, node: Node, value: Any, frames: int, fresh: bool = False) -> Any:
        """A register's or RAM's value when frame `frames` is called 0. If `fresh`, frame 0 was the stream's first."""
        if not isinstance(value, Ram):
            return self._renamed_word(
                value, node.width, frames, self._history[node] if fresh else None
            )
        cells, history = {}, self._history[node] if fresh else Ram(node)
        for first, address in self._rotations.addresses[node].items():
            word = self._renamed_word(value.cell(first), node.width, frames, history.cell(first))
            if word is not None and (
                word != 0 or type(address) is int
            ):  # a cleared cell that no word has taken
                cells[at_frame_0(self._rotations.rotated(address, frames))] = word
        return Ram(node, cells, rotates=True)  # type: ignore[arg-type]

    def _renamed_word(self, value: Value, width: int, frames: int, history: Value) -> Value:
        """At the start of a stream, a number may stand for the past words that have that value."""
        if type(value) is int and is_data(history):
            at_rest = self._reference.at_rest(history)
            value = (
                history if at_rest is not None and (at_rest - value) % (1 << width) == 0 else value
            )
        if isinstance(value, Rotating):
            return self._rotations.rotated(value, frames)
        if (
            is_data(value)
            and (value := self._advanced(frames)(self._reference.algebra.force(value))) is not None
        ):
            return self._reference.algebra.representative(value, width)
        return value


def _anything(*beat: Any) -> None:
    return None


def _replay(
    core: Core, ports: Ports, inputs: Ints, expected: Ints, random: np.random.Generator
) -> None:
    """The same model on numbers, the same in every channel, with stalls that come in bursts of all lengths."""

    def packed(frames: Ints, stream: Any) -> Callable[[int], int]:
        words, bits = frames.ravel().tolist(), stream.field_bits
        return lambda beat: sum(
            words[at] % (1 << bits) << bits * n for n, at in enumerate(stream.contents(beat)[1])
        )

    wanted, clocks, ends, chances = packed(expected, ports.sink), count(), [0, 0], [0.0, 0.0]

    def check(beat: int, data: Value) -> None:
        if data != wanted(beat):
            found = f"{data:#x}" if type(data) is int else "not defined"
            raise Fault(f"output beat {beat} is {found}, not {wanted(beat):#x}")

    def stalls() -> tuple[bool, bool]:
        clock = next(clocks)
        for side in (side for side in (0, 1) if clock >= ends[side]):
            ends[side], chances[side] = (
                clock + int(_LONGEST_BURST ** random.random()),
                random.choice([0, 0, 0.5, 1]),
            )
        return bool(random.random() < chances[0]), bool(random.random() < chances[1])

    deque(core.run(core.started(), len(inputs), packed(inputs, ports.source), check, stalls), 0)
