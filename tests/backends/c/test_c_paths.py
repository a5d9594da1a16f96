"""Every path gives the reference's bits, for any graph."""

import os
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from c_support import SANITIZERS, check_c, check_host, with_paths, write_c
from random_banks import random_fixed
from random_integer_graphs import drawn_fixed, fixed_of, harsh_vectors, stage_of
from support import example_fixed, require_tool

import fbgen
from fbgen.backends.c import cost, emit
from fbgen.errors import InputError, VerificationError
from fbgen.fixed.model import FixedGraph
from fbgen.graph.loops import with_window_loops
from fbgen.verify import c_compilers
from fbgen.verify.c_bare_metal import run_bare_metal

QUICK_SANITIZERS = ("-O0", *SANITIZERS[1:])
WIDE_WORDS = {"input_bits": 20, "data_bits": 24, "coefficient_bits": 20}
slow = pytest.mark.slow


@pytest.mark.slow
def test_a_bank_with_every_kind_of_stage(tmp_path):
    [outcome] = check_host(random_fixed(0), tmp_path, only=["portable"])
    assert outcome.words > 1000


@slow
@pytest.mark.parametrize("seed", range(12))
def test_drawn_graphs_under_sanitizers(seed, tmp_path):
    fixed = drawn_fixed(seed)
    assert len(check_host(fixed, tmp_path, QUICK_SANITIZERS, vectors=harsh_vectors(fixed, 40))) >= 2


@slow
@pytest.mark.parametrize(
    ("target", "seed"),
    [(target, seed) for target in ("cortex-m4", "neon") for seed in range(24, 28)]
    + [("cortex-m0", 25), ("riscv32", 29)],
)
def test_drawn_graphs_on_other_machines(target, seed, tmp_path):
    fixed = drawn_fixed(seed)
    assert check_c(fixed, tmp_path, target, harsh_vectors(fixed, 40))[0].words


@slow
@pytest.mark.parametrize(
    ("target", "keys"),
    [
        *((target, {"rounding": "even"}) for target in ("cortex-m4", "cortex-m33", "neon")),
        *((target, WIDE_WORDS) for target in ("cortex-m7", "riscv32", "neon")),
    ],
    ids=str,
)
def test_quantized_banks_on_every_target(target, keys, tmp_path):
    assert check_c(random_fixed(1, **keys), tmp_path, target)[0].words


@slow
@pytest.mark.parametrize("target", ["cortex-m4", "neon"])
@pytest.mark.parametrize("name", ["cosine2", "cosine32", "oversampled32", "rational4"])
def test_examples_on_other_machines(name, target, tmp_path):
    fixed = example_fixed(name)
    assert check_c(fixed, tmp_path, target, harsh_vectors(fixed, 20))[0].words


@slow
@pytest.mark.parametrize(
    "flags", [("-O0",), ("-Os",), ("-O2", "-mno-unaligned-access")], ids=" ".join
)
def test_the_cortex_m_path_under_other_flags(flags, tmp_path):
    require_tool("arm-none-eabi-gcc")
    fixed, compiler = random_fixed(2), c_compilers.compiler("cortex-m4")
    compiler = replace(compiler, flags=(*compiler.flags, *flags))
    assert run_bare_metal(
        fixed, write_c(fixed, tmp_path), harsh_vectors(fixed), compiler, "cortex-m4", tmp_path
    ).words


@slow
def test_clang_takes_every_path(tmp_path, monkeypatch):
    require_tool("clang")
    monkeypatch.setenv("CC", "clang")
    fixed = random_fixed(3, rounding="even")
    assert all("clang" in outcome.tools[0] for outcome in check_c(fixed, tmp_path))
    sources = tmp_path / "c" / "random.c", write_c(example_fixed("cosine32"), tmp_path)
    helium = "thumbv8.1m.main-none-eabihf", "-mcpu=cortex-m55"
    for source, (target, *core) in product(
        sources, (["thumbv7em-none-eabi"], ["aarch64-none-elf"], helium)
    ):
        flags = f"--target={target}", *core, "-ffreestanding", "-O2", *c_compilers.STRICT
        c_compilers.Compiler(("clang",), flags).run("-c", source, "-o", os.devnull)


