"""The parts of a proof. Each has a verdict of its own, and can be sent to another process.

A part first has the search guess its invariants. It is "proved" only where the check of them returns.
"""

import gc
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from fbgen.collector import paused_collector
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.model import FixedGraph
from fbgen.fixed.reference import IntegerRunner
from fbgen.graph.model import Direction
from fbgen.prove import binary, budget, hdl_proof, hdl_source, header, witness
from fbgen.prove.coverage import GAINS, SCALAR_PATHS, SUFFIXES, Claim, claims
from fbgen.prove.hdl_gains import prove_gain_core
from fbgen.prove.netlist import Netlist, netlist_of
from fbgen.prove.ports import Ports
from fbgen.prove.ranges import Ranges, check_claims
from fbgen.prove.search.hdl import guess_states
from fbgen.prove.sources import hashes, read_sources, source
from fbgen.prove.verdict import Fault, NotProved, Verdict
from fbgen.prove.witness.simulation import simulation
from fbgen.prove.words import Reference, frame_work, settling_frames

_RECURSION_LIMIT = 20_000  # the depth of an expression, such as a long `case`
# The most clocks that a working core needs, with shifts and adds or waiting for feedback.
_CLOCKS_A_TERM, _SPARE_CLOCKS = 64, 10_000
_COMPARED_FRAMES = 8  # beyond the history, on which VHDL is simulated after its netlist is proved


class Part(NamedTuple):
    claim: Claim
    code: "Code"

    @property
    def target(self) -> str:
        return self.claim.target

    @property
    def name(self) -> str:
        return self.claim.name


def parts_of(fixed: FixedBank, folder: Path, targets: Collection[str]) -> list[Part]:
    code = Code(fixed, folder)
    return [Part(claim, code) for claim in claims(fixed, targets)]


def verdict_on(part: Part) -> Verdict:
    used: set[str] = set()
    with _room():
        try:
            verdict = part.code.attempt(part.claim, used)
        except NotProved as failure:
            verdict = Verdict(part.name, "not proved", str(failure))
        except RecursionError:
            verdict = Verdict(part.name, "not proved", "an expression in it is nested too deeply")
    return replace(verdict, target=part.target, files=hashes(part.code.sources, used))


