"""Chooses the transformations of each stage for one target, and which stages share a kernel."""

from dataclasses import dataclass, field, replace

import numpy as np

from fbgen.backends.c.lowering import layout, loops
from fbgen.backends.c.lowering.bytes import LookUp
from fbgen.backends.c.lowering.program import CProgram, register_bits
from fbgen.backends.c.targets import Core, Target
from fbgen.backends.c.transforms import ordering, sections, sliding
from fbgen.backends.c.transforms.sliding import SlidingWindow
from fbgen.backends.c.transforms.slots import WINDOW, SlotCover

# A stage of plain C with up to this many terms is straight-line code, which is fastest and costs flash.
_PLAIN_STRAIGHT_TERMS = 400
# C compilers vectorise a loop over this many rows.
_VECTORISED_ROWS = 16
# A graph may have as much such code as this many stages, and any number with only a few terms.
_STRAIGHT_STAGES = 3
_ALWAYS_STRAIGHT = 4
# A row of a tall stage counts as this many terms at least, since a long copy gains little.
_TALL_ROW_TERMS = 4
# These bound the stack: compilers keep the literals of plain C there, and a debug build all words.
_STRAIGHT_CONSTANTS = 128
_FUSED_WORDS = 80
_FUSED_HEIGHT = 16
# A loop over ticks for each row pays for itself from this size on.
_LEAST_BLOCK_TICKS = 8
_LEAST_ROW_TERMS = 4
# A small kernel takes two ticks a turn, since its loop would cost a fifth.
_DOUBLED_TERMS, _DOUBLED_STAGES = 48, 4
# A row that reaches over this many ticks shares most of its loads with itself in the next ones.
_SHARING_TICKS = 4
# Its weights are then stored for each of those ticks, up to this many in all.
_MOST_SHARING_TERMS = 2048
# Finding rows that share their loads takes too long in a larger stage.
_MOST_TILED_TERMS = 50_000


