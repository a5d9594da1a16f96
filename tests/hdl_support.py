"""Emit and simulate any FixedBank. A Verilator build is dear, so many cores share one."""

import subprocess
from dataclasses import replace

from random_integer_graphs import harsh_vectors
from support import require_tool

from fbgen.backends.hdl import emit
from fbgen.backends.hdl.interface import interface, with_hdl
from fbgen.fixed.model import saturate
from fbgen.verify.hdl import Trial, judge, simulate
from fbgen.verify.hdl_simulator import find_verilator
from fbgen.verify.hexfiles import hex_files


def variant(fixed, name, **hdl):
    """The bank under another name, and with other `[hdl]` keys."""
    return with_hdl(replace(fixed, bank=replace(fixed.bank, spec=fixed.spec.model_copy(update={"name": name}))), **hdl)


def harsh_beats(fixed, frames):
    """Harsh vectors whose excess fits the bytes of a beat."""
    return [
        replace(stream, inputs=saturate(stream.inputs, interface(fixed, stream.direction).source.field_bits))
        for stream in harsh_vectors(fixed, frames)
    ]


def write_hdl(fixed, out, vectors=()):
    """Write `out/hdl` and `out/vectors`, and return a trial for each stream."""
    for folder, files in (("hdl", emit(fixed)), ("vectors", hex_files(fixed, vectors))):
        (out / folder).mkdir(exist_ok=True)
        for name, text in files.items():
            (out / folder / name).write_text(text)
    return [Trial(fixed, out, stream) for stream in vectors]


def recorded(trials):
    return list(zip(trials, simulate(find_verilator(), trials), strict=True))


def check_together(cases, out):
    """Verify pairs of a bank and its vectors in one build."""
    trials = [trial for fixed, vectors in cases for trial in write_hdl(fixed, out, vectors)]
    for trial, record in recorded(trials):
        assert judge(trial, record) == trial.vectors.expected.size * trial.fixed.spec.hdl.channels


def icarus(fixed, out, sources=None):
    """What the emitted bench prints in a simulator with four states."""
    require_tool("iverilog")
    files = [f"{fixed.name}_tb.v", *(sources or ["-f", f"{fixed.name}.f"])]
    subprocess.run(["iverilog", "-g2005", "-o", "bench.vvp", *files], cwd=out / "hdl", check=True)
    done = subprocess.run(["vvp", "bench.vvp"], cwd=out / "hdl", capture_output=True, text=True, timeout=900)
    return done.stdout.strip()
