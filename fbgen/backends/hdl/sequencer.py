"""Launches frames and follows them through their rounds.

Nothing in the datapath ever stalls. A frame is launched only when all its input is in and its output has room; a
round with no launch is a bubble, whose writes are masked.
"""

from collections.abc import Mapping

from amaranth import Cat, Const, Module, Mux, Signal, Value

from fbgen.backends.hdl.circuit import Tag, counter, delayed_flag, named, plus, register
from fbgen.backends.hdl.program import program_table
from fbgen.backends.hdl.schedule import Schedule


class Sequencer:
    """`allowed` asks for a frame, `started` answers, and `finished` says that its output may be read.

    After reset, `clearing` is high while frame numbers run through all their values and memories fill with zeros.
    """

    def __init__(self, m: Module, plan: Schedule) -> None:
        self._m, self._plan = m, plan
        self.table = program_table(m, plan.slots)
        self.allowed, self.clearing = Signal(name="allowed"), Signal(name="clearing", init=1)
        turning, launch = Signal(name="turning", init=1), Signal(name="launch")

        channel, _ = counter(m, "launch_channel", plan.interface.channels, launch)
        midway = Const(0) if channel is None else channel.any()
        self.started = named(m, "started", turning & self.allowed & ~midway)
        m.d.comb += launch.eq(turning & (self.allowed | midway))
        self.slot = self._count_slots(turning, launch)

        # From here on, signals are in step with the table's output.
        turned = delayed_flag(m, "turned", turning, self.table.latency)
        launched = delayed_flag(m, "launched", launch, self.table.latency)
        self._valid = Signal(plan.rounds, name="round_valid")
        m.d.sync += self._valid.eq(Mux(turned, Cat(launched, self._valid), self._valid))
        self._tags = self._number_frames(turned)

        tag, valid = self._tags[plan.release // plan.slots], self._valid[plan.release // plan.slots]
        last = Const(1) if tag.channel is None else tag.channel == plan.interface.channels - 1
        self.finished = named(m, "finished", self.table.flag("released", [plan.release]) & valid & last)

    def owner(self, name: str, times: Mapping[int, int] | list[int], *, writes: bool) -> tuple[Tag, Value]:
        """The frame that an engine serves at each of these times, and whether there is one."""
        rounds = {time: time // self._plan.slots for time in times}
        select = self.table.selector(f"{name}_round", rounds)

        def part(index: int, label: str) -> Value:
            value = select(lambda number: self._tags[number][index])
            if writes and any(rounds.values()):
                value = Mux(self.clearing, self._tags[0][index], value)
            return named(self._m, f"{name}_{label}", value)

        tag = Tag(part(0, "frame"), None if self._tags[0].channel is None else part(1, "channel"))
        return tag, select(lambda number: self._valid[number])

    def _count_slots(self, turning: Signal, launch: Value) -> Value | None:
        """With no frame under way the count waits at the round's end, so that the next launch is immediate."""
        m, slots, rounds = self._m, self._plan.slots, self._plan.rounds
        if slots == 1:
            m.d.sync += turning.eq(1)
            return None
        running = launch
        if rounds > 1:
            unfinished = Signal(rounds - 1, name="unfinished")
            m.d.sync += unfinished.eq(Mux(turning, Cat(launch, unfinished), unfinished))
            running = launch | delayed_flag(m, "busy", unfinished.any(), 1)
        slot = Signal(range(slots), name="slot", init=slots - 1)
        restart = named(m, "restart", turning & running)
        m.d.sync += slot.eq(Mux(restart, 0, Mux(turning, slot, plus(slot, 1))))
        m.d.sync += turning.eq(Mux(turning, ~running, slot == slots - 2))
        return slot

    def _number_frames(self, turned: Value) -> list[Tag]:
        m, plan = self._m, self._plan
        step = named(m, "next_tag", self.clearing | turned & self._valid[0])
        channel, last_channel = counter(m, "channel", plan.interface.channels, step)
        frame, last_frame = counter(m, "frame", 1 << plan.frame_bits, step & last_channel)
        m.d.sync += self.clearing.eq(self.clearing & ~(last_frame & last_channel))
        tags = [Tag(frame, channel)]
        for number in range(1, plan.rounds):
            frame = register(m, f"round{number}_frame", frame, enable=turned)
            channel = None if channel is None else register(m, f"round{number}_channel", channel, enable=turned)
            tags.append(Tag(frame, channel))
        return tags
