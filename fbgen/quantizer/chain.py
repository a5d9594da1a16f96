"""Analysis and synthesis as one graph.

Ranges and noise run through both, so the quantizer works on this.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fbgen.arrays import Floats
from fbgen.bands import word_bands
from fbgen.bank import Bank
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.chain import joined
from fbgen.fixed.model import FixedGraph
from fbgen.fixed.norms import Norms, all_norms
from fbgen.graph.model import Direction, Graph, Stage
from fbgen.graph.response import cascade
from fbgen.spec.model import Spec
from fbgen.spec.tables import FixedTable

ALIGN = "align"  # names the stage that shifts the input for the loops that read it


def judges_each_band(bank: Bank) -> bool:
    """Whether `min_snr_db` holds in every band, as it must where bands differ widely in width."""
    return bool(getattr(bank.spec.bank, "per_band_snr", False))


def is_imported(bank: Bank) -> bool:
    """Whether all the filters are the user's own."""
    return bank.spec.bank.family == "custom"


def pins(table: FixedTable) -> list[str]:
    """Return the pinned widths, as the spec writes them."""
    keys = ("coefficient_bits", "data_bits", "subband_bits")
    return [f"{key} = {getattr(table, key)}" for key in keys if getattr(table, key)]


def only_adds(stage: Stage) -> bool:
    """Whether the stage is a butterfly without products, over one signal."""
    return stage.kind == "butterfly" and len(stage.reads) == 1 and bool(stage.is_shift.all())


