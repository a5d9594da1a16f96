"""Decides, for one path, how each stage is coded, which stages share a kernel, and where each signal lies."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fbgen.backends.c import dsp, layout, looped, rounding, simd, straight, text
from fbgen.backends.c.kernel import Kernel, Scope
from fbgen.backends.c.layout import Layout
from fbgen.backends.c.program import Program
from fbgen.backends.c.tiles import instructions

Path = Literal["portable", "simd", "dsp"]
PATHS: tuple[Path, ...] = ("portable", "simd", "dsp")

_UNROLLED_STAGE = 400  # terms
_UNROLLED_GRAPH = 1600
_FUSED_HEIGHT = 16  # taller stages would only spill their words to the stack


@dataclass(frozen=True, eq=False)
class Plan:
    """Signals with history have a delay line each; `scratch` places the others in a pool for their type."""

    program: Program
    layouts: list[Layout]
    kernels: list[Kernel]
    scratch: dict[int, int]

    @property
    def lines(self) -> list[int]:
        return [signal for signal, history in enumerate(self.program.histories) if history]

    def member(self, signal: int) -> str:
        """The array of the state that holds a signal."""
        return (
            f"work{self.program.containers[signal]}" if signal in self.scratch else f"{self.program.names[signal]}_line"
        )

    @property
    def members(self) -> list[tuple[str, int, int]]:
        """What each signal needs of the state: an array's name, its width and its least length."""
        starts = {**dict.fromkeys(self.lines, 0), **self.scratch}
        return [(self.member(n), self.program.containers[n], at + self.layouts[n].words) for n, at in starts.items()]


def plan(program: Program, path: Path) -> Plan:
    schedules = [simd.schedule(program, n) if path == "simd" and n > 1 else None for n in range(program.last + 1)]
    signals = range(1, program.last + 1)
    special = [path == "dsp" and n > 1 and dsp.suits(program, n) for n in range(program.last + 1)]
    if _reads_in_place(program, schedules, special):
        program = _without_input(program)
        signals = range(1, program.last + 1)
        special = special[1:]
        schedules = [found and _renumbered(found) for found in schedules[1:]]
    unrolled = _unrolled(program, [n for n in signals if not schedules[n]])
    groups = _groups(program, unrolled)
    local = {n: _read_rows(program, n) for group in groups for n in group[:-1] if _stays_in(program, n, group)}
    layouts = [_layout(program, n, schedules, special) for n in range(program.last + 1)]
    kernels = []
    for group in groups:
        scope = Scope(program, layouts, group, {n: local[n] for n in group if n in local})
        if found := schedules[group[0]]:
            kernels.append(simd.kernel(scope, found))
        elif len(group) == 1 and _copies(program, group[0]) and layouts[group[0]].natural:
            kernels.append(_copy(scope))
        elif group[0] in unrolled:
            kernels.append(_fused(scope, special))
        else:
            kernels.append(_looped(scope, special[group[0]]))
    return Plan(program, layouts, kernels, _scratch(program, layouts, kernels))


def _reads_in_place(program: Program, schedules: list[simd.Schedule | None], special: list[bool]) -> bool:
    """Whether kernels can read the caller's subbands where they lie, and never beyond them."""
    if program.direction == "analysis" or program.histories[1] or program.stage(1).saturates:
        return False
    for reader in program.readers[1]:
        hop, found = program.hop(reader, 1), schedules[reader]
        if (found and (found.ticks > 1 or hop < simd.LANES)) or (
            special[reader] and program.containers[1] == 16 and hop % 2
        ):
            return False
    return program.containers[0] == program.containers[1]


def _without_input(program: Program) -> Program:
    stages = tuple(replace(stage, sources=stage.sources - 1) for stage in program.graph.stages[1:])
    graph = replace(program.graph, stages=stages)
    return Program(program.direction, graph, program.names[:1] + program.names[2:], program.containers[1:])


def _renumbered(found: simd.Schedule) -> simd.Schedule:
    return replace(found, runs={(source - 1, kind): slots for (source, kind), slots in found.runs.items()})


def _unrolled(program: Program, candidates: list[int]) -> set[int]:
    """The smallest stages, as far as the budget for code goes."""
    chosen, left = set(), _UNROLLED_GRAPH
    for size, signal in sorted((max(len(program.stage(n).rows), program.stage(n).height), n) for n in candidates):
        if size <= min(left, _UNROLLED_STAGE) or size <= 4:
            chosen.add(signal)
            left -= size
    return chosen


def _groups(program: Program, unrolled: set[int]) -> list[list[int]]:
    """Small neighbours at one rate share a kernel."""
    groups: list[list[int]] = []
    for signal in range(1, program.last + 1):
        joined = [*groups[-1], signal] if groups else []
        stages = [program.stage(n) for n in joined]
        fits = sum(len(stage.rows) for stage in stages) <= _UNROLLED_STAGE
        alike = all(stage.repeats == stages[0].repeats and stage.height <= _FUSED_HEIGHT for stage in stages)
        if joined and fits and alike and unrolled.issuperset(joined):
            groups[-1] = joined
        else:
            groups.append([signal])
    return groups


