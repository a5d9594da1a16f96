"""Proves the files in an output folder equal to a design's integer graphs, for all inputs.

It reads the files, and knows nothing of the generators that wrote them. docs/proof.md has the argument.
"""

from collections.abc import Collection
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from pathlib import Path

from fbgen import progress
from fbgen.fixed.bank import FixedBank
from fbgen.prove import binary, netlist
from fbgen.prove.parts import SCALAR_PATHS, VECTOR_PATHS, Part, parts_of, verdict_on
from fbgen.prove.verdict import Verdict
from fbgen.prove.words import settling_frames
from fbgen.workers import on_cores

__all__ = [
    "TARGETS",
    "TRUSTED",
    "VECTOR_PATHS",
    "Verdict",
    "find_tools",
    "is_quick",
    "outside",
    "prove",
    "stimulus_files",
]

TARGETS = ("ranges", "c", "verilog", "vhdl")  # by default; each of VECTOR_PATHS is one too
TRUSTED = (
    "this prover",
    "Yosys's reading of the Verilog, and GHDL's of any VHDL",
    "Capstone's decoding, and the prover's model of the Cortex-M4's instructions",
    f"that your compiler gives the C the meaning that {binary.COMPILER} {' '.join(binary.FLAGS)} does",
    "for a vector path, the models of its intrinsics in plain C",
)

# Within these, a proof takes some seconds.
_QUICK_TERMS = 400  # a frame, in both directions
_QUICK_WORK = 6000  # those terms, times the frames of history
_QUICK_BEATS = 64  # of samples, a frame
_QUICK_PERIOD = 8  # a shorter one gives the C long blocks, whose every part is run
_QUICK_CLOCKS = 32  # a sample; a faster core has many frames under way


def prove(
    fixed: FixedBank, folder: Path, targets: tuple[str, ...] = TARGETS, jobs: int = 1
) -> list[Verdict]:
    """A verdict for each part of these targets that the design has. A missing tool raises ToolError.

    With several `jobs`, that many parts are proved at a time, in processes of their own.
    """
    find_tools(fixed, targets)
    with progress.step("Bounding every word"):
        parts = {part.name: part for part in parts_of(fixed, folder, targets)}
    verdicts = {}
    if min(jobs, len(parts)) > 1:
        with (
            progress.step("Proving", len(parts)) as advance,
            closing(on_cores(verdict_on, dict(reversed(parts.items())), jobs)) as results,
        ):
            for name, result in results:  # the cores start first, as they take longest
                verdicts[name] = _from_worker(parts[name], result)
                advance(1)
    else:
        for name, part in parts.items():
            with progress.step(f"Proving: {name}"):
                verdicts[name] = verdict_on(part)
    return [verdicts[name] for name in parts]


def _from_worker(part: Part, result: Verdict | Exception) -> Verdict:
    if isinstance(result, BrokenProcessPool):
        reason = "its process was ended, perhaps for lack of memory; try --jobs 1"
        return Verdict(part.name, "not proved", reason, target=part.target)
    if isinstance(result, Exception):
        raise result
    return result


def find_tools(fixed: FixedBank, targets: tuple[str, ...] = TARGETS) -> None:
    if {"c", *VECTOR_PATHS} & set(targets):
        binary.find_compiler()
    if "vhdl" in targets and fixed.spec.hdl.vhdl:
        netlist.find_ghdl()


def is_quick(fixed: FixedBank, target: str = "c") -> bool:
    """Whether this target of the bank is proved so soon that every build can wait for it. The C takes longest."""
    terms = sum(
        len(stage.rows) * stage.repeats for graph in fixed.graphs.values() for stage in graph.stages
    )
    history = max(map(settling_frames, fixed.graphs.values()))
    if (
        terms > _QUICK_TERMS
        or terms * history > _QUICK_WORK
        or fixed.period * fixed.spec.hdl.channels > _QUICK_BEATS
    ):
        return False
    if target == "c":
        return fixed.period >= _QUICK_PERIOD
    return target == "ranges" or fixed.spec.hdl.clocks_per_sample >= _QUICK_CLOCKS


def outside(fixed: FixedBank, targets: Collection[str] = ()) -> list[str]:
    """What is emitted for this design, and is left to verification, unless it is among `targets`."""
    vector = [path for path in fixed.spec.c.paths if path not in (*SCALAR_PATHS, *targets)]
    return [f"the C's {path} path" for path in vector] + ["the stage of run-time gains"] * bool(
        fixed.spec.gains
    )


def stimulus_files(verdicts: list[Verdict]) -> dict[str, str]:
    """The text of each refuting stimulus, a frame a line, by its path in the output folder."""
    return {
        verdict.stimulus_path: "".join(
            " ".join(map(str, frame)) + "\n" for frame in verdict.stimulus.tolist()
        )
        for verdict in verdicts
        if verdict.stimulus is not None
    }