@dataclass(frozen=True, eq=False)
class Chain:
    """The float graph to be quantized.

    Its signal `split` holds the subbands, divided by `band_gains`.
    A lossless chain is the lifted analysis alone, since its synthesis is derived from the integer
    result.
    """

    bank: Bank
    graph: Graph[Stage]
    split: int
    band_gains: Floats

    @staticmethod
    def of(bank: Bank) -> "Chain":
        """Return a bank's chain, in which no loop reads or writes samples directly.

        All products of a stage have one binary point. So if a loop read the input's whole steps,
        each fraction bit of its own words would cost its feedback coefficients a bit. It reads a
        copy instead, which may be shifted.
        """
        first, *rest = (graph for graph in (bank.analysis, bank.synthesis) if graph)
        graph = cascade(first, *rest) if rest else first
        synthesis_stages = len(bank.synthesis.stages) if bank.synthesis else 0
        loops = [number in stage.reads for number, stage in enumerate(graph.stages, 1)]
        stages = list(graph.stages)
        if loops[-1] and (bank.synthesis or bank.spec.output_bits):
            stages.append(_copy("samples", len(stages), graph.output_size))
            synthesis_stages += bool(bank.synthesis)
        if any(is_loop and 0 in stage.reads for stage, is_loop in zip(stages, loops, strict=False)):
            moved = (
                replace(stage, sources=stage.sources + ((stage.sources > 0) | (n in stage.reads)))
                for n, stage in enumerate(stages, 1)
            )
            stages = [_copy(ALIGN, 0, graph.input_size), *moved]
        split = len(stages) - synthesis_stages if bank.analysis else 0
        return Chain(bank, replace(graph, stages=tuple(stages)), split, np.ones(len(bank.bands)))

    @staticmethod
    def behind(fixed: FixedBank) -> "Chain":
        """Return the chain of a finished bank, with its quantized coefficients."""
        graph, split = joined(fixed), len(fixed.analysis.stages) if fixed.analysis else 0
        return Chain(
            fixed.bank, graph.linear(), split, fixed.subband_scale * 2.0 ** graph.points[split]
        )

    @property
    def spec(self) -> Spec:
        return self.bank.spec

    @property
    def table(self) -> FixedTable:
        return self.spec.fixed

    @property
    def last(self) -> int:
        """The number of the last signal."""
        return len(self.graph.stages)

    @property
    def has_synthesis(self) -> bool:
        return self.last > self.split

    @property
    def output_bits(self) -> int:
        """The width of the output, where that is PCM."""
        return self.spec.output_bits or self.spec.input_bits

    @property
    def output_key(self) -> str:
        """The key of `[fixed]` that sets that width."""
        return "output_bits" if self.outputs and not self.has_synthesis else "input_bits"

    @property
    def output_point(self) -> int:
        """PCM has the input's full scale."""
        return self.output_bits - self.spec.input_bits

    @cached_property
    def outputs(self) -> set[int]:
        """The signals that are PCM and saturate: the last, and those that only a final route reads."""
        if not (self.has_synthesis or self.spec.output_bits):
            return set()
        *others, final = self.graph.stages
        if final.kind != "route":
            return {self.last}
        shared = {0, self.split, *(source for stage in others for source in stage.reads)}
        return {self.last, *(source for source in final.reads if source not in shared)}

    @property
    def judges_each_band(self) -> bool:
        return judges_each_band(self.bank)

    @property
    def keeps_input_steps(self) -> bool:
        """Whether the bands are a user's finished streams, whose steps may not be coarser than the input's."""
        return is_imported(self.bank) and not (self.has_synthesis or pins(self.table))

    def aligns(self, number: int) -> bool:
        """Whether that stage is the copy of the input that loops read."""
        return number == 1 and self.graph.stages[0].name == ALIGN

    def has_fixed_point(self, number: int) -> bool:
        return self.table.lossless or number in self.outputs

    def pinned_bits(self, number: int) -> int | None:
        """Return the width that the spec pins for a signal. An inner copy of a port keeps all its bits."""
        stage, table = self.graph.stages[number - 1], self.table
        if self.has_fixed_point(number):
            return None
        if number == self.split:
            return table.subband_bits or table.data_bits
        if self.aligns(number):
            return table.data_bits and max(table.data_bits, self.spec.input_bits)
        copies_port = stage.kind == "route" and set(stage.reads) <= {0, self.split}
        return None if copies_port else table.data_bits

    def may_round_freely(self, number: int) -> bool:
        """Whether the search chooses how many bits a stage drops.

        Inner routes drop none. Nor, in C, do butterflies that only add, which then need no shift.
        """
        stage = self.graph.stages[number - 1]
        if self.has_fixed_point(number) or self.pinned_bits(number):
            return False
        if stage.kind == "route":
            return number == self.split
        return not (only_adds(stage) and self.table.favour == "c")

    def may_pad(self, number: int) -> bool:
        """Whether a stage that only adds may append zero bits to its sums."""
        stage = self.graph.stages[number - 1]
        free = len(stage.reads) > 1 or self.aligns(number) or self.has_fixed_point(number)
        return free and bool(stage.is_shift.all())

    @cached_property
    def norms(self) -> list[Norms]:
        """They serve only estimates, so feedback need not be followed as far as in a proof."""
        return all_norms(self.graph, tail=1e-4)

    @cached_property
    def word_gains(self) -> Floats:
        return self.band_gains[word_bands(self.bank.bands)]

    @property
    def largest_band_gain(self) -> float | None:
        """The most by which `[gains]` may multiply a subband word at run time."""
        gains = self.spec.gains
        return 10 ** (gains.max_db / 20) if gains else None

    @property
    def test_power(self) -> float:
        """The variance of the test signal, which is white and uniform.

        Samples cover half their range. Without analysis, subband words are scaled for an output of
        half that.
        """
        power = 4.0 ** (self.spec.input_bits - 2) / 3
        if self.spec.pdm:
            # A modulator puts all of a signal's power into the band that decimation keeps.
            power *= self.bank.period / self.bank.frame_words
        return power if self.split else power / max(4 * float(self.norms[0].power[-1].max()), 1)

    def with_gains(self, gains: Floats) -> "Chain":
        """Return the same bank, with each signal multiplied by its gain."""
        stages = tuple(
            replace(stage, coefficients=stage.coefficients * (gains[number] / gains[stage.sources]))
            for number, stage in enumerate(self.graph.stages, 1)
        )
        graph = replace(self.graph, stages=stages)
        return replace(self, graph=graph, band_gains=self.band_gains / gains[self.split])

    def parted(self, graph: FixedGraph) -> FixedBank:
        """Cut this chain's integer graph at its subbands."""
        split = self.split
        bits, point = graph.widths[split], graph.points[split]
        moved = tuple(
            replace(stage, sources=stage.sources - split) for stage in graph.stages[split:]
        )
        analysis = replace(graph, stages=graph.stages[:split]) if split else None
        synthesis = FixedGraph(int(graph.sizes[split]), moved, bits, point) if moved else None
        return FixedBank(self.bank, analysis, synthesis, self.band_gains * 2.0**-point)

    def indices(self, side: Direction) -> range:
        """Return the indices of one side's stages."""
        return range(self.split) if side == "analysis" else range(self.split, self.last)

    def label(self, number: int) -> str:
        """Return the name by which messages call the stage that writes a signal."""
        return f"{self.direction(number)} stage {self.graph.stages[number - 1].name!r}"

    def direction(self, number: int) -> Direction:
        return "analysis" if number <= self.split else "synthesis"


def _copy(name: str, source: int, size: int) -> Stage:
    first = np.zeros(1, np.int64)
    return Stage(name, "route", 1, size, first, first + source, first, np.ones(1))
