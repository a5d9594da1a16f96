"""Runs a graph on many frames at once."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from fbgen.arrays import Array, Ints
from fbgen.graph.model import Graph, Stage

_CHUNK_WORDS = 1 << 17  # gathered operands a pass; this keeps them in cache
_GATHERED_WORDS = 1 << 22  # at most, however long the filter and the pass


@dataclass(frozen=True)
class _Operand:
    """The distinct words that a stage reads of one signal, and its weights over them."""

    source: int
    hop: int
    reach: int  # ticks of history
    lanes: Ints
    ticks: Ints  # counted from the oldest tick of history
    weights: Array | sparse.csr_array


def _operands(graph: Graph[Stage], index: int) -> list[_Operand]:
    stage = graph.stages[index]
    operands = []
    for source in stage.reads:
        if source == index + 1:
            continue
        own = stage.sources == source
        hop = graph.hop(stage, source)
        positions, columns = np.unique(stage.positions[own], return_inverse=True)
        terms, shape = (stage.rows[own], columns), (stage.height, len(positions))
        # Floats have BLAS, which beats a sparse product unless the matrix is large and mostly empty.
        if stage.coefficients.dtype.kind == "f" and shape[0] * shape[1] < 6 * len(columns) + 64:
            weights = np.zeros(shape)
            np.add.at(weights, terms, stage.coefficients[own])
        else:
            weights = sparse.csr_array((stage.coefficients[own], terms), shape)
        ticks, lanes = np.divmod(positions, hop)
        reach = -min(int(ticks.min()), 0)
        operands.append(_Operand(source, hop, reach, lanes, ticks + reach, weights))
    return operands


class Runner:
    """A graph with its state, in floating point. It runs `batch` independent streams side by side.

    Signals are arrays of shape (words, batch).
    """

    dtype: type = np.float64

    def __init__(self, graph: Graph[Stage], batch: int = 1) -> None:
        self.graph = graph
        self._operands = [_operands(graph, index) for index in range(len(graph.stages))]
        self._kept = [0] * len(graph.sizes)
        for operands in self._operands:
            for operand in operands:
                self._kept[operand.source] = max(self._kept[operand.source], operand.reach * operand.hop)
        self._denominators = {i: graph.denominators(i) for i, stage in enumerate(graph.stages) if i + 1 in stage.reads}
        gathered = [
            stage.repeats * (stage.height + sum(len(operand.lanes) for operand in operands))
            for stage, operands in zip(graph.stages, self._operands, strict=True)
        ]
        self._widest = max(gathered)
        self.reset(batch)

    def reset(self, batch: int = 1) -> None:
        """Return to rest."""
        self._batch = batch
        self._history: list[Array] = [np.zeros((words, batch), self.dtype) for words in self._kept]
        self._feedback: dict[int, Array] = {
            index: np.zeros((len(table), table.shape[1] - 1, batch), self.dtype)
            for index, table in self._denominators.items()
        }

    @property
    def chunk_frames(self) -> int:
        """How many frames a call to `signals` handles best."""
        return max(_CHUNK_WORDS // (self._widest * self._batch), -(-64 // self._batch))

    def __call__(self, frames: Array) -> Array:
        """Map an array of (frames, input_size) to one of (frames, output_size), for a batch of one."""
        output: Array = np.empty((len(frames), self.graph.output_size), self.dtype)
        for start in range(0, len(frames), self.chunk_frames):
            chunk = frames[start : start + self.chunk_frames]
            output[start : start + len(chunk)] = self.signals(chunk.reshape(-1, 1))[-1].reshape(len(chunk), -1)
        return output

    def signals(self, words: Array, source: int = 0) -> list[Array]:
        """Every signal over some whole frames.

        With a later `source`, the input is silent and `words` disturb that signal where it is rounded.
        """
        frames = len(words) // int(self.graph.sizes[source])
        signals: list[Array] = []
        lines: list[Array] = []
        for number, size in enumerate(self.graph.sizes):
            if number < source:
                signal = np.broadcast_to(self.dtype(0), (frames * size, self._batch))
            elif number == 0:
                signal = words
            else:
                stage = self.graph.stages[number - 1]
                ticks = frames * stage.repeats
                if number == source:
                    sums = words.reshape(ticks, stage.height, -1).transpose(1, 0, 2)
                else:
                    sums = self._sums(number - 1, lines, ticks, source)
                signal = self._store(number - 1, sums).transpose(1, 0, 2).reshape(-1, self._batch)
            signals.append(signal)
            if self._kept[number] and number >= source:
                signal = np.concatenate([self._history[number], signal])
                self._history[number] = signal[-self._kept[number] :]
            lines.append(signal)
        return signals

    def _sums(self, index: int, lines: list[Array], ticks: int, first: int) -> Array:
        """The feed-forward sums of a stage, as (row, tick, batch)."""
        height = self.graph.stages[index].height
        total = None
        for operand in self._operands[index]:
            if operand.source < first:
                continue
            line = lines[operand.source][self._kept[operand.source] - operand.reach * operand.hop :]
            lanes = line.reshape(-1, operand.hop, self._batch).transpose(1, 0, 2)
            if operand.reach:
                windows = sliding_window_view(
                    np.ascontiguousarray(lanes).reshape(operand.hop, -1), ticks * self._batch, 1
                )
                step = max(_GATHERED_WORDS // len(operand.lanes), 1)
                starts, offsets = range(0, ticks * self._batch, step), operand.ticks * self._batch
                parts = [operand.weights @ windows[operand.lanes, offsets, at : at + step] for at in starts]
                part = parts[0] if len(parts) == 1 else np.hstack(parts)
            else:
                part = operand.weights @ lanes[operand.lanes].reshape(len(operand.lanes), -1)
            total = part if total is None else total + part
        if total is None:
            return np.zeros((height, ticks, self._batch), self.dtype)
        return total.reshape(height, ticks, self._batch)

    def _store(self, index: int, sums: Array) -> Array:
        """Turn feed-forward sums into the stage's words."""
        if index not in self._denominators:
            return sums
        from scipy.signal import lfilter  # slow to import, and few graphs have feedback

        words, state = np.empty(sums.shape), self._feedback[index]
        for row, denominator in enumerate(self._denominators[index]):
            words[row], state[row] = lfilter([1.0], denominator, sums[row], axis=0, zi=state[row])
        return words
