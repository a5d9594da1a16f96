"""Carries impulses through a graph, with each signal only as long as it is not zero.

Forwards gives what one word causes. Backwards, through the transposed graph, gives what one word is
made of: its weight on every word of every earlier signal.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fbgen.arrays import Floats, Ints
from fbgen.errors import InputError
from fbgen.graph.branch import Branch, branches
from fbgen.graph.feedback import FeedbackLoop, loops_by_signal
from fbgen.graph.model import Graph, Stage

TAIL = 1e-14  # feedback is followed until it has decayed to this share of its peak
MAX_TIME_CONSTANT = 1 << 18  # ticks; a slower loop's response would not fit in memory
_QUIET_TIME_CONSTANTS = 2  # a response has ended once it has stayed under the tail for this long

_Waiting = dict[int, Floats]  # by signal, the sums that have reached it so far


class Propagator:
    """Responses are arrays of (word, impulse) that cover whole frames.

    A disturbance enters a signal where it is rounded, so it passes that stage's own feedback.
    """

    def __init__(self, graph: Graph[Stage], tail: float = TAIL) -> None:
        self.graph, self._tail = graph, tail
        self._loops = loops_by_signal(graph)
        self._sources = branches(graph)
        self._readers: list[dict[int, Branch]] = [{} for _ in graph.sizes]
        for number, own in enumerate(self._sources):
            for source, branch in own.items():
                self._readers[source][number] = branch

    def forwards(self, source: int, words: Ints) -> Iterator[tuple[int, Floats]]:
        """Each signal that these words of a frame reach, with its response from that frame on."""
        waiting = {source: self._impulses(source, words)}
        for number in range(source, len(self.graph.sizes)):
            if number in waiting:
                response = self._fed_back(number, waiting.pop(number), backwards=False)
                yield number, response
                for reader, branch in self._readers[number].items():
                    self._send(waiting, reader, branch, response)

    def backwards(self, target: int, words: Ints) -> Iterator[tuple[int, Floats]]:
        """Each signal that reaches these words of a frame, with its weights, newest first."""
        waiting = {target: self._impulses(target, self.graph.sizes[target] - 1 - words)}
        for number in range(target, -1, -1):
            if number in waiting:
                response = self._fed_back(number, waiting.pop(number), backwards=True)
                yield number, response
                for source, branch in self._sources[number].items():
                    self._send(waiting, source, branch.transposed, response)

    def _impulses(self, number: int, words: Ints) -> Floats:
        impulses = np.zeros((self.graph.sizes[number], len(words)))
        impulses[words, np.arange(len(words))] = 1
        return impulses

    def _send(self, waiting: _Waiting, number: int, branch: Branch, response: Floats) -> None:
        """Add a branch's whole output to what waits at a signal."""
        size, part = int(self.graph.sizes[number]), branch.from_rest(response)
        if not part[(len(part) - 1) // size * size :].any():  # its last frame is silent
            used = np.flatnonzero(part.any(axis=1)).max(initial=-1)
            part = part[: (used // size + 1) * size]
        if not len(part):
            return
        if len(part) % size:
            part = np.pad(part, [(0, -len(part) % size), (0, 0)])
        if number in waiting:
            shorter, part = sorted((part, waiting[number]), key=len)
            part[: len(shorter)] += shorter
        waiting[number] = part

    def _fed_back(self, number: int, sums: Floats, *, backwards: bool) -> Floats:
        if not self._loops[number]:
            return sums
        stage, batch = self.graph.stages[number - 1], sums.shape[1]
        by_row = sums.reshape(-1, stage.height, batch).transpose(1, 0, 2)
        is_reached, rung = np.asarray(by_row.any(axis=(1, 2))), []
        for loop in self._loops[number]:
            rows = stage.height - 1 - loop.rows if backwards else loop.rows
            if is_reached[rows].any():
                own = loop.transposed if backwards else loop
                rung.append((rows, self._rung_out(own, by_row[rows])))
        ticks = max([by_row.shape[1], *(words.shape[1] for _, words in rung)])
        response = np.zeros((-(-ticks // stage.repeats) * stage.size, batch))
        response[: len(sums)] = sums
        for rows, words in rung:
            by_tick = response.reshape(-1, stage.height, batch)
            by_tick[: words.shape[1], rows] = words.transpose(1, 0, 2)
        return response

    def _rung_out(self, loop: FeedbackLoop, sums: Floats) -> Floats:
        """A loop's words, as (row, tick, batch), until they have decayed."""
        check_decay(loop)
        quiet = math.ceil(_QUIET_TIME_CONSTANTS * loop.time_constant) + loop.order
        (height, ticks, batch), state = sums.shape, loop.at_rest(sums.shape[2])
        # Sums that end loud ring for the whole decay, and those that have died away hardly at all.
        left = np.abs(sums[:, -quiet:]).max() / np.abs(sums).max()
        spans = 2 + math.ceil(math.log(max(left / self._tail, 1)) * loop.time_constant / quiet)
        silence = np.zeros((height, spans * quiet, batch))
        words = loop.filter(np.concatenate([sums, silence], axis=1), state)
        while True:
            sizes = np.abs(words).max(axis=0)
            levels = sizes[ticks:].reshape(-1, quiet, batch).max(axis=1)
            peaks = np.maximum(sizes[:ticks].max(axis=0), np.maximum.accumulate(levels))
            if (ended := np.all(levels <= self._tail * peaks, axis=1)).any():
                return words[:, : ticks + quiet * int(ended.argmax())]
            silence = np.zeros((height, 2 * len(levels) * quiet, batch))
            words = np.concatenate([words, loop.filter(silence, state)], axis=1)


def check_decay(loop: FeedbackLoop) -> None:
    """Refuse a loop whose response cannot be followed to its end."""
    if loop.time_constant > MAX_TIME_CONSTANT:
        raise InputError(
            f"a pole of radius {loop.radius:.9f} rings for too long to prove its range; "
            f"keep poles within {math.exp(-1 / MAX_TIME_CONSTANT):.7f}, "
            "by a lower sample rate or a higher or wider band"
        )


def in_batches(words: Sequence[int] | Ints, batch: int) -> Iterator[Ints]:
    return (np.asarray(words[first : first + batch]) for first in range(0, len(words), batch))
