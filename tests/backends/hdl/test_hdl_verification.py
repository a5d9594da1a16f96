"""Verification must fail when the Verilog is wrong, and say why."""

import re
from dataclasses import replace

import pytest
from hdl_support import recorded, variant, write_hdl
from support import example_fixed

from fbgen.errors import InputError, ToolError, VerificationError
from fbgen.verify import hdl_simulator
from fbgen.verify.hdl import judge, verify_hdl
from fbgen.verify.hexfiles import hex_files
from fbgen.verify.stimuli import make_vectors

DIFFERS = r"differs from the reference at word \d+ \(frame \d+, band \d, stimulus: .*\): expected -?\d+, got -?\d+"

# What to replace in an analysis core, with what, and what verification must then say.
MUTATIONS = {
    "coefficient": (r"(e0_l0_coefficient = )(.*);", r"\1(\2) ^ {15'h0, slot == 8'd40};", DIFFERS),
    "rounding": (r"(e0_accumulator <= e0_load \? )(\S+)", r"\1\2 - 1", DIFFERS),
    "history": (r"(in_word0 <= )clearing", r"\1 1'b0", DIFFERS),
    "backpressure": (r"(assign out_moves = ).*;", r"\1 1'b1;", "a beat changed while it waited"),
    "idling": (r"(assign in_taken = )s_axis_tvalid & ", r"\1", "had to wait|latency"),
    "overrun": (r"(assign allowed = frames_waiting).*;", r"\1;", f"{DIFFERS}|timed out"),
    "never_ready": (
        r"(assign s_axis_tready = ).*;",
        r"\1 1'b0;",
        "timed out waiting for s_axis_tready",
    ),
    "never_valid": (
        r"(assign finished = ).*;",
        r"\1 1'b0;",
        "timed out waiting for m_axis_tvalid|had to wait",
    ),
    "early": (
        r"(assign finished = )released",
        r"\1(slot == 8'd100)",
        r"the latency in clocks is \d+, not \d+",
    ),
    "last": (r"(m_axis_tlast <= )out", r"\1~out", "m_axis_tlast is wrong"),
    "band": (r"(m_axis_tuser <= )out", r"\1~out", "m_axis_tuser is wrong"),
}


@pytest.fixture(scope="module")
def fixed():
    return example_fixed("cosine8")


@pytest.fixture(scope="module")
def vectors(fixed):
    return make_vectors(fixed)


@pytest.mark.slow
def test_each_mutation_fails_and_leaves_a_waveform(fixed, vectors, tmp_path):
    trials = write_hdl(variant(fixed, "untouched"), tmp_path, vectors[:1])
    for name, (pattern, replacement, _) in MUTATIONS.items():
        trials += write_hdl(variant(fixed, name), tmp_path, vectors[:1])
        text, changes = re.subn(pattern, replacement, trials[-1].source.read_text(), count=1)
        assert changes, name
        trials[-1].source.write_text(text)
    untouched, *mutants = recorded(trials)
    assert judge(*untouched) == vectors[0].expected.size
    for (trial, record), (name, (_, _, message)) in zip(mutants, MUTATIONS.items(), strict=True):
        with pytest.raises(VerificationError, match=message) as failure:
            judge(trial, record)
        path = tmp_path / "hdl" / f"{name}_analysis_failure.vcd"
        assert str(path) in str(failure.value)
        if got := re.search(r"got (-?\d+)", str(failure.value)):
            assert (
                re.findall(r"b([01]+) m_axis_tdata\n", path.read_text())[-1]
                == f"{int(got[1]) % 65536:b}"
            )


@pytest.mark.slow
def test_a_file_that_does_not_compile_fails(fixed, vectors, tmp_path):
    write_hdl(fixed, tmp_path, vectors)[1].source.write_text("module cosine8_synthesis (;")
    with pytest.raises(VerificationError, match=r"rejects the Verilog.*cosine8_synthesis\.v"):
        verify_hdl(fixed, tmp_path, vectors)


def test_an_empty_stimulus_fails(fixed, vectors, tmp_path):
    for empty in (
        [],
        [replace(vectors[0], inputs=vectors[0].inputs[:0], expected=vectors[0].expected[:0])],
    ):
        with pytest.raises(VerificationError, match="nothing was compared"):
            verify_hdl(fixed, tmp_path, empty)


def test_a_missing_file_is_named(fixed, vectors, tmp_path):
    with pytest.raises(InputError, match=r"cosine8_analysis\.v is missing"):
        verify_hdl(fixed, tmp_path, vectors)


@pytest.mark.parametrize("answer", [None, "Verilator 5.006 2023-01-22 rev (Debian 5.006-3)"])
def test_a_missing_or_old_verilator_names_the_version_needed(
    fixed, vectors, tmp_path, monkeypatch, answer
):
    if answer:
        (tmp_path / "verilator").write_text(f"#!/bin/sh\necho '{answer}'\n")
        (tmp_path / "verilator").chmod(0o755)
    monkeypatch.setattr(hdl_simulator, "_packaged", lambda: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(
        ToolError, match=(r"version 5\.006.*" if answer else "") + r"Verilator 5\.036 or later"
    ):
        verify_hdl(fixed, tmp_path, vectors)


@pytest.mark.slow
def test_a_simulator_that_spins_is_stopped(tmp_path):
    (tmp_path / "top").write_text("#!/bin/sh\nsleep 600\n")
    (tmp_path / "top").chmod(0o755)
    with pytest.raises(VerificationError, match="timed out"):
        hdl_simulator.run(
            hdl_simulator.find_verilator(), tmp_path, "top", tmp_path / "bench.py", {}, 1
        )


def test_hex_files_interleave_channels(fixed, vectors):
    short = replace(
        vectors[0], inputs=vectors[0].inputs[:2] * 0 - 2, expected=vectors[0].expected[:2] * 0 + 26
    )
    files = hex_files(variant(fixed, "two", channels=2), [short])
    assert files["two_analysis_input.hex"].split() == ["fffe", "0000"] * 8 + ["fffe", "fffe"] * 8
    assert files["two_analysis_expected.hex"].split()[:2] == ["001a", "0000"]
    assert files["two_analysis_tuser.hex"].split() == list("01234567")
