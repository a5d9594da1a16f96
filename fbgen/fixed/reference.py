"""The integer reference: the bits that every back end must give."""

from operator import mul

import numpy as np

from fbgen.arrays import Array
from fbgen.fixed.model import FixedGraph, FixedStage, saturate, word_range
from fbgen.graph.run import Runner


class IntegerRunner(Runner):
    """Runs an integer graph. Accumulators are proved to fit 64 bits, so int64 is exact.

    It clamps every word, also where the proof says that there is no need, so verification tests the proof.
    """

    dtype = np.int64
    graph: FixedGraph

    def signals(self, words: Array, source: int = 0) -> list[Array]:
        return super().signals(saturate(words, self.graph.input_bits), source)

    def _store(self, index: int, sums: Array) -> Array:
        stage = self.graph.stages[index]
        sums += stage.bias
        if index in self._denominators:
            state = self._feedback[index]
            for row, stream in np.ndindex(stage.height, sums.shape[2]):
                weights = (-self._denominators[index][row, :0:-1]).tolist()
                line = _recur(stage, weights, state[row, :, stream].tolist(), sums[row, :, stream].tolist())
                sums[row, :, stream], state[row, :, stream] = line[len(weights) :], line[-len(weights) :]
            return sums
        words = sums >> stage.shift
        if stage.ties_to_even:
            words &= ~((words << stage.shift) == sums).astype(np.int64)
        return saturate(words, stage.bits)


def _recur(stage: FixedStage, weights: list[int], words: list[int], sums: list[int]) -> list[int]:
    """Extend one row's `words` (oldest first, as `weights` are) by one word for each feed-forward sum."""
    order, shift, even = len(weights), stage.shift, stage.ties_to_even
    lowest, highest = word_range(stage.bits)
    for total in sums:
        total += sum(map(mul, weights, words[-order:]))
        word = total >> shift
        if even and word << shift == total:
            word &= ~1
        words.append(highest if word > highest else lowest if word < lowest else word)
    return words
