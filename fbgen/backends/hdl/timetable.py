"""When each row starts: modulo scheduling, as in Rau, "Iterative modulo scheduling".

Times count clocks from a frame's launch. Launches are a whole number of rounds apart, so two rows of one engine
must not meet modulo the round. A read sees a write if its time is later.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from fbgen.backends.hdl.engines import Engine
from fbgen.backends.hdl.rows import Row

_LOOP_RETRIES = 6

Needs = dict[Row, list[tuple[int, int]]]  # each word that a row reads, and how long after its start it may be written


@dataclass(frozen=True, eq=False)
class Timetable:
    starts: dict[Row, int]
    writes: dict[int, int]  # by word


class _Bookings:
    """The slots of one engine. A `snug` one leaves no gaps, so that whatever fits in a round finds room."""

    def __init__(self, slots: int, snug: bool) -> None:
        self._slots, self._snug = slots, snug
        self._busy = bytearray(3 * slots)  # the round three times over, so that searches need not wrap
        self._next: int | None = None

    def book(self, ready: int, length: int) -> int | None:
        slots = self._slots
        slot = self._busy.find(bytes(length), ready % slots) if self._next is None else self._next
        if slot < 0:
            return None
        for taken in range(slot, slot + length):
            self._busy[taken % slots :: slots] = b"\1\1\1"
        if self._snug:
            self._next = slot + length
        return ready + (slot - ready) % slots


def timetable(engines: Sequence[Engine], slots: int, frame_clocks: int) -> Timetable | None:
    """None if a feedback loop cannot close within `frame_clocks`, the least time between one channel's frames."""
    needs: Needs = defaultdict(list)
    for engine in engines:
        for lane in engine.lanes:
            for row, clock, terms in lane.cells:
                needs[row] += ((term.word, clock - 1 + term.lag * frame_clocks) for term in terms)
    earliest: dict[Row, int] = {}
    snug: set[Engine] = set()
    retries = 0
    while retries < _LOOP_RETRIES:
        found = _place(engines, needs, earliest, {engine: _Bookings(slots, engine in snug) for engine in engines})
        if isinstance(found, Engine):
            snug.add(found)
            continue
        readiness = {row: _ready(needs[row], found.writes) for row in needs if row.loop}
        early = {row: ready for row, ready in readiness.items() if ready > found.starts[row]}
        if not early:
            return found
        earliest |= early
        retries += 1
    return None


def _ready(needs: list[tuple[int, int]], writes: dict[int, int]) -> int:
    return max([0, *(writes[word] - slack for word, slack in needs if word in writes)])


def _place(
    engines: Sequence[Engine], needs: Needs, earliest: dict[Row, int], bookings: dict[Engine, _Bookings]
) -> Timetable | Engine:
    """Each row at the first time that its words and its engine allow; or the engine that ran out of room."""
    owners = {row: engine for engine in engines for row in engine.clocks}
    found = Timetable({}, {})
    for _, group in groupby(sorted(owners, key=lambda row: (row.step, row.word)), key=lambda row: row.step):
        for row in sorted(group, key=lambda row: 0 if row.loop else _ready(needs[row], found.writes)):
            engine = owners[row]
            ready = max(_ready(needs[row], found.writes), earliest.get(row, 0))
            start = bookings[engine].book(ready, engine.clocks[row])
            if start is None:
                return engine
            found.starts[row] = start
            found.writes[row.word] = start + engine.clocks[row] - 1 + engine.write_at
    return found
