"""Where words are kept. Each read port has a memory of its own for each bus that it listens to.

Memories rotate: word `w` of frame `f` lies at `(f + cells[w]) % depth`, so delay lines never move, and a cell whose
word is dead passes to another. See Rau, Lee, Tirumalai and Schlansker, "Register allocation for software pipelined
loops".
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Moment(NamedTuple):
    """A time in the schedule of the frame that comes `frames` after a word's own."""

    frames: int
    time: int


@dataclass(frozen=True, eq=False)
class Store:
    """`depth` is a power of two, and counts one channel."""

    bus: int
    bits: int
    depth: int
    cells: dict[int, int]


def allocate(
    reads: Iterable[tuple[int, Moment]],
    writes: Mapping[int, Moment],
    buses: Mapping[int, int],
    widths: Mapping[int, int],
    frame_clocks: int,
) -> list[Store]:
    """The memories of a port that reads these words at these moments. `writes` are the earliest possible."""
    by_bus: dict[int, dict[int, list[Moment]]] = defaultdict(lambda: defaultdict(list))
    for word, moment in reads:
        by_bus[buses[word]][word].append(moment)
    return [
        Store(bus, max(widths[word] for word in own), *_cells(own, writes, frame_clocks))
        for bus, own in sorted(by_bus.items())
    ]


def _cells(
    reads: Mapping[int, list[Moment]], writes: Mapping[int, Moment], frame_clocks: int
) -> tuple[int, dict[int, int]]:
    """Chain the words so that each takes over the cell of the one before.

    Frames may be further apart than `frame_clocks`, so only the reader's frame or a later one may overwrite.
    """

    def frames_between(word: int, heir: int) -> int:
        write = writes[heir]
        waits = (read.frames + max((read.time - write.time) // frame_clocks + 1, 0) for read in reads[word])
        return max(waits) - write.frames

    waiting = sorted(reads, key=lambda word: writes[word].time)
    first = word = waiting.pop(0)
    cells, used = {first: 0}, 0
    while waiting:
        after = bisect_left(waiting, max(reads[word]).time + 1, key=lambda heir: writes[heir].time)
        heir = waiting.pop(after % len(waiting))
        used += frames_between(word, heir)
        cells[heir], word = -used, heir
    depth = 1 << (used + frames_between(word, first) - 1).bit_length()
    return depth, {word: cell % depth for word, cell in cells.items()}
