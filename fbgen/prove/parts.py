"""The parts of a proof. Each has a verdict of its own, and can be sent to another process."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fbgen.fixed.bank import FixedBank
from fbgen.fixed.model import FixedGraph
from fbgen.graph.model import Direction
from fbgen.prove import binary, netlist
from fbgen.prove.hdl_proof import prove_core
from fbgen.prove.ports import Ports
from fbgen.prove.ranges import Ranges, check_claims
from fbgen.prove.verdict import NotProved, Verdict

SCALAR_PATHS = ("portable", "cortex-m")
VECTOR_PATHS = ("avx2", "neon")  # each is a target of its own
_RECURSION_LIMIT = 20_000  # the depth of an expression, such as a long `case`


class Part(NamedTuple):
    """Such as "Verilog analysis", of the target "verilog". `attempt(name)` may raise NotProved."""

    target: str
    name: str
    attempt: Callable[[str], Verdict]


def parts_of(fixed: FixedBank, folder: Path, targets: tuple[str, ...]) -> list[Part]:
    if not targets:
        return []
    files, parts = _Files(fixed, folder), []
    if "ranges" in targets:
        parts.append(Part("ranges", "Ranges", files.prove_ranges))
    if "c" in targets:
        parts += [part for path in SCALAR_PATHS for part in files.c_parts("c", path)] or [
            Part("c", "C", _without_c_path)
        ]
    for path in VECTOR_PATHS:
        parts += files.c_parts(path, path) if path in targets else []
    for target, label, suffix in (("verilog", "Verilog", "v"), ("vhdl", "VHDL", "vhd")):
        if target in targets and (target == "verilog" or fixed.spec.hdl.vhdl):
            parts += [
                Part(target, f"{label} {direction}", partial(files.prove_core, suffix, direction))
                for direction in fixed.graphs
            ]
    return parts


def verdict_on(part: Part) -> Verdict:
    with _room():
        try:
            verdict = part.attempt(part.name)
        except NotProved as failure:
            verdict = Verdict(part.name, "not proved", str(failure))
        except RecursionError:
            verdict = Verdict(part.name, "not proved", "an expression in it is nested too deeply")
    return replace(verdict, target=part.target)


class _Files:
    """A design's emitted files, and what the proofs of them share."""

    def __init__(self, fixed: FixedBank, folder: Path) -> None:
        self._fixed, self._folder = fixed, folder
        self._binaries: dict[str, dict[Direction, binary.Binary]] = {}
        # Synthesis after analysis relies on word lengths alone, unless it has headroom for gains.
        self._ranges = {
            direction: Ranges(
                _with_python_integers(graph), tight=not number or fixed.gains is not None
            )
            for number, (direction, graph) in enumerate(fixed.graphs.items())
        }

    def c_parts(self, target: str, path: str) -> list[Part]:
        return [
            Part(target, f"C {direction} ({path})", partial(self.prove_c, path, direction))
            for direction in self._ranges
            if path in self._fixed.spec.c.paths
        ]

    def prove_ranges(self, part: str) -> Verdict:
        return Verdict(part, "proved", check_claims(self._fixed, self._ranges))

    def prove_c(self, path: str, direction: Direction, part: str) -> Verdict:
        from fbgen.prove.c_proof import prove_direction  # it needs Capstone

        if path not in self._binaries:
            name, directions = self._fixed.name, list(self._ranges)
            source = _found(self._folder / "c" / f"{name}.c")
            self._binaries[path] = binary.compile_bank(source, name, directions, path)
        compiled = self._binaries[path][direction]
        return prove_direction(part, compiled, direction, self._ranges[direction])

    def prove_core(self, suffix: str, direction: Direction, part: str) -> Verdict:
        name = f"{self._fixed.name}_{direction}"
        read = netlist.read_verilog if suffix == "v" else netlist.read_vhdl
        circuit = read(_found(self._folder / "hdl" / f"{name}.{suffix}").read_bytes(), name)
        return prove_core(part, circuit, Ports(self._fixed, direction), self._ranges[direction])


def _without_c_path(part: str) -> Verdict:
    return Verdict(part, "not proved", "it has neither a portable nor a cortex-m path")


def _found(path: Path) -> Path:
    if not path.is_file():
        raise NotProved(f"{path.parent.name}/{path.name} is missing; `fbgen emit` writes it")
    return path


def _with_python_integers(graph: FixedGraph) -> FixedGraph:
    """NumPy's would overflow."""
    names = "height", "repeats", "shift", "bias", "ties_to_even", "bits"
    stages = (
        replace(stage, **{name: int(getattr(stage, name)) for name in names})  # type: ignore[arg-type]
        for stage in graph.stages
    )
    return replace(
        graph,
        stages=tuple(stages),
        input_size=int(graph.input_size),
        input_bits=int(graph.input_bits),
    )


@contextmanager
def _room() -> Iterator[None]:
    """A proof keeps nearly all that it makes, so the cycle collector would double its time and free nothing."""
    collects, limit = gc.isenabled(), sys.getrecursionlimit()
    gc.disable()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
        gc.collect()
        if collects:
            gc.enable()
