"""A graph made ready for C: explicit ends, no dead stage, and a name and a C type for every signal."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import gcd

import numpy as np

from fbgen.arrays import Ints
from fbgen.backends.c.form.expressions import UINT8, Type, container, integer
from fbgen.backends.c.lowering import windows
from fbgen.backends.c.lowering.bytes import LookUp, by_bytes
from fbgen.backends.c.lowering.peaks import with_split_peaks
from fbgen.fixed.model import FixedGraph, FixedStage
from fbgen.graph.loops import Loop
from fbgen.graph.model import Direction

# Each stage runs over about this many samples before the next one starts.
BLOCK_SAMPLES = 128
# Delay lines spend no more than this on a block.
_BLOCK_BYTES = 4096
# A longer block saves little, and takes far longer to prove.
_MOST_BLOCK_FRAMES = 64
# A block has this many frames where their ticks can share the loads of a table.
_SHARING_FRAMES = 4
# A loop with a larger body, as of a large prime radix, is cut into tiles instead.
_MOST_BODY_TERMS = 200
# Stages whose rows have no more terms gain nothing from having one type of operand.
_SHORT_ROW = 3
# This names the stage that takes the input in, and is unlike any name of a graph's own.
_INPUT = "<input>"
# No signal gets these names, which end other names in the C.
_RESERVED = (
    "arrival",
    "block",
    "sample",
    "subband",
    "analysis",
    "analyze",
    "synthesis",
    "synthesize",
)


@dataclass(frozen=True, eq=False)
class CProgram:
    """Signal 0 and the last signal are the caller's buffers. Signal 1 is the input, clamped.

    With `in_place` nothing copies the input, and signal 1 is the caller's buffer too. A stage keeps
    its loops only if it runs in them; `declared_loops` has those of every signal's window.
    """

    direction: Direction
    graph: FixedGraph
    names: tuple[str, ...]
    containers: tuple[int, ...]
    declared_loops: tuple[tuple[Loop, ...], ...]
    in_place: bool = False

    @property
    def last(self) -> int:
        return len(self.graph.stages)

    @property
    def strided(self) -> int:
        """The signal that holds samples."""
        return 0 if self.direction == "analysis" else self.last

    def stage(self, signal: int) -> FixedStage:
        """The stage that writes a signal."""
        return self.graph.stages[signal - 1]

    def hop(self, signal: int, source: int) -> int:
        return self.graph.hop(self.stage(signal), source)

    def element(self, signal: int) -> Type:
        return UINT8 if self.containers[signal] == 8 else integer(self.containers[signal])

    def is_callers(self, signal: int) -> bool:
        """Whether a signal lies in a buffer of the caller's, and not in the state."""
        return signal in (0, self.last) or (signal == 1 and self.in_place)

    @cached_property
    def readers(self) -> list[list[int]]:
        """For each signal, the signals computed from it."""
        readers: list[list[int]] = [[] for _ in self.names]
        for signal, stage in enumerate(self.graph.stages, 1):
            for source in stage.reads:
                readers[source].append(signal)
        return readers

    def overlap_adds(self, signal: int) -> bool:
        """Whether a stage keeps partial sums of its next ticks, and no history of its input."""
        return bool(self.stage(signal).loops) and windows.overlap_adds(
            self.graph, self.stage(signal)
        )

    def overlap_lags(self, signal: int) -> int:
        """The number of those ticks."""
        stage = self.stage(signal)
        return -int(stage.positions.min() // self.hop(signal, stage.reads[0]))

    @cached_property
    def histories(self) -> list[int]:
        """For each signal, the words that are read from before the current frame."""
        oldest = np.zeros(len(self.names), np.int64)
        for signal, stage in enumerate(self.graph.stages, 1):
            if not self.overlap_adds(signal):
                np.minimum.at(oldest, stage.sources, stage.positions)
                for loop in stage.loops:  # it may also read words whose coefficients are zero
                    np.minimum.at(oldest, list(stage.reads), loop.positions.min())
        return (-oldest).tolist()

    @cached_property
    def block(self) -> int:
        """Frames a block. Every delay line moves by whole 32-bit words."""
        sizes = self.graph.sizes.tolist()
        lines = [
            sizes[n] * self.containers[n] // 8
            for n, history in enumerate(self.histories)
            if history
        ]
        period = sizes[self.strided]
        tabled = any(not (stage.loops or stage.kind == "route") for stage in self.graph.stages)
        least = _SHARING_FRAMES if tabled and 2 * period <= BLOCK_SAMPLES else 1
        frames = min(max(BLOCK_SAMPLES // period, least), _MOST_BLOCK_FRAMES)
        while frames > _SHARING_FRAMES and frames * sum(lines) > _BLOCK_BYTES:
            frames //= 2
        return frames + frames % 2 if frames > 1 or any(line % 4 for line in lines) else 1

    @property
    def input_in_order(self) -> bool:
        """Whether signal 1 is the input in its own order."""
        return self.stage(1).name == _INPUT and np.array_equal(
            self.stage(1).positions, self.stage(1).rows
        )

    def operand_bits(self, signal: int) -> int | None:
        """16 or 32 if a stage's words all have that type and its coefficients fit it too."""
        stage = self.stage(signal)
        kinds = {self.containers[source] for source in stage.reads}
        if len(kinds) != 1 or signal in stage.reads or isinstance(stage, LookUp):
            return None
        bits = kinds.pop()
        return bits if bits <= 32 and _factor_bits(stage) <= bits else None

    def fits_registers(self, signal: int) -> bool:
        """Whether each of a stage's words, operands and coefficients fits 32 bits."""
        stage = self.stage(signal)
        return max(_factor_bits(stage), *(self.containers[n] for n in (signal, *stage.reads))) <= 32


def lower(direction: Direction, graph: FixedGraph) -> CProgram:
    """The same words as `graph` gives, from stages that a kernel can take as they are."""
    packed, graph = graph.pdm, _live(graph)
    graph = _with_ends(by_bytes(graph) if packed else graph)
    declared = (), *(() if stage.is_fft_pass else stage.loops for stage in graph.stages)
    graph = replace(
        graph, stages=tuple(_with_usable_loops(graph, n) for n in range(1, len(graph.stages) + 1))
    )
    graph = with_split_peaks(graph)
    ends = ("pcm", "subbands") if direction == "analysis" else ("subbands", "pcm")
    names = [ends[0]]
    for stage in graph.stages:
        name = _identifier(stage.name)
        taken = {*names, *ends, *_RESERVED}
        names.append(
            next(new for n in count(1) if (new := name if n == 1 else f"{name}_{n}") not in taken)
        )
    first, *inner = _containers(graph)
    return CProgram(direction, graph, tuple(names), (8 if packed else first, *inner), declared)


def with_route(program: CProgram) -> CProgram:
    """The input first arrives in a buffer of its own, and a second stage copies it to where it is read."""
    first, *rest = program.graph.stages
    route = _copy("input", 1, first.size, first.repeats, first.bits, first.point, False)
    stages = first, route, *(replace(stage, sources=stage.sources + 1) for stage in rest)
    names, containers = program.names, program.containers
    graph = replace(program.graph, stages=stages)
    return replace(
        program,
        graph=graph,
        names=(names[0], "arrival", *names[1:]),
        containers=(*containers[:2], *containers[1:]),
        declared_loops=((), *program.declared_loops),
    )


def sum_bits(stage: FixedStage) -> int:
    """The width of the C type in which a stage adds."""
    return 32 if max(stage.accumulator_bits, _factor_bits(stage), stage.shift + 1) <= 32 else 64


def register_bits(stage: FixedStage) -> int:
    """The same for instructions that add modulo a power of two: there, only the whole sum has to fit."""
    return 32 if not stage.saturates and stage.bits + stage.shift <= 32 else sum_bits(stage)


def _identifier(name: str) -> str:
    """Return a name from a design file, made fit for C."""
    letters = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") or "stage"
    return letters if letters[0].isalpha() else f"s{letters}"


def _factor_bits(stage: FixedStage) -> int:
    return int(np.abs(stage.coefficients).max(initial=0)).bit_length() + 1


def _with_usable_loops(graph: FixedGraph, signal: int) -> FixedStage:
    """A stage keeps its loops if their bodies are small and their operands fit registers."""
    if not (stage := graph.stages[signal - 1]).loops:
        return stage
    if not stage.is_fft_pass:
        stage = windows.with_paying_loops(graph, stage)
    widest = max(stage.bits, _factor_bits(stage), *(graph.widths[source] for source in stage.reads))
    small = all(len(loop.reads) * len(loop.writes) <= _MOST_BODY_TERMS for loop in stage.loops)
    usable = widest <= 32 and small and len(stage.reads) == 1 and signal not in stage.reads
    return stage if usable else replace(stage, loops=())


def _reduced(stage: FixedStage, widths: Ints) -> FixedStage:
    """Without the powers of two that the coefficients and the shift have in common; a plain copy needs no clamp."""
    common = int(np.bitwise_or.reduce(stage.coefficients, initial=0)) | 1 << stage.shift
    drop = (common & -common).bit_length() - 1
    copies = np.all(stage.coefficients == 1 << stage.shift) and np.all(np.diff(stage.rows))
    return replace(
        stage,
        saturates=stage.saturates and not (copies and np.all(widths[stage.sources] <= stage.bits)),
        coefficients=stage.coefficients >> drop,
        shift=stage.shift - drop,
        bias=stage.bias >> drop,
        ties_to_even=stage.ties_to_even and drop < stage.shift,
        accumulator_peak=-(-stage.accumulator_peak >> drop),
    )


def _live(graph: FixedGraph) -> FixedGraph:
    """Without the stages that the output does not depend on."""
    live = np.zeros(len(graph.sizes), bool)
    live[[0, -1]] = True
    for signal in range(len(graph.stages), 0, -1):
        live[list(graph.stages[signal - 1].reads)] |= live[signal]
    numbers = np.cumsum(live) - 1
    widths = np.array(graph.widths)
    stages = [
        _reduced(stage, widths) for stage, kept in zip(graph.stages, live[1:], strict=True) if kept
    ]
    return replace(
        graph, stages=tuple(replace(stage, sources=numbers[stage.sources]) for stage in stages)
    )


def _copy(
    name: str, source: int, size: int, repeats: int, bits: int, point: int, clamps: bool
) -> FixedStage:
    words = np.arange(size // repeats)
    terms = words, np.full(len(words), source), words, np.ones(len(words), np.int64)
    peak = (1 << (container(bits) - 1)) - 1
    return FixedStage(
        name, "route", len(words), repeats, *terms, 0, 0, False, bits, point, peak, peak, clamps
    )


def _with_ends(graph: FixedGraph) -> FixedGraph:
    """With a stage that takes the input in, and one that hands the output over if the graph reads it too."""
    bits = graph.input_bits
    repeats = gcd(graph.input_size, *(stage.repeats for stage in graph.stages if 0 in stage.reads))
    stages = [
        _copy(_INPUT, 0, graph.input_size, repeats, bits, graph.input_point, bits < container(bits))
    ]
    stages += [replace(stage, sources=stage.sources + 1) for stage in graph.stages]
    last = stages[-1]
    if len(stages) in last.reads:
        stages.append(
            _copy("output", len(stages), last.size, last.repeats, last.bits, last.point, False)
        )
    return replace(graph, stages=tuple(stages), input_bits=container(bits))


def _containers(graph: FixedGraph) -> tuple[int, ...]:
    """Short words are stored in 32 bits where a stage with long rows multiplies them in 32 bits.

    So are those between the passes of an FFT that mostly has longer ones, whose buffers they then share.
    """
    containers = [container(bits) for bits in graph.widths]
    passes = [n for n, stage in enumerate(graph.stages, 1) if stage.is_fft_pass]
    short = [signal for signal in passes[:-1] if containers[signal] == 16]
    if 2 * len(short) < len(passes):
        for signal in short:
            containers[signal] = 32
    long = [
        stage
        for stage in graph.stages
        if len(stage.rows) > _SHORT_ROW * stage.height and not stage.loops
    ]
    changed = True
    while changed:
        changed = False
        for stage in long:
            kinds = {containers[source] for source in stage.reads}
            if 16 in kinds and max(*kinds, container(_factor_bits(stage))) == 32:
                for source in stage.reads:
                    containers[source] = 32
                changed = True
    return tuple(containers)