class Code:
    """A design's emitted files as they were when this was made, and what the proofs of them share."""

    def __init__(self, fixed: FixedBank, folder: Path) -> None:
        self._fixed, self.sources = fixed, read_sources(folder)
        self._compiled: dict[tuple[str, str], tuple[list[binary.Program], set[str]]] = {}

    @cached_property
    def ranges(self) -> dict[Direction, Ranges]:
        """Synthesis after analysis relies on word lengths alone, unless it has headroom for gains."""
        fixed = self._fixed
        return {
            direction: Ranges(_with_python_integers(graph), tight=not number or bool(fixed.gains))
            for number, (direction, graph) in enumerate(fixed.graphs.items())
        }

    def attempt(self, claim: Claim, used: set[str]) -> Verdict:
        """May raise NotProved. Each file that is read is added to `used`."""
        if claim.target == "ranges":
            return Verdict(claim.name, "proved", check_claims(self._fixed, self.ranges))
        if claim.subject == GAINS:
            return (self._gain_core if claim.target in SUFFIXES else self._c_gains)(claim, used)
        graph = self._fixed.graphs[cast(Direction, claim.subject)]
        budget.require(2 * frame_work(graph) * (settling_frames(graph) + 2))  # before any tool runs
        return (self._core if claim.target in SUFFIXES else self._c)(claim, used)

    def _programs(self, held: header.Header, path: str, used: set[str]) -> list[binary.Program]:
        """The builds of the file that implements a header, which has been checked in each."""
        key = f"c/{held.name.removesuffix('.h')}.c", path
        used.update((key[0], f"c/{held.name}"))
        if key not in self._compiled:
            programs = binary.compile_file(self.sources, key[0], held.probe(), path, used)
            self._compiled[key] = programs, set(used)
        programs, files = self._compiled[key]
        used.update(files)
        for program in programs:
            held.check(program)
        return programs

    def _c(self, claim: Claim, used: set[str]) -> Verdict:
        # These need Capstone and Unicorn.
        from fbgen.prove.c_proof import prove_direction
        from fbgen.prove.search.c import guess_state
        from fbgen.prove.witness.emulator import emulate

        direction = cast(Direction, claim.subject)
        programs = self._programs(header.bank_header(self._fixed), claim.path, used)
        builds = [header.direction_of(program, self._fixed, direction) for program in programs]
        ranges, code, kinds = self.ranges[direction], builds[0], 0
        try:
            guess = guess_state(code, ranges)
            reference = Reference(ranges, code.input_bits, past=guess.past)
            for code in builds:
                if code.layout != builds[0].layout:
                    raise NotProved("its types have other sizes")
                kinds += prove_direction(code, reference, guess)
        except NotProved as failure:
            trial = partial(emulate, code)
            verdict = witness.judge(claim.name, failure, ranges.graph, code.input_bits, trial)
            build = "with its branches for -O0, " if code.program.for_debugging else ""
            return replace(verdict, detail=build + verdict.detail)
        return Verdict(
            claim.name, "proved", f"any stride and count of frames; {kinds} kinds of call"
        )

    def _c_gains(self, claim: Claim, used: set[str]) -> Verdict:
        from fbgen.prove.c_gains import prove_gains  # it needs Capstone

        held = header.gains_header(self._fixed)
        builds = (program for path in SCALAR_PATHS for program in self._programs(held, path, used))
        distinct = {tuple(program.image.items()): program for program in builds}
        loops = sum(prove_gains(program, self._fixed) for program in distinct.values())
        return Verdict(claim.name, "proved", f"any gains and count of frames; {loops} loops")

    def _read(self, claim: Claim, used: set[str]) -> tuple[str, bytes, hdl_source.Module]:
        """A core's name, its text, and what Yosys makes of it."""
        name = f"{self._fixed.name}_{claim.subject}"
        used.add(file := f"hdl/{name}.{SUFFIXES[claim.target]}")
        read = hdl_source.read_vhdl if claim.target == "vhdl" else hdl_source.read_verilog
        text = source(self.sources, file)
        return name, text, read(text, name)

    def _core(self, claim: Claim, used: set[str]) -> Verdict:
        direction = cast(Direction, claim.subject)
        ranges, ports = self.ranges[direction], Ports(self._fixed, direction)
        name, text, module = self._read(claim, used)
        netlist, graph = netlist_of(module), ranges.graph
        ports.check(netlist)
        patience = _patience(netlist, graph, ports)
        with simulation(text, SUFFIXES[claim.target], name, module, ports, patience) as simulator:
            try:
                started = hdl_proof.start(netlist, ports, patience)
                states = hdl_proof.prove_core(started, ranges, guess_states(started, ranges))
            except NotProved as failure:
                bits = ports.source.field_bits
                return witness.judge(claim.name, failure, graph, bits, simulator.trial)
            if claim.target == "vhdl":
                # The netlist gives the reference's words, so the text must do so in simulation too.
                noise = witness.loud_noise(graph, _COMPARED_FRAMES, np.random.default_rng(0))
                try:
                    simulator.run(noise, IntegerRunner(graph)(noise))
                except Fault as fault:
                    detail = f"GHDL synthesises other logic than it simulates. {fault}."
                    return Verdict(claim.name, "refuted", detail, noise)
        detail = f"any stalls and resets, and from power-up; {states} states of the streams"
        return Verdict(claim.name, "proved", detail)

    def _gain_core(self, claim: Claim, used: set[str]) -> Verdict:
        states = prove_gain_core(netlist_of(self._read(claim, used)[2]), self._fixed)
        return Verdict(
            claim.name, "proved", f"any gains and stalls, with the bus idle; {states} states"
        )


def _patience(netlist: Netlist, graph: FixedGraph, ports: Ports) -> int:
    """The most clocks that may pass without a beat."""
    terms = sum((len(stage.rows) + stage.height) * stage.repeats for stage in graph.stages)
    cells = sum(node.detail for node in netlist.following.values() if node.operation == "write")
    return _SPARE_CLOCKS + _CLOCKS_A_TERM * (terms * ports.source.channels + cells)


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
    """The collector would double a proof's time. What the proof made is freed after it."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    with paused_collector():
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)
            gc.collect()
