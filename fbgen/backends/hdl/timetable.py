"""When each row starts: modulo scheduling, as in Rau, "Iterative modulo scheduling".

Times count clocks from a frame's launch. Launches are a whole number of rounds apart, so two rows of one engine
must not meet modulo the round. A read sees a write if its time is later.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from fbgen.backends.hdl.engines import Engine
from fbgen.backends.hdl.rows import Row

_LOOP_RETRIES = 6
_GAP = re.compile(b"\0+")

Needs = dict[Row, list[tuple[int, int]]]  # each word that a row reads, and how long after its start it may be written


@dataclass(frozen=True, eq=False)
class Timetable:
    starts: dict[Row, int]
    writes: dict[int, int]  # by word


class _Bookings:
    """The slots of one engine. Each row takes the first free run that is long enough."""

    def __init__(self, slots: int, lengths: Iterable[int]) -> None:
        self._slots, self._unbooked = slots, Counter(lengths)
        self._busy = bytearray(3 * slots)  # the round three times over, so that searches need not wrap

    def book(self, ready: int, length: int) -> int | None:
        self._unbooked[length] -= 1
        slot = self._choose(ready % self._slots, length)
        if slot < 0:
            return None
        self._mark(slot, length, b"\1")
        return ready + (slot - ready) % self._slots

    def _choose(self, ready: int, length: int) -> int:
        return self._busy.find(bytes(length), ready)

    def _mark(self, slot: int, length: int, state: bytes) -> None:
        for taken in range(slot, slot + length):
            self._busy[taken % self._slots :: self._slots] = state * 3


class _CarefulBookings(_Bookings):
    """A row takes the first run that leaves room for all the others."""

    def _choose(self, ready: int, length: int) -> int:
        reach = max(self._unbooked)
        for gap in _GAP.finditer(bytes(self._busy), ready, ready + self._slots + length):
            first, last = gap.start(), gap.end() - length
            for slot in (*range(first, min(last, first + reach)), *[last] * (last >= first)):
                self._mark(slot, length, b"\1")
                fits = self._others_fit()
                self._mark(slot, length, b"\0")
                if fits:
                    return slot
        return -1

    def _others_fit(self) -> bool:
        start = self._busy.find(1)
        gaps = sorted(map(len, _GAP.findall(self._busy, start, start + self._slots)))
        for length, count in sorted(self._unbooked.items(), reverse=True):
            for index, gap in enumerate(gaps):
                taken = min(gap // length, count)
                gaps[index], count = gap - taken * length, count - taken
            if count:
                return False
        return True


class _SnugBookings(_Bookings):
    """Each row follows the one before with no gap, however long it must wait for that. This never runs out of room."""

    _next: int | None = None

    def _choose(self, ready: int, length: int) -> int:
        slot = ready if self._next is None else self._next
        self._next = slot + length
        return slot


_POLICIES = _Bookings, _CarefulBookings, _SnugBookings


def timetable(engines: Sequence[Engine], slots: int, frame_clocks: int) -> Timetable | None:
    """None if a feedback loop cannot close within `frame_clocks`, the least time between one channel's frames."""
    needs: Needs = defaultdict(list)
    for engine in engines:
        for lane in engine.lanes:
            for row, clock, terms in lane.cells:
                needs[row] += ((term.word, clock - 1 + term.lag * frame_clocks) for term in terms)
    earliest: dict[Row, int] = {}
    failures: Counter[Engine] = Counter()
    retries = 0
    while retries < _LOOP_RETRIES:
        bookings = {engine: _POLICIES[failures[engine]](slots, engine.clocks.values()) for engine in engines}
        found = _place(engines, needs, earliest, bookings)
        if isinstance(found, Engine):
            failures[found] += 1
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
