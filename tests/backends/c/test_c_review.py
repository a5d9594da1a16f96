"""The emitted file as a customer's reviewer reads it, and as an older compiler does."""

import re
import subprocess

import pytest
from c_support import with_paths, write_c
from modulated_banks import CASES, modulated
from support import ROOT, example_fixed, require_tool

import fbgen
from fbgen.backends.c import emit
from fbgen.spec.c import PATH_NAMES, path_macro
from fbgen.verify import c_compilers

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def transform():
    """A bank around an FFT, with wide sums in every pass and in its overlap-add."""
    return modulated(*CASES["radix 4 and 2"])


def part(source, path):
    macro = path_macro(path)
    [text] = re.findall(rf"#if CHOSEN_PATH == {macro}\n(.*?)#endif /\* {macro} \*/", source, re.S)
    return text


@slow
def test_each_path_is_one_part_that_the_contents_list(transform):
    source = emit(transform)["drawn.c"]
    titles = re.findall(r"==== Part (\d+): (.*) ====", source)
    assert titles == re.findall(r" \*   Part (\d+) +(.*)", source)
    assert len(titles) == len(PATH_NAMES) + 2
    for path in PATH_NAMES:
        assert "CHOSEN_PATH" not in part(source, path)
        assert "void analysis_block(" in part(source, path)


@slow
@pytest.mark.parametrize("path", ["portable", "avx2", "cortex-m", "helium", "cortex-m0", "riscv32"])
def test_a_kernel_shifts_only_as_its_comment_says(transform, path):
    kernels = re.findall(
        r"^(/\* \w+ \(\w+\): .*?\*/)\n(.*?)\n}", part(emit(transform)["drawn.c"], path), re.S | re.M
    )
    checked = 0
    for comment, code in kernels:
        code = re.sub(r"digit\d+ = .*", "", code)  # these cut operands, and round nothing
        comment = " ".join(comment.replace("\n *", "").split())
        calls = r"(?:ROUND64|SATURATE_SHIFTED)\(\w+,|_(?:round|rotate)\([^;]*,"
        shifts = set(re.findall(rf"(?:>>|{calls})\s+(\d+)\b", code))
        assert shifts <= set(re.findall(r">> (\d+)", comment)), comment
        checked += len(shifts)
    assert checked >= 8


@pytest.mark.slow
def test_packed_coefficients_are_written_as_pairs():
    fixed = example_fixed("cosine8")
    code = part(emit(fixed)["cosine8.c"], "cortex-m")
    written = {int(word) for pair in re.findall(r"PAIR\((-?\d+), (-?\d+)\)", code) for word in pair}
    assert written >= set(fixed.analysis.stages[-1].coefficients.tolist())
    assert not re.search(r"\d{7}", code)


@slow
@pytest.mark.parametrize("target", ["cortex-m4", "cortex-m0", "riscv32"])
def test_gcc_7_meets_no_builtin_or_pragma_that_it_lacks(transform, target, tmp_path):
    require_tool("riscv64-unknown-elf-gcc" if target == "riscv32" else "arm-none-eabi-gcc")
    compiler = c_compilers.compiler(target)
    as_gcc_7 = "-U__GNUC__", "-D__GNUC__=7", "-E", write_c(transform, tmp_path)
    command = [*compiler.command, *compiler.flags, *as_gcc_7]
    code = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "drawn_synthesize" in code
    assert set(re.findall(r"__builtin_\w+|#pragma.*", code)) <= {"__builtin_expect"}


@slow
@pytest.mark.parametrize(("compiler", "most"), [("arm-none-eabi-gcc", 512), ("clang", 1536)])
def test_helium_s_wide_sums_take_little_stack_in_a_debug_build(transform, compiler, most, tmp_path):
    require_tool(compiler)
    flags = ["-mcpu=cortex-m55", "-mfloat-abi=hard", "-ffreestanding", "-O0", "-fstack-usage"]
    flags += ["--target=thumbv8.1m.main-none-eabihf"] if compiler == "clang" else []
    source = write_c(transform, tmp_path)
    assert "wide_multiply_add(" in part(source.read_text(), "helium")
    subprocess.run([compiler, *flags, "-c", source, "-o", tmp_path / "bank.o"], check=True)
    frames = [int(line.split()[-2]) for line in (tmp_path / "bank.su").read_text().splitlines()]
    assert 0 < max(frames) < most


def test_the_header_does_not_call_an_allpass_a_copy():
    fixed = fbgen.load(ROOT / "tests" / "fixed" / "released" / "2-allpass.design.json")
    header = emit(with_paths(fixed, "portable"))[f"{fixed.name}.h"]
    assert "output[n + OFFSET] is input[n] through an allpass" in header
    assert "the copy of" not in header
