"""Runs a whole core, clock by clock, on one pattern of stalls."""

from collections.abc import Callable, Iterator
from typing import Any

from fbgen.prove.algebra import Value
from fbgen.prove.logic import Logic
from fbgen.prove.netlist import Netlist, Node
from fbgen.prove.ports import INPUTS, Ports
from fbgen.prove.ram import Ram
from fbgen.prove.verdict import Fault

State = dict[Node, Any]


class Core:
    """`patience` is the most clocks that may pass without a beat."""

    def __init__(self, netlist: Netlist, ports: Ports, logic: Logic, patience: int) -> None:
        self._ports, self._patience, self._states = ports, patience, list(netlist.following)
        names = "s_axis_tready", "m_axis_tvalid", "m_axis_tdata", *ports.sideband_widths
        inputs = [netlist.inputs[name] for name in INPUTS]
        self._clock = logic.function([*inputs, *self._states], list(netlist.following.values()))
        self._outputs = logic.function(self._states, [netlist.outputs[name] for name in names])

    def started(self) -> State:
        """From any state, one clock of reset; then any inputs, until the core is ready."""
        anything = (Ram(node) if node.operation == "ram" else None for node in self._states)
        values = self._clock(1, None, None, None, *anything)
        for _ in range(self._patience):
            ready, valid, *_ = self._outputs(*values)
            if valid != 0 or ready not in (0, 1):
                raise Fault(
                    "after reset, m_axis_tvalid may be high, or s_axis_tready is not defined"
                )
            if ready:
                return dict(zip(self._states, values, strict=True))
            values = self._clock(0, None, None, None, *values)
        raise Fault("after reset, it never becomes ready")

    def constants(self, state: State) -> dict[Node, int]:
        """The registers that keep their value in this state until the next reset."""
        kept = {node: value for node, value in state.items() if type(value) is int}
        while True:
            after = dict(
                zip(
                    self._states,
                    self._clock(0, None, None, None, *map(kept.get, self._states)),
                    strict=True,
                )
            )
            if not (changed := [node for node in kept if after[node] != kept[node]]):
                return kept
            for node in changed:
                del kept[node]

    def run(
        self,
        state: State,
        frames: int,
        source: Callable[[int], Value],
        check: Callable[[int, Value], None],
        stalls: Callable[[], tuple[bool, bool]] = lambda: (False, False),
    ) -> Iterator[int]:
        """Change `state` by some frames. After each beat out, give the count of beats in.

        `source(beat)` gives s_axis_tdata, and `check(beat, data)` takes m_axis_tdata.
        """
        values, ports = tuple(state[node] for node in self._states), self._ports
        taken = sent = idle = offered = waiting = 0
        while sent < frames * ports.sink.frame_beats:
            ready, valid, data, *sidebands = self._outputs(*values)
            check_handshake(ready, valid, waiting)
            if valid:
                ports.check_sidebands(sent, sidebands)
                check(sent, data)
            source_waits, sink_waits = stalls()
            offered = int(
                offered or (taken < frames * ports.source.frame_beats and not source_waits)
            )
            values = self._clock(
                0, offered, source(taken) if offered & ready else None, int(not sink_waits), *values
            )
            waiting = valid and sink_waits
            idle = 0 if offered & ready or valid else idle + 1
            taken, offered = taken + (offered & ready), offered & ~ready
            if valid and not sink_waits:
                sent += 1
                yield taken
            if idle > self._patience:
                raise Fault(f"it stops after {taken} beats in and {sent} out")
        state.update(zip(self._states, values, strict=True))

    def finish(self, state: State) -> None:
        """Run on without input until control repeats: words for later frames may follow the last beat."""
        values, seen = tuple(state[node] for node in self._states), set()
        for _ in range(self._patience):
            control = tuple(value if type(value) is int else None for value in values)
            if control in seen:
                break
            seen.add(control)
            values = self._clock(0, 0, None, 1, *values)
        state.update(zip(self._states, values, strict=True))


def check_handshake(ready: Value, valid: Value, was_waiting: int) -> None:
    if ready not in (0, 1) or valid not in (0, 1):
        raise Fault(
            "s_axis_tready or m_axis_tvalid depends on data, on an input port or on what is not initialised"
        )
    if was_waiting and not valid:
        raise Fault("m_axis_tvalid falls while its beat waits")