def window_and_blocks(bands, bits):
    """The shape of a large modulated bank: a folded window, then the same small matrix on every eight words."""
    rng = np.random.default_rng(bands)
    lanes = [
        (row, 0, (row, bands - 1 - row)[lag % 2] - lag * bands)
        for row in range(bands)
        for lag in range(16)
    ]
    terms = [
        (*lane, weight)
        for lane, weight in zip(lanes, rng.integers(1, 2000, len(lanes)), strict=True)
    ]
    window = stage_of("window", "polyphase", bands, 1, terms, [bits], bits, 14)
    window = with_window_loops(window, bands, window.rows, window.positions)
    block = rng.integers(1, 4000, (8, 8))
    terms = [
        (row, 1, row // 8 * 8 + lane, block[row % 8, lane])
        for row in range(bands)
        for lane in range(8)
    ]
    return fixed_of(
        FixedGraph(
            bands,
            (window, stage_of("blocks", "matrix", bands, 1, terms, [bits] * 2, bits, 14)),
            bits,
            0,
        ),
        None,
    )


@slow
@pytest.mark.parametrize("bits", [16, 24])
def test_code_does_not_grow_with_the_bank(bits, tmp_path):
    code = {}
    for bands in (64, 1024):
        fixed = window_and_blocks(bands, bits)
        vectors = harsh_vectors(fixed, 6)
        check_host(fixed, tmp_path, QUICK_SANITIZERS, vectors=vectors)
        [outcome] = check_c(fixed, tmp_path, "cortex-m4", vectors)
        code[bands] = (
            outcome.figures["analysis"]["flash_bytes"]
            - cost(fixed)["analysis"]["table_bytes"]["dsp"]
        )
    assert 0 < code[1024] < code[64] + 1000


@pytest.mark.slow
def test_equal_blocks_share_their_coefficients():
    tables = cost(window_and_blocks(128, 16))["analysis"]["table_bytes"]
    window, blocks = 2 * 128 * 16, 2 * 128 * 8
    assert tables["portable"] < window + blocks / 2
    assert tables["dsp"] < 17 / 16 * window + blocks / 2


@slow
def test_a_large_stage_with_no_structure_is_one_loop(tmp_path):
    rng = np.random.default_rng(0)
    rows = [rng.choice(np.arange(-400, 64), rng.integers(1, 60), replace=False) for _ in range(64)]
    terms = [
        (row, 0, position, rng.integers(1, 999))
        for row, positions in enumerate(rows)
        for position in positions
    ]
    fixed = fixed_of(
        FixedGraph(64, (stage_of("any", "polyphase", 64, 1, terms, [16], 16, 12),), 16, 0), None
    )
    assert "for (ptrdiff_t term" in emit(fixed)["drawn.c"]
    assert check_host(fixed, tmp_path, QUICK_SANITIZERS, vectors=harsh_vectors(fixed, 20))


@slow
@pytest.mark.parametrize("target", ["host", "cortex-m4", "neon"])
def test_partial_sums_may_pass_32_bits_where_the_whole_sum_fits(target, tmp_path):
    """Every word of `copies` is the input, so large weights of both signs nearly cancel."""
    copies = stage_of("copies", "route", 8, 1, [(row, 0, 0, 1) for row in range(8)], [16], 16, 0)
    terms = [
        (row, 1, lane, 32000 + row if lane < 4 else -30000) for row in range(8) for lane in range(8)
    ]
    sums = replace(stage_of("sums", "matrix", 8, 1, terms, [16, 16], 16, 14), saturates=False)
    fixed = fixed_of(FixedGraph(1, (copies, sums), 16, 0), None)
    assert sums.accumulator_bits > 32
    assert "dual_mac64" not in emit(fixed)["drawn.c"]
    assert check_c(fixed, tmp_path, target, harsh_vectors(fixed))


@slow
@pytest.mark.parametrize("target", ["host", "neon"])
def test_words_are_reordered_so_that_vectors_need_no_shuffle(target, tmp_path):
    bank = {"family": "cosine", "bands": 32, "taps": 512, "delay": 511, "reconstruction": "perfect"}
    widths = {"coefficient_bits": 16, "data_bits": 16, "subband_bits": 16}
    fixed = fbgen.quantize(fbgen.design({"name": "wide", "bank": bank, "fixed": widths}))
    assert "lanes_join16(input" in emit(fixed)["wide.c"]
    assert check_c(fixed, tmp_path, target, harsh_vectors(fixed, 20))


@pytest.mark.slow
def test_a_chosen_path_stands_alone():
    fixed = example_fixed("cosine8")
    whole, alone = emit(fixed)["cosine8.c"], emit(with_paths(fixed, "cortex-m"))["cosine8.c"]
    for other in ("immintrin.h", "arm_neon.h", "arm_mve.h", "PATH_PORTABLE"):
        assert other in whole
        assert other not in alone
    assert len(alone.splitlines()) < len(whole.splitlines()) / 2


@slow
@pytest.mark.parametrize(
    ("paths", "target"),
    [(["cortex-m"], "cortex-m4"), (["helium"], None), (["neon"], None)],
    ids=str,
)
def test_a_chosen_path_is_verified_and_other_processors_are_refused(paths, target, tmp_path):
    fixed = with_paths(example_fixed("cosine8"), *paths)
    vectors = harsh_vectors(fixed, 10)
    assert len(check_c(fixed, tmp_path, "host", vectors)) == 1
    assert not target or check_c(fixed, tmp_path, target, vectors)
    with pytest.raises(InputError, match='add "riscv32" to paths'):
        check_c(fixed, tmp_path, "riscv32", vectors)
    with pytest.raises(VerificationError, match="has code only for"):
        c_compilers.compiler("riscv32").run("-E", tmp_path / "c" / "cosine8.c", "-o", os.devnull)


@pytest.mark.parametrize(
    ("paths", "message"), [([], "at least one"), ("avx2", "a list"), (["m4"], "serves the M4")]
)
def test_bad_paths_are_refused(paths, message):
    with pytest.raises(InputError, match=message):
        fbgen.design(
            {
                "name": "x",
                "bank": {"family": "cosine", "bands": 2, "taps": 8, "delay": 7},
                "c": {"paths": paths},
            }
        )


@pytest.mark.slow
def test_output_is_deterministic():
    assert emit(random_fixed(0)) == emit(random_fixed(0))
