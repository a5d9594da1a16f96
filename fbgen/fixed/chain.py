"""Analysis and synthesis as one graph. Ranges and noise run through both, so the quantizer works on this."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fbgen.arrays import Floats
from fbgen.bands import word_bands
from fbgen.bank import Bank
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.gains import Gains, all_gains
from fbgen.fixed.model import FixedGraph
from fbgen.graph.model import Direction, Graph, Stage
from fbgen.graph.response import cascade, transfer
from fbgen.spec.tables import FixedTable

_TRIAL_WORK = 6e6  # words of impulse response that one run of trials may compute


@dataclass(frozen=True, eq=False)
class Chain:
    """The float graph to be quantized. Its signal `split` holds the subbands, short of `band_gains`.

    A lossless chain is the lifted analysis alone, since its synthesis is derived from the integer result.
    """

    bank: Bank
    graph: Graph[Stage]
    split: int
    band_gains: Floats

    @staticmethod
    def of(bank: Bank) -> "Chain":
        first, *rest = (graph for graph in (bank.analysis, bank.synthesis) if graph)
        split = len(bank.analysis.stages) if bank.analysis else 0
        return Chain(bank, cascade(first, *rest) if rest else first, split, np.ones(len(bank.bands)))

    @staticmethod
    def behind(fixed: FixedBank) -> "Chain":
        """The chain that a finished bank is measured against. Of its gains, only the subbands' is known."""
        if not (fixed.spec.fixed.lossless and fixed.analysis):
            chain, graph = Chain.of(fixed.bank), joined(fixed)
            gains = np.ones(chain.last + 1)
            gains[chain.split] = 2.0 ** -graph.points[chain.split] / fixed.subband_scale[0]
            return chain.with_gains(gains)
        return Chain(fixed.bank, fixed.analysis.linear(), len(fixed.analysis.stages), fixed.subband_scale)

    @property
    def table(self) -> FixedTable:
        return self.bank.spec.fixed

    @property
    def last(self) -> int:
        return len(self.graph.stages)

    @property
    def has_synthesis(self) -> bool:
        return self.last > self.split

    @cached_property
    def gains(self) -> list[Gains]:
        return all_gains(self.graph)

    @cached_property
    def transfers(self) -> dict[int, Floats]:
        """The designed polyphase matrices from the input to the subbands and to the output, by signal."""
        if self.table.lossless and self.bank.analysis:
            return {self.split: transfer(self.bank.analysis) / self.word_gains[:, None]}
        return outputs_of(self.graph, self.split)

    @cached_property
    def word_gains(self) -> Floats:
        return self.band_gains[word_bands(self.bank.bands)]

    @property
    def test_power(self) -> float:
        """The variance of the test signal, which is white and uniform.

        Samples cover half their range. Without analysis, subband words are scaled for an output of half that.
        """
        power = 4.0 ** (self.table.input_bits - 2) / 3
        return power if self.split else power / max(4 * float(self.gains[0].power[-1].max()), 1)

    @property
    def affordable_trials(self) -> int:
        """The larger the bank, the fewer candidates a search may measure."""
        lengths = (matrix.shape[0] * matrix.shape[2] for matrix in self.transfers.values())
        work = max(lengths) * int(self.graph.sizes.sum()) + 200 * self.last**2
        return int(np.clip(_TRIAL_WORK / work, 3, 100))

    def with_gains(self, gains: Floats) -> "Chain":
        """The same bank, with each signal multiplied by its gain."""
        stages = tuple(
            replace(stage, coefficients=stage.coefficients * (gains[number] / gains[stage.sources]))
            for number, stage in enumerate(self.graph.stages, 1)
        )
        return replace(self, graph=replace(self.graph, stages=stages), band_gains=self.band_gains / gains[self.split])

    def label(self, number: int) -> str:
        """How messages name the stage that writes a signal."""
        return f"{self.direction(number)} stage {self.graph.stages[number - 1].name!r}"

    def direction(self, number: int) -> Direction:
        return "analysis" if number <= self.split else "synthesis"


def outputs_of(graph: Graph[Stage], split: int) -> dict[int, Floats]:
    ends = {split, len(graph.stages)} - {0}
    return {end: transfer(Graph(graph.input_size, graph.stages[:end])) for end in ends}


def joined(fixed: FixedBank, *, always: bool = False) -> FixedGraph:
    """The integer counterpart of `Chain.graph`. With `always`, a lossless bank's synthesis is included too."""
    first, *rest = fixed.graphs.values()
    if not rest or (fixed.spec.fixed.lossless and not always):
        return first
    moved = (replace(stage, sources=stage.sources + len(first.stages)) for stage in rest[0].stages)
    return replace(first, stages=(*first.stages, *moved))


def parted(chain: Chain, graph: FixedGraph) -> FixedBank:
    """Cut an integer chain at its subbands."""
    split = chain.split
    bits, point = graph.widths[split], graph.points[split]
    moved = tuple(replace(stage, sources=stage.sources - split) for stage in graph.stages[split:])
    analysis = replace(graph, stages=graph.stages[:split]) if split else None
    synthesis = FixedGraph(int(graph.sizes[split]), moved, bits, point) if moved else None
    return FixedBank(chain.bank, analysis, synthesis, chain.band_gains * 2.0**-point)
