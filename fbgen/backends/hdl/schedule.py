"""The whole plan of one core, and the timing that follows from it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count

from fbgen.backends.hdl.engines import Engine, bind
from fbgen.backends.hdl.interface import Interface, interface, with_hdl
from fbgen.backends.hdl.partition import Share, partition, total_cost
from fbgen.backends.hdl.program import program_latency
from fbgen.backends.hdl.rows import Dataflow, Row, as_shifts, lowered, with_shared_sums
from fbgen.backends.hdl.storage import Moment, Store, allocate
from fbgen.backends.hdl.table import SMALL_TABLE, table_latency
from fbgen.backends.hdl.timetable import Timetable, timetable
from fbgen.errors import InputError, RequirementError
from fbgen.fixed.bank import FixedBank
from fbgen.graph.model import Direction

OUTPUT_STAGES = 3  # address, memory, port

Port = tuple[int, int, int]  # engine, lane, and which of the lane's words; the output is engine -1


@dataclass(frozen=True, eq=False)
class Schedule:
    """One channel's frame is launched at the start of a round of `slots` clocks, and may take several rounds.

    Buses are numbered with the words of an input beat first, then the engines.
    """

    interface: Interface
    flow: Dataflow
    engines: list[Engine]
    times: Timetable
    slots: int

    @property
    def frame_clocks(self) -> int:
        """The least time between frames, all channels together."""
        return self.slots * self.interface.channels

    @cached_property
    def buses(self) -> dict[int, int]:
        return _buses(self.interface, [list(engine.clocks) for engine in self.engines])

    @cached_property
    def release(self) -> int:
        """The time from which the output can stream a frame and never overtake its words."""
        sink = self.interface.sink
        lateness = (
            self.times.writes.get(term.word, 0) - term.lag * self.frame_clocks - index // sink.per_beat
            for index, term in enumerate(self.flow.outputs)
            if term
        )
        return max(max(lateness, default=0) - table_latency(sink.count), 0)

    @cached_property
    def rounds(self) -> int:
        return max([self.release, *self.times.writes.values()]) // self.slots + 1

    @property
    def _first_to_last_launch(self) -> int:
        return self.frame_clocks - self.slots

    @property
    def latency(self) -> int:
        """Clocks from the edge that takes a frame's last beat to the first edge that can take a beat of its output."""
        launch = 2 + program_latency(self.slots) + self._first_to_last_launch
        return launch + self.release + 1 + table_latency(self.interface.sink.count) + OUTPUT_STAGES

    @property
    def input_frames(self) -> int:
        """Whole frames that may wait for their launch. One is enough if each is launched before the next beat."""
        beats = self.interface.source.count
        return 1 if self.rounds == 1 and self.slots > beats and self.interface.budget >= 2 * beats else 2

    @property
    def output_frames(self) -> int:
        """Frames launched and not yet sent: enough for a sink that is always ready, or at the budget's pace."""
        channels = self.interface.channels
        flat_out = -(-(self.latency + self.interface.sink.count * channels) // self.frame_clocks)
        return max(flat_out, 1 + -(-self.latency // (self.interface.budget * channels)))

    @cached_property
    def stores(self) -> dict[Port, list[Store]]:
        before_launch = -self._first_to_last_launch - program_latency(self.slots)
        writes = dict.fromkeys(range(self.flow.inputs), Moment(-self.input_frames, before_launch))
        writes |= {word: Moment(0, time) for word, time in self.times.writes.items()}
        reads = defaultdict(list)
        for number, engine in enumerate(self.engines):
            for index, lane in enumerate(engine.lanes):
                for row, clock, terms in lane.cells:
                    for place, term in enumerate(terms):
                        reads[number, index, place].append(
                            (term.word, Moment(term.lag, self.times.starts[row] + clock))
                        )
        for index, output in enumerate(self.flow.outputs):
            if output:
                sent = Moment(output.lag + self.output_frames, before_launch - 1)
                reads[-1, index % self.interface.sink.per_beat, 0].append((output.word, sent))
        widths = self.flow.widths
        return {port: allocate(own, writes, self.buses, widths, self.frame_clocks) for port, own in reads.items()}

    @cached_property
    def frame_bits(self) -> int:
        """The width of a frame number. Reset counts through all of them, and so twice through every memory."""
        deepest = max((store.depth for own in self.stores.values() for store in own), default=1)
        return max(deepest.bit_length(), 5)

    @property
    def reset_clocks(self) -> int:
        return self.interface.channels << self.frame_bits


@lru_cache(maxsize=64)
def schedule(fixed: FixedBank, direction: Direction) -> Schedule:
    """Raises RequirementError if feedback cannot meet the budget."""
    if direction not in fixed.graphs:
        raise InputError(f"{fixed.name} has no {direction}; its directions are: {', '.join(fixed.graphs)}")
    if found := _attempt(fixed, direction):
        return found
    asked = fixed.spec.hdl.clocks_per_sample
    slower = (with_hdl(fixed, clocks_per_sample=clocks) for clocks in count(asked + 1))
    least = next(bank.spec.hdl for bank in slower if all(_attempt(bank, each) for each in bank.graphs))
    raise RequirementError(
        f"hdl.clocks_per_sample = {asked} is too few for the feedback in {direction}, where each word must be stored "
        f"before the next can use it. The least that works is {least.clocks_per_sample}."
    )


def _attempt(fixed: FixedBank, direction: Direction) -> Schedule | None:
    ports, options = interface(fixed, direction), fixed.spec.hdl
    for flow, shares in _candidates(lowered(fixed.graphs[direction]), ports.budget, options.multipliers):
        buses = _buses(ports, [list(share.rows) for share in shares])
        engines = [
            bind(share, buses, flow.widths, multipliers=options.multipliers, block_ram=ports.budget > SMALL_TABLE)
            for share in shares
        ]
        # A frame that ends before the next begins needs the least control and the shortest program.
        endless = 1 + sum(clocks + engine.write_at for engine in engines for clocks in engine.clocks.values())
        if times := timetable(engines, endless, endless):
            slots = max(max(times.writes.values(), default=0) + 1, ports.source.count, ports.sink.count)
            if slots <= ports.budget:
                return Schedule(ports, flow, engines, times, slots)
        if times := timetable(engines, ports.budget, ports.budget * ports.channels):
            return Schedule(ports, flow, engines, times, ports.budget)
    return None


def _candidates(flow: Dataflow, budget: int, multipliers: bool) -> Iterator[tuple[Dataflow, list[Share]]]:
    """The cheapest way to share the rows, and then ways that spend more and more on feedback loops."""
    if not multipliers:
        serial = as_shifts(flow)
        if sum(len(row.terms) for row in serial.rows) <= budget:
            yield serial, partition(serial.rows, budget, budget)
    flows = [flow]
    if any(len(group) > 2 for row in flow.rows for group in row.groups):
        flows.append(with_shared_sums(flow))
    flow, shares = min(((one, partition(one.rows, budget, budget)) for one in flows), key=lambda x: total_cost(x[1]))
    yield flow, shares
    looped = sorted((row for row in flow.rows if row.loop), key=lambda row: row.loop or ())
    others = partition([row for row in flow.rows if not row.loop], budget, budget)
    longest = min(max(len(row.terms) for row in looped), budget)
    choices = []
    for limit in sorted({-(-longest // lanes) for lanes in range(1, longest + 1)}):
        choices += [partition(flow.rows, budget, limit), others + partition(looped, budget, limit)]
    loops = [[row for row in looped if row.loop == loop] for loop in dict.fromkeys(row.loop for row in looped)]
    choices.append(others + [share for loop in loops for share in partition(loop, budget, 1)])
    for shares in sorted(choices, key=total_cost):
        yield flow, shares


def _buses(ports: Interface, rows: list[list[Row]]) -> dict[int, int]:
    inputs = ports.source.per_beat
    buses = {word: word % inputs for word in range(ports.source.words)}
    return buses | {row.word: bus for bus, own in enumerate(rows, inputs) for row in own}