def _stays_in(program: Program, signal: int, group: list[int]) -> bool:
    return not program.histories[signal] and set(program.readers[signal]) <= set(group)


def _read_rows(program: Program, signal: int) -> set[int]:
    stages = map(program.stage, program.readers[signal])
    return {row for stage in stages for row in stage.positions[stage.sources == signal].tolist()}


def _layout(program: Program, signal: int, schedules: list[simd.Schedule | None], special: list[bool]) -> Layout:
    readers = program.readers[signal]
    ahead = [(found.ticks - 1) * program.hop(n, signal) + simd.LANES for n in readers if (found := schedules[n])]
    ahead += [simd.LANES] if schedules[signal] else []
    ahead += [1 for n in readers if special[n] and program.hop(n, signal) % 2]
    plain = layout.natural(program, signal, max(ahead, default=0))
    if program.containers[signal] > 16 or not readers or not all(special[n] for n in readers):
        return plain
    other = layout.paired(program, signal)
    if other is None:
        return plain

    def cost(candidate: Layout) -> float:
        addresses = {n: program.stage(n).positions for n in readers}
        for n, positions in addresses.items():
            addresses[n] = np.where(program.stage(n).sources == signal, candidate.address(positions), positions)
        return sum(instructions(dsp.cut(program, n, addresses[n])) * program.stage(n).repeats for n in readers)

    return other if cost(other) < 0.95 * cost(plain) else plain


def _copies(program: Program, signal: int) -> bool:
    """Whether a stage passes one signal on, word for word."""
    stage = program.stage(signal)
    words = np.arange(stage.height)
    in_order = np.array_equal(stage.rows, words) and np.array_equal(stage.positions, words)
    whole = len(stage.reads) == 1 and program.hop(signal, stage.reads[0]) == stage.height
    return signal == 1 and stage.shift == 0 and in_order and whole and bool((stage.coefficients == 1).all())


def _copy(scope: Scope) -> Kernel:
    """One flat loop; where words are adjacent, most of it in lengths that any compiler vectorises."""
    program, signal = scope.program, scope.written[0]
    stage = program.stage(signal)

    def move(index: str, strides: bool) -> str:
        source, target = (
            f"{scope.buffer(n)}[{index}{' * stride' * (strides and n == program.strided)}]" for n in (0, signal)
        )
        word = rounding.clamped(stage, rounding.Value(source, program.containers[0]))
        return f"{target} = {word.to(program.containers[signal]).text};"

    bulk = text.block("for (; done + 16 <= words; done += 16)", text.loop("word", 16, [move("done + word", False)]))
    strided = program.strided in (0, signal)
    return scope.kernel(
        [
            f"const ptrdiff_t words = {text.scaled(stage.height, 'ticks')};",
            "ptrdiff_t done = 0;",
            *(text.block("if (stride == 1)", bulk) if strided else bulk),
            *text.block("for (; done < words; done++)", [move("done", True)]),
        ]
    )


def _fused(scope: Scope, special: list[bool]) -> Kernel:
    """Straight-line code for every stage of a kernel."""
    program = scope.program
    local = {signal: set(rows) for signal, rows in scope.local.items()}
    for signal in reversed(local):  # rows that only unread rows read are not computed either
        local[signal] = set()
        for reader in program.readers[signal]:
            stage = program.stage(reader)
            live = np.isin(stage.rows, list(local[reader])) if reader in local and not special[reader] else True
            local[signal].update(stage.positions[(stage.sources == signal) & live].tolist())
    scope.local = local
    packed = frozenset(
        signal
        for signal, rows in local.items()
        if program.containers[signal] == 16
        and len(rows) == program.stage(signal).height
        and all(special[n] for n in (signal, *program.readers[signal]))
    )
    writer = dsp.Writer(scope, packed)
    for signal in scope.written:
        if len(scope.written) > 1:
            writer.lines += ["", f"/* {program.names[signal]} */"]
        if special[signal]:
            writer.unrolled(signal)
        else:
            writer.lines += straight.statements(scope, signal, local.get(signal, range(program.stage(signal).height)))
    return scope.ticking(writer.tick())


def _looped(scope: Scope, special: bool) -> Kernel:
    if special:
        writer = dsp.Writer(Scope(scope.program, scope.layouts, scope.written))
        if writer.looped(scope.written[0]):
            return writer.scope.ticking(writer.tick())
    return scope.ticking(looped.statements(scope, scope.written[0]))


def _scratch(program: Program, layouts: list[Layout], kernels: list[Kernel]) -> dict[int, int]:
    """Give each signal without history the first place that no living signal of its type has."""
    dies = {signal: number for number, kernel in enumerate(kernels) for signal in kernel.signals}
    places: dict[int, int] = {}
    living: list[int] = []
    for number, kernel in enumerate(kernels):
        living = [signal for signal in living if dies[signal] >= number]
        for signal in kernel.signals:
            if signal in places or signal in (0, program.last) or program.histories[signal]:
                continue
            start = 0
            for other in sorted(living, key=places.__getitem__):
                if (
                    program.containers[other] == program.containers[signal]
                    and places[other] < start + layouts[signal].words
                ):
                    start = max(start, places[other] + layouts[other].words)
            places[signal] = start
            living.append(signal)
    return places
