"""Transforms and windows, which run as loop nests, give the reference's bits in any word format."""

from dataclasses import replace

import numpy as np
import pytest
from c_support import SANITIZERS, check_c, check_host
from modulated_banks import CASES, integer_graph, modulated
from random_integer_graphs import harsh_vectors

from fbgen.backends.c import cost, emit
from fbgen.backends.c.lowering.program import lower
from fbgen.backends.c.schedule import choose
from fbgen.backends.c.selection.adders import MINUS, PLUS, shared_sums
from fbgen.backends.c.targets import target
from fbgen.graph.builder import Builder

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize("case", CASES)
def test_modulated_banks_under_sanitizers(case, tmp_path):
    fixed = modulated(*CASES[case])
    only = (
        None
        if case in ("radix 4 and 2", "radix 5 and 3")
        else ["portable", "Helium path, modelled"]
    )
    assert check_host(fixed, tmp_path, ("-O0", *SANITIZERS[1:]), only, harsh_vectors(fixed, 12))


@slow
@pytest.mark.parametrize(
    ("case", "target"),
    [
        ("packed", "cortex-m4"),
        ("full words", "cortex-m4"),
        ("radix 5 and 3", "cortex-m55"),
        ("radix 4 and 2", "neon"),
    ],
)
def test_modulated_banks_on_other_machines(case, target, tmp_path):
    fixed = modulated(*CASES[case])
    assert check_c(fixed, tmp_path, target, harsh_vectors(fixed, 6))[0].words


@slow
def test_code_grows_with_the_passes_and_not_with_the_bands(tmp_path):
    code = {}
    for bands in (128, 1024):
        fixed = modulated("odd", 2 * bands, bands // 2, 4 * bands, (22,), 16)
        fixed = replace(fixed, synthesis=None)
        [outcome] = check_c(fixed, tmp_path, "cortex-m4", harsh_vectors(fixed, 2))
        tables = cost(fixed)["analysis"]["table_bytes"]["dsp"]
        code[bands] = outcome.figures["analysis"]["flash_bytes"] - tables
        assert tables <= 4 * (
            4 * bands + 4 * bands
        )  # the window, and under two twiddle factors a band
    assert 0 < code[1024] < 1.6 * code[128] < 5000


@pytest.mark.slow
def test_overlap_add_keeps_sums_and_not_frames():
    header = emit(modulated(*CASES["packed"]))["drawn.h"]
    assert "window_sums[64]" in header  # four hops ahead


def test_a_radix_4_butterfly_takes_eight_complex_additions():
    """In real words. Each value is a vector over the inputs, so the rows can be checked."""
    dft = np.fft.fft(np.eye(4))
    matrix = np.rint(np.kron(dft.real, np.eye(2)) + np.kron(dft.imag, [[0, -1], [1, 0]])).astype(
        int
    )
    words, made = [tuple(row) for row in np.eye(8, dtype=int)], []

    def add(first, unit, second):
        made.append(tuple(np.add(first, unit.a * np.array(second))))
        return made[-1]

    rows = [
        {words[n]: PLUS if row[n] > 0 else MINUS for n in np.flatnonzero(row)} for row in matrix
    ]
    assert np.array_equal(
        [unit.a * np.array(value) for unit, value in shared_sums(rows, add)], matrix
    )
    assert len(made) == 16


def test_zero_taps_do_not_lengthen_a_delay_line():
    """The window's last 16 taps are zero, so the rows of its first 16 have two terms and the others one."""
    builder = Builder(8)
    lags = np.arange(64)
    window = np.where(lags < 48, 0.5 + lags / 256, 0)
    graph = builder.finish(
        builder.window("window", builder.input, 8, 32, lags % 32, 7 - lags, window)
    )
    program = lower(
        "analysis", integer_graph(graph, np.random.default_rng(0), 16, 16, (16,), 14, "floor")
    )
    assert [(loop.counts, len(loop.reads)) for loop in program.stage(2).loops] == [
        ((16,), 2),
        ((16,), 1),
    ]
    assert program.histories[1] == 40


def test_a_small_window_with_long_rows_is_a_loop_in_plain_c():
    """As straight-line code it took GCC a minute to compile, and ran eight times slower."""
    program = lower("analysis", modulated("stft", 32, 16, 256, (16,), 7).analysis)
    assert not program.stage(2).loops
    assert 2 not in choose(program, target("portable")).straight


def test_an_fft_s_only_short_signal_is_stored_as_the_others_are():
    graph = modulated("odd", 64, 16, 128, (22,), 16).analysis
    window, first, *rest = graph.stages
    stages = window, replace(first, bits=16, saturates=True), *rest
    assert set(lower("analysis", replace(graph, stages=stages)).containers[2:]) == {32}
