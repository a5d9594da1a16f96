"""Emit and simulate any FixedBank. A Verilator build is dear, so many cores share one."""

import os
import subprocess
from dataclasses import replace

import numpy as np
from random_integer_graphs import fixed_of, harsh_vectors, stage_of
from support import require_tool

from fbgen.backends.hdl import emit
from fbgen.backends.hdl.interface import interface, with_hdl
from fbgen.fixed.model import FixedGraph, saturate
from fbgen.graph.builder import Builder
from fbgen.structures import fft
from fbgen.verify.hdl import Trial, judge, simulate
from fbgen.verify.hdl_simulator import find_verilator
from fbgen.verify.hexfiles import hex_files


def variant(fixed, name, **hdl):
    """The bank under another name, and with other `[hdl]` keys."""
    return with_hdl(
        replace(fixed, bank=replace(fixed.bank, spec=fixed.spec.model_copy(update={"name": name}))),
        **hdl,
    )


def transform_bank(kind, size, hop, form="split", bits=18, **hdl):
    """A random window of `2 * size` taps around a fast transform, in both directions, plainly rounded.

    The analysis window of "dct4" folds, so that it reads half of its words backwards.
    """
    transforms = {
        "odd_dft": (size, size - 0.5, form),
        "rfft": (size, form),
        "dct4": (size, 1, form),
    }
    transform = getattr(fft, kind)(*transforms[kind])
    lags = np.arange(2 * size)
    lanes = np.minimum(lags, 2 * size - 1 - lags) if kind == "dct4" else lags % size
    window = np.random.default_rng(size).uniform(0.05, 0.5, 2 * size)
    window[[0, 5]] = 0
    split, merge = Builder(hop), Builder(size)
    windowed = split.window("window", split.input, hop, size, lanes, hop - 1 - lags, window)
    analysis = split.finish(transform.forward(split, "fft", windowed))
    ticks, rows = np.divmod(lags, hop)
    words = transform.backward(merge, "fft", merge.input)
    synthesis = merge.finish(
        merge.window("window", words, size, hop, rows, lanes - ticks * size, window)
    )
    fixed = fixed_of(_rounded(analysis, 16, bits, bits), _rounded(synthesis, bits, bits, 16))
    return variant(fixed, f"{kind}{size}", **hdl)


def _rounded(graph, input_bits, bits, output_bits):
    fixed = FixedGraph(graph.input_size, (), input_bits, 0)
    for stage in graph.stages:
        fraction_bits = 0 if np.all(stage.coefficients % 1 == 0) else 14
        weights = np.rint(np.ldexp(stage.coefficients, fraction_bits)).astype(np.int64)
        terms = [
            term
            for term in zip(stage.rows, stage.sources, stage.positions, weights, strict=True)
            if term[3]
        ]
        shape = stage.name, stage.kind, stage.height, stage.repeats, terms, fixed.widths
        shift = fraction_bits + (stage.kind == "butterfly")
        rounded = stage_of(*shape, output_bits if stage is graph.stages[-1] else bits, shift)
        fixed = replace(fixed, stages=(*fixed.stages, replace(rounded, loops=stage.loops)))
    return fixed


def harsh_beats(fixed, frames):
    """Harsh vectors whose excess fits the bytes of a beat."""
    return [
        replace(
            stream,
            inputs=saturate(stream.inputs, interface(fixed, stream.direction).source.field_bits),
        )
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
    done = subprocess.run(
        ["vvp", "bench.vvp"], cwd=out / "hdl", capture_output=True, text=True, timeout=900
    )
    return done.stdout.strip()


def lint(folder, *arguments):
    """What Verilator's strictest lint says. Its launcher is passed over, as it fails on a space in its path."""
    verilator = find_verilator()
    command = [verilator.program, "--lint-only", "-Wall", *arguments]
    environment = os.environ | {"VERILATOR_ROOT": str(verilator.root)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, done.stderr
