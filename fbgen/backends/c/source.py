"""One direction's state and code, with the three paths merged."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from fbgen.backends.c import text
from fbgen.backends.c.plan import PATHS, Path, Plan, plan
from fbgen.backends.c.program import Program, lower
from fbgen.fixed.model import FixedGraph
from fbgen.graph.model import Direction


@dataclass(frozen=True)
class Member:
    """An array of the state."""

    name: str
    bits: int
    length: int


@dataclass(frozen=True, eq=False)
class Side:
    """Analysis or synthesis. Its state is the same on every path, so callers need not share the bank's flags."""

    program: Program
    plans: dict[Path, Plan]

    @cached_property
    def members(self) -> list[Member]:
        """Widest first, so that there is no padding."""
        longest: dict[tuple[str, int], int] = {}
        for name, bits, length in (member for found in self.plans.values() for member in found.members):
            longest[name, bits] = max(longest.get((name, bits), 0), length)
        return sorted((Member(*key, length) for key, length in longest.items()), key=lambda member: -member.bits)

    @property
    def state_bytes(self) -> int:
        counter = 8 if any(member.bits == 64 for member in self.members) else 4
        return counter + sum(member.bits * member.length // 8 for member in self.members)

    @property
    def counter_bits(self) -> int:
        return max([32, *(member.bits for member in self.members)])

    def table_bytes(self, path: Path) -> int:
        return sum(kernel.table_bytes for kernel in self.plans[path].kernels)

    def pieces(self, name: str, path: Path) -> list[str]:
        """The functions of one path; the last one runs a block."""
        return [*(kernel.source for kernel in self.plans[path].kernels), _block(name, self.plans[path])]


@lru_cache(maxsize=2)
def side(direction: Direction, graph: FixedGraph) -> Side:
    program = lower(direction, graph)
    return Side(program, {path: plan(program, path) for path in PATHS})


def sections(name: str, sides: list[Side]) -> list[tuple[tuple[Path, ...], list[str]]]:
    """Every function once, under the paths that use it; shared ones come first."""
    users: dict[str, list[Path]] = {}
    blocks: dict[str, list[Path]] = {}
    for path in PATHS:
        for found in sides:
            *kernels, block = found.pieces(name, path)
            for kernel in kernels:
                users.setdefault(kernel, []).append(path)
            blocks.setdefault(block, []).append(path)
    merged: list[tuple[tuple[Path, ...], list[str]]] = []
    for pieces in (users, blocks):
        for piece, paths in sorted(pieces.items(), key=lambda item: (-len(item[1]), [*map(PATHS.index, item[1])])):
            if not merged or merged[-1][0] != tuple(paths):
                merged.append((tuple(paths), []))
            merged[-1][1].append(piece)
    return merged


def _block(name: str, found: Plan) -> str:
    program, sizes = found.program, found.program.graph.sizes.tolist()

    def pointer(signal: int) -> str:
        if signal in (0, program.last):
            return "pcm" if signal == program.strided else "subbands"
        layout, array = found.layouts[signal], f"state->{found.member(signal)}"
        if signal in found.scratch:
            return text.total(array, found.scratch[signal])
        return text.total(array, layout.front, text.scaled(layout.step(sizes[signal]), "filled"))

    lines = ["const ptrdiff_t filled = (ptrdiff_t)state->filled;"]
    if all(0 not in kernel.signals for kernel in found.kernels):
        lines += [f"(void){pointer(0)};", *["(void)stride;"] * (program.strided == 0)]
    for kernel in found.kernels:
        arguments = [*map(pointer, kernel.signals), *["stride"] * (program.strided in kernel.signals)]
        lines += text.call(kernel.name, [*arguments, text.scaled(kernel.repeats, "frames")], ";", 4)
    slides = []
    for signal in found.lines:
        layout = found.layouts[signal]
        track = text.total(f"state->{found.member(signal)}", text.scaled(layout.length * (layout.tracks > 1), "track"))
        distance = layout.step(program.block * sizes[signal])
        slide = [f"slide{program.containers[signal]}({track}, {distance}, {layout.kept});"]
        slides += text.loop("track", layout.tracks, slide) if layout.tracks > 1 else slide
    counter = f"state->filled = (uint32_t)(filled + frames) % {program.block}u;"
    lines += [counter, *(text.block("if (state->filled == 0)", slides) if slides else [])]
    samples, subbands = f"{name}_sample *pcm", f"{name}_subband *subbands"
    ends = [f"const {samples}", "ptrdiff_t stride", subbands]
    if program.direction == "synthesis":
        ends = [f"const {subbands}", samples, "ptrdiff_t stride"]
    parameters = [f"{name}_{program.direction} *state", *ends, "ptrdiff_t frames"]
    heading = text.comment(
        f"Run frames that fit the current block of {program.block}; a full block leaves its history."
    )
    return "\n".join([*heading, *text.function(f"static void {program.direction}_block", parameters, lines)])
