"""Builds graphs. Delays, permutations and signs are views, which cost no stage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fbgen.arrays import Array, Floats, Ints
from fbgen.graph.loops import affine_loops, with_window_loops
from fbgen.graph.model import TERM_FIELDS, Graph, Kind, Stage

Matrix: TypeAlias = Array | sparse.sparray

# Filters with fewer rows are no window: loops would save a back end nothing.
_LEAST_WINDOW_ROWS = 6


@dataclass(frozen=True, eq=False)
class Stream:
    """One frame of a stream of words: word `i` is `signs[i] * signal[sources[i]][positions[i]]`.

    `strides[i]` is the size of that signal's frame. A sign of 0 makes a word that is always zero.
    """

    sources: Ints
    positions: Ints
    strides: Ints
    signs: Ints

    @staticmethod
    def whole(source: int, size: int) -> Stream:
        ones = np.ones(size, np.int64)
        return Stream(source * ones, np.arange(size), size * ones, ones)

    def __len__(self) -> int:
        return len(self.sources)

    def at(self, indices: ArrayLike) -> Stream:
        """The words at these indices; negative ones lie in earlier frames."""
        frames, words = np.divmod(np.asarray(indices, np.int64), len(self))
        positions: Array = self.positions[words] + frames * self.strides[words]
        return Stream(self.sources[words], positions, self.strides[words], self.signs[words])

    def delayed(self, words: int) -> Stream:
        return self.at(np.arange(len(self)) - words)

    def pick(self, lanes: ArrayLike, of: int) -> Stream:
        """These lanes of every tick of `of` words. Lane `l - d * of` is `l`, `d` ticks ago."""
        return self.at((np.arange(0, len(self), of)[:, None] + np.asarray(lanes, np.int64)).ravel())

    def signed(self, signs: ArrayLike) -> Stream:
        """Each word times +1, -1 or 0; the pattern repeats to fill the frame."""
        return replace(self, signs=self.signs * np.resize(np.asarray(signs, np.int64), len(self)))


def join(streams: Sequence[Stream], repeats: int = 1) -> Stream:
    """Cut each frame into `repeats` ticks, and in each put one stream's words after another's."""

    def joined(field: str) -> Ints:
        parts = [getattr(stream, field).reshape(repeats, -1) for stream in streams]
        return np.hstack(parts).ravel()

    return Stream(*map(joined, ("sources", "positions", "strides", "signs")))


class Builder:
    """Collects stages. Each method takes streams and returns the new stage's, tick after tick.

    Names are lower-case identifiers; a name used before gets a number.
    """

    def __init__(self, input_size: int) -> None:
        self.input = Stream.whole(0, input_size)
        self._stages: list[Stage] = []

    def filter(self, name: str, stream: Stream, taps: Matrix, hop: int) -> Stream:
        """FIRs decimated by `hop`: `taps[row, n]` weighs the word `n` before the tick's last."""
        terms = sparse.coo_array(taps)
        height, positions = terms.shape[0], hop - 1 - terms.col
        if height >= _LEAST_WINDOW_ROWS:
            return self.window(name, stream, hop, height, terms.row, positions, terms.data)
        return self.stage(name, "polyphase", stream, hop, height, terms.row, positions, terms.data)

    def window(
        self,
        name: str,
        stream: Stream,
        hop: int,
        height: int,
        rows: Ints,
        positions: Ints,
        weights: Floats,
    ) -> Stream:
        """As `stage`, for a polyphase stage whose rows read evenly spaced words, so that it has loops.

        It gets none if its rows are too unlike, or if the stream comes from several signals.
        """
        if not _regular(stream, len(stream) // hop):
            stream = self.route(f"{name}_order", stream)
        result = self.stage(name, "polyphase", stream, hop, height, rows, positions, weights)
        words = stream.at(positions)
        taps = words.signs != 0  # those of zero weight too, which keep the rows alike
        if height > 1 and len(np.unique(words.sources[taps])) == 1:
            own_hop = int(words.strides[taps][0]) // self._stages[-1].repeats
            self._stages[-1] = with_window_loops(
                self._stages[-1], own_hop, rows[taps], words.positions[taps]
            )
        return result

    def polyphase(self, name: str, stream: Stream, blocks: Array) -> Stream:
        """A polynomial matrix: `blocks[d, row, lane]` weighs that lane of `d` ticks ago."""
        _, height, hop = blocks.shape
        lags, rows, lanes = np.nonzero(blocks)
        positions, weights = lanes - lags * hop, blocks[lags, rows, lanes]
        return self.stage(name, "polyphase", stream, hop, height, rows, positions, weights)

    def matrix(self, name: str, stream: Stream, matrix: Matrix) -> Stream:
        """A constant matrix, applied to each run of as many words as it has columns."""
        terms = sparse.coo_array(matrix)
        height, hop = terms.shape
        return self.stage(name, "matrix", stream, hop, height, terms.row, terms.col, terms.data)

    def looped(
        self,
        name: str,
        kind: Kind,
        stream: Stream,
        matrix: Matrix,
        bodies: Sequence[tuple[Ints, Ints]],
    ) -> Stream:
        """As `matrix`, with loops.

        A body lists rows and columns, shaped as `Loop.rows` and `Loop.positions`.
        """
        terms = sparse.coo_array(matrix)
        height, hop = terms.shape
        one_signal = stream.signs.all() and not np.ptp(stream.sources)
        if not (one_signal and _regular(stream, len(stream) // hop)):
            stream = self.route(f"{name}_order", stream)
        result = self.stage(name, kind, stream, hop, height, terms.row, terms.col, terms.data)
        nests = (affine_loops(rows, stream.positions[columns]) for rows, columns in bodies)
        loops = (loop for nest in nests for loop in nest)
        self._stages[-1] = replace(self._stages[-1], loops=tuple(loops))
        return result

    def sum(self, name: str, streams: Sequence[Stream]) -> Stream:
        """Streams of one size, added word by word."""
        if len(streams) == 1:
            return streams[0]
        size = len(streams[0])
        identities = sparse.hstack([sparse.eye_array(size)] * len(streams))
        return self.matrix(name, join(streams), identities)

    def lift(self, name: str, target: Stream, others: Stream, blocks: Array) -> Stream:
        """`target` plus the polynomial matrix `blocks` (as in `polyphase`) applied to `others`."""
        _, height, width = blocks.shape
        hop, own = height + width, np.arange(height)
        lags, rows, lanes = np.nonzero(blocks)
        both = join([target, others], len(target) // height)
        positions = np.r_[own, height + lanes - lags * hop]
        weights = np.r_[np.ones(height), blocks[lags, rows, lanes]]
        return self.stage(name, "lift", both, hop, height, np.r_[own, rows], positions, weights)

    def recursive(self, name: str, stream: Stream, denominators: Floats) -> Stream:
        """Lane `r` of each tick, divided by the monic polynomial `denominators[r]` in ticks."""
        identity = np.eye(len(denominators))
        return self.feedback(name, stream, identity[None], -denominators.T[1:, :, None] * identity)

    def feedback(self, name: str, stream: Stream, forward: Floats, backward: Floats) -> Stream:
        """The polynomial matrix `forward` (as in `polyphase`), plus feedback.

        `backward[d, row, lane]` weighs the stage's own word `lane` of `d + 1` ticks ago.
        """
        result = self.polyphase(name, stream, forward)
        stage = self._stages[-1]
        lags, rows, lanes = np.nonzero(backward)
        looped = replace(
            stage,
            kind="recursive",
            rows=np.r_[stage.rows, rows],
            sources=np.r_[stage.sources, np.full(len(rows), len(self._stages))],
            positions=np.r_[stage.positions, lanes - (lags + 1) * stage.height],
            coefficients=np.r_[stage.coefficients, backward[lags, rows, lanes]],
        )
        self._stages[-1] = _sorted(looped)
        return result

    def stage(
        self,
        name: str,
        kind: Kind,
        stream: Stream,
        hop: int,
        height: int,
        rows: Array,
        positions: Array,
        weights: Array,
    ) -> Stream:
        """Any stage, term by term. Positions count from the start of a tick of `hop` words."""
        repeats, rest = divmod(len(stream), hop)
        if rest or np.any(positions >= hop):
            raise ValueError(f"stage {name} does not fit {len(stream)} words, or reads ahead")
        if not _regular(stream, repeats):
            stream = self.route(f"{name}_order", stream)
        words = stream.at(positions)
        weights = np.asarray(weights, float) * words.signs
        kept = weights != 0
        taken = {stage.name for stage in self._stages}
        names = chain([name], (f"{name}_{number}" for number in count(2)))
        unique = next(candidate for candidate in names if candidate not in taken)
        arrays = np.asarray(rows, np.int64), words.sources, words.positions, weights
        terms = (array[kept] for array in arrays)
        self._stages.append(_sorted(Stage(unique, kind, int(height), repeats, *terms)))
        return Stream.whole(len(self._stages), height * repeats)

    def route(self, name: str, stream: Stream) -> Stream:
        """Copy a view into a signal of its own."""
        words = np.arange(len(stream))
        size = len(stream)
        return self.stage(name, "route", stream, size, size, words, words, np.ones(size))

    def finish(self, output: Stream) -> Graph[Stage]:
        """The graph whose frames are those of `output`."""
        last = len(self._stages)
        whole = Stream.whole(last, self._stages[-1].size) if last else None
        if whole is None or len(whole) != len(output) or not _same(whole, output):
            self.route("output", output)
        return Graph(len(self.input), tuple(self._stages))


def _sorted(stage: Stage) -> Stage:
    order = np.argsort(stage.rows, kind="stable")
    return replace(stage, **{name: getattr(stage, name)[order] for name in TERM_FIELDS})


def _same(one: Stream, other: Stream) -> bool:
    fields = "sources", "positions", "signs"
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in fields)


def _regular(stream: Stream, repeats: int) -> bool:
    """Whether each tick reads the words of the one before, a hop later, and none too early."""
    hops, rests = np.divmod(stream.strides, repeats)
    following = replace(stream, positions=stream.positions + hops)
    hop = len(stream) // repeats
    causal = np.all(stream.positions[:hop] < hops[:hop])
    return bool(causal and not rests.any() and _same(stream.delayed(-hop), following))