@dataclass(frozen=True, eq=False)
class Schedule:
    """A program, and how each of its stages runs on a target, by the signal that it writes.

    A stage with loops runs those. Any other that is listed nowhere is rolled into loops over tiles.
    """

    program: CProgram
    target: Target
    # These run in vectors, by shuffles.
    covers: dict[int, SlotCover] = field(default_factory=dict)
    windows: dict[int, SlidingWindow] = field(default_factory=dict)
    # These keep the state of each section, given by its rows, in registers.
    sections: dict[int, list[list[int]]] = field(default_factory=dict)
    # These have no loop within a tick. Those in `by_row` have a loop over ticks for each row.
    straight: set[int] = field(default_factory=set)
    by_row: set[int] = field(default_factory=set)
    # The core sums these in tiles of several rows.
    tiled: set[int] = field(default_factory=set)

    @property
    def straight_terms(self) -> int:
        return self.target.core.straight_terms if self.target.core else _PLAIN_STRAIGHT_TERMS

    def core(self, signal: int) -> Core | None:
        """Return the core that runs a stage, or None if that is plain C."""
        fits = signal in self.sections or self.program.fits_registers(signal)
        return self.target.core if fits else None

    def paired(self, signal: int) -> bool:
        """Whether a stage's tiles take two 16-bit words at a time."""
        core, bits = self.target.core, self.program.operand_bits(signal)
        return bool(signal in self.tiled and core and core.dual_products and bits == 16)

    def resident(self, signal: int) -> int:
        """Return the registers that a stage's tile has for its sums, or for words that its rows share."""
        return self.target.core.sum_registers if self.target.core and signal in self.tiled else 0

    def tile_rows(self, signal: int) -> int:
        """Return the number of rows whose sums those registers hold."""
        return max(32 * self.resident(signal) // register_bits(self.program.stage(signal)), 1)

    def sharing_ticks(self, signal: int) -> int:
        """Return the number of ticks whose copies of a stage's long rows fill one tile."""
        program, stage = self.program, self.program.stage(signal)
        if signal not in self.tiled:
            return 1
        hop = sum(program.hop(signal, source) for source in stage.reads)
        # Several long rows share their loads already, and would gain too little for the flash.
        # An upsampler's do gain: its two ticks together move by a whole pair of words.
        long_rows = int(np.count_nonzero(np.diff(stage.starts) >= _SHARING_TICKS * max(hop, 2)))
        if not long_rows or (long_rows > 1 and hop > 1):
            return 1
        most = min(program.block * stage.repeats // 2, _MOST_SHARING_TERMS // len(stage.rows))
        return max(min(self.tile_rows(signal) // long_rows, most), 1)

    def span(self, group: list[int]) -> int:
        """Return the number of ticks that the kernel of some stages without loops takes at once."""
        stages = [self.program.stage(signal) for signal in group]
        if (ticks := self.sharing_ticks(group[0])) > 1:
            return ticks
        small = (
            sum(len(stage.rows) for stage in stages) <= _DOUBLED_TERMS
            and len(group) <= _DOUBLED_STAGES
        )
        computes = self.core(group[0]) and group[-1] in self.straight - {1}
        return 2 if small and computes and self.program.block * stages[0].repeats >= 4 else 1

    def groups(self) -> list[list[int]]:
        """Return the stages of each kernel: small neighbours at one rate, or the stages of a pass."""
        found: list[list[int]] = []
        for signal in range(1 + self.program.in_place, self.program.last + 1):
            if found and (
                loops.joins(self.program, found[-1], signal) or self._fuses([*found[-1], signal])
            ):
                found[-1].append(signal)
            else:
                found.append([signal])
        return found

    def _fuses(self, signals: list[int]) -> bool:
        stages = [self.program.stage(signal) for signal in signals]
        heights = [stage.height for stage in stages]
        return (
            (self.straight - self.by_row).issuperset(signals)
            and all(self.sharing_ticks(signal) == 1 for signal in signals)
            and len(
                {(stage.repeats, self.core(n)) for n, stage in zip(signals, stages, strict=True)}
            )
            == 1
            and max(heights) <= _FUSED_HEIGHT
            and sum(heights) <= _FUSED_WORDS
            and sum(len(stage.rows) for stage in stages) <= self.straight_terms
            and (self.target.core is not None or _has_few_constants(self.program, signals))
        )


def choose(program: CProgram, target: Target) -> Schedule:
    """Return the schedule, whose program has its words in the order and place that suit it."""
    core, found = target.core, Schedule(program, target)
    if target.vectors and target.vectors.shuffles:
        program, covers = ordering.for_vectors(program, target.vectors)
        found = Schedule(program, target, covers)
    flat = [
        n for n in range(2, program.last + 1) if not (program.stage(n).loops or n in found.covers)
    ]
    flat = [n for n in flat if not isinstance(program.stage(n), LookUp)]
    if core:
        found.windows.update({n: one for n in flat if (one := sliding.find(program, n, core))})
        found.sections.update(
            {n: rows for n in flat if (rows := sections.find(program, n, core.registers))}
        )
        flat = [n for n in flat if n not in {*found.windows, *found.sections}]
    found.straight.update(
        _straight(
            program,
            [n for n in (1, *flat) if core or _suits_plain_lines(program, n)],
            found.straight_terms,
        )
    )
    if core:
        found.tiled.update(n for n in flat if _suits_tiles(program, n, n in found.straight))
    elif not target.vectors:
        found.by_row.update(n for n in found.straight if _suits_rows(program, n))
        # Straight readers take any order, so a loop may write in the one that the compiler vectorises.
        rolled = [n for n in flat if n not in found.straight and n != program.last]
        free = [n for n in rolled if found.straight.issuperset(program.readers[n])]
        program = ordering.reordered(program, free, ordering.as_written)
    return replace(found, program=replace(program, in_place=_reads_in_place(found)))


def _straight(program: CProgram, candidates: list[int], most_terms: int) -> set[int]:
    """Return the smallest stages, as far as the budget for code goes."""
    chosen, left = set(), _STRAIGHT_STAGES * most_terms
    for terms, signal in sorted((len(program.stage(n).rows), n) for n in candidates):
        height = program.stage(signal).height
        size = max(terms, height * (_TALL_ROW_TERMS if height > 2 * _FUSED_HEIGHT else 1))
        if size <= min(left, most_terms) or size <= _ALWAYS_STRAIGHT:
            chosen.add(signal)
            left -= size
    return chosen


def _suits_plain_lines(program: CProgram, signal: int) -> bool:
    """Whether a stage can be straight-line plain C. A window with long loops is faster in those."""
    loops = program.declared_loops[signal]
    vectorises = loops and program.stage(signal).height >= _VECTORISED_ROWS * len(loops)
    return not vectorises and _has_few_constants(program, [signal])


def _has_few_constants(program: CProgram, signals: list[int]) -> bool:
    """Whether these stages' coefficients can be literals of plain C."""
    stages = [program.stage(n) for n in signals]
    sizes = {size for stage in stages for size in np.abs(stage.coefficients).tolist()}
    longest = max(np.diff(stage.starts).max() for stage in stages)  # a row's words may be kept too
    return max(len(sizes), longest) <= _STRAIGHT_CONSTANTS


def _suits_tiles(program: CProgram, signal: int, straight: bool) -> bool:
    """Whether a stage has words of one type, and does more than add and shift a few of them."""
    stage, bits = program.stage(signal), program.operand_bits(signal)
    multiplies = len(stage.rows) < 2 * np.count_nonzero(~stage.is_shift)
    long = len(stage.rows) >= 4 * stage.height and (bits == 16 or not straight)
    small = len(stage.rows) <= _MOST_TILED_TERMS
    return bool(bits and (multiplies or long) and small and program.fits_registers(signal))


def _suits_rows(program: CProgram, signal: int) -> bool:
    """Whether each row can be a loop over adjacent words, which compilers vectorise."""
    stage = program.stage(signal)
    return (
        program.block * stage.repeats >= _LEAST_BLOCK_TICKS
        and len(stage.rows) >= _LEAST_ROW_TERMS * stage.height
        and signal not in stage.reads
        and all(layout.lanes(program, n) == program.hop(signal, n) for n in stage.reads)
    )


def _reads_in_place(schedule: Schedule) -> bool:
    """Whether kernels can read the caller's subbands where they lie, and never beyond them."""
    program = schedule.program
    same_type = program.containers[0] == program.containers[1]
    if program.direction == "analysis" or program.histories[1] or not same_type:
        return False
    for reader in program.readers[1]:
        hop, cover = program.hop(reader, 1), schedule.covers.get(reader)
        vectors_overrun = cover and (cover.ticks > 1 or hop < WINDOW)
        if vectors_overrun or (schedule.paired(reader) and hop % 2) or reader in schedule.by_row:
            return False
    return program.input_in_order and not program.stage(1).saturates
