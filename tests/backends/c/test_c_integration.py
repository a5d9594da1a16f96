"""The emitted files in a firmware project: the header, C++, several banks, CMake and the example."""

import os
import re
import subprocess

import numpy as np
import pytest
from c_support import write_c
from random_banks import random_fixed
from random_integer_graphs import drawn_fixed
from support import example_fixed, require_tool

from fbgen.backends.c import cost, emit
from fbgen.bands import word_bands
from fbgen.verify.c_compilers import STRICT

slow = pytest.mark.slow


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@pytest.mark.slow
def test_the_header_is_the_manual():
    fixed = example_fixed("cosine8")
    header = emit(fixed)["cosine8.h"]
    for topic in (
        "FORMATS",
        "SCALING",
        "DELAY",
        "OVERFLOW",
        "MEMORY",
        "output[n + 72]",
        "21000 to 24000",
    ):
        assert topic in header
    macros = dict(re.findall(r"#define COSINE8_(\w+) +(\d+)", header))
    assert (
        macros.items() >= {"PERIOD": "8", "FRAME_WORDS": "8", "DELAY": "79", "OFFSET": "72"}.items()
    )


@pytest.mark.slow
def test_a_bank_with_one_direction_declares_only_that():
    fixed = random_fixed(0)
    files = emit(type(fixed)(fixed.bank, fixed.analysis, None, fixed.subband_scale))
    assert "random_analyze(" in files["random.h"]
    assert "random_synthes" not in "".join(files.values())


@pytest.mark.slow
def test_no_writable_data_and_no_library_call(tmp_path):
    require_tool("arm-none-eabi-gcc")
    source = write_c(example_fixed("cosine8"), tmp_path)
    run(
        "arm-none-eabi-gcc",
        "-mcpu=cortex-m4",
        "-O1",
        "-ffreestanding",
        "-c",
        source,
        "-o",
        tmp_path / "bank.o",
    )
    symbols = [
        line.split()[-2:]
        for line in run("arm-none-eabi-nm", tmp_path / "bank.o").decode().splitlines()
    ]
    assert {kind for kind, _ in symbols} <= {"T", "t", "r"}
    exported = {name.removeprefix("cosine8_") for kind, name in symbols if kind == "T"}
    assert exported == {"analysis_init", "analyze", "synthesis_init", "synthesize"}


@slow
def test_two_banks_link_into_a_cpp_program(tmp_path):
    require_tool("c++")
    banks = [example_fixed("cosine8"), drawn_fixed(3)]
    sources = [write_c(fixed, tmp_path) for fixed in banks]
    sizes = [f"sizeof({fixed.name}_{direction})" for fixed in banks for direction in fixed.graphs]
    (tmp_path / "main.cpp").write_text(f"""
        #include <iostream>
        #include "c/cosine8.h"
        #include "c/drawn.h"
        int main() {{
            static cosine8_analysis one;
            static drawn_synthesis other;
            cosine8_sample pcm[10 * COSINE8_PERIOD] = {{30000}};
            cosine8_subband words[10 * COSINE8_FRAME_WORDS];
            cosine8_analysis_init(&one);
            drawn_synthesis_init(&other);
            cosine8_analyze(&one, pcm, 1, words, 10);
            for (size_t size : {{{", ".join(sizes)}}}) std::cout << size << " ";
            for (int word : words) std::cout << word << " ";
        }}""")
    run("cc", *STRICT, "-c", *sources, cwd=tmp_path)
    run(
        "c++",
        "-Wall",
        "-Wextra",
        "-pedantic",
        "-Werror",
        "main.cpp",
        "cosine8.o",
        "drawn.o",
        "-o",
        "main",
        cwd=tmp_path,
    )
    run(
        "c++",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-march=native",
        "-x",
        "c++",
        "-c",
        sources[0],
        "-o",
        os.devnull,
    )
    printed = [int(number) for number in run(tmp_path / "main").split()]
    assert printed[:4] == [
        cost(fixed)[direction]["state_bytes"] for fixed in banks for direction in fixed.graphs
    ]
    assert (
        printed[4:] == np.transpose(banks[0].analyze(30000 * (np.arange(80) == 0))).ravel().tolist()
    )


@slow
def test_the_cmake_target(tmp_path):
    require_tool("cmake")
    write_c(example_fixed("cosine8"), tmp_path)
    (tmp_path / "main.c").write_text(
        '#include "cosine8.h"\nint main(void) { cosine8_analysis state; cosine8_analysis_init(&state); return 0; }\n'
    )
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(firmware C)\nadd_subdirectory(c cosine8)\n"
        "add_executable(firmware main.c)\ntarget_link_libraries(firmware PRIVATE fbgen::cosine8)\n"
    )
    for source, build, program in (
        (tmp_path, "outer", "firmware"),
        (tmp_path / "c", "alone", "stereo_gains"),
    ):
        run("cmake", "-S", source, "-B", tmp_path / build, "-DCOSINE8_PORTABLE=ON")
        run("cmake", "--build", tmp_path / build)
        assert run(tmp_path / build / program, input=b"") == b""


@slow
@pytest.mark.parametrize(("name", "gains"), [("cosine8", [1, 0.5, 0, 7]), ("rational3", [0.25, 2])])
def test_the_stereo_example_applies_its_gains(name, gains, tmp_path):
    require_tool("cc")
    fixed, program = example_fixed(name), tmp_path / "stereo_gains"
    source = write_c(fixed, tmp_path)
    run(
        "cc",
        *STRICT,
        "-I",
        source.parent,
        source.parent / "example" / "stereo_gains.c",
        source,
        "-o",
        program,
    )
    stereo = np.random.default_rng(0).integers(-32768, 32768, (61 * fixed.period, 2))
    output = np.frombuffer(
        run(program, *map(str, gains), input=stereo.astype(np.int16).tobytes()), np.int16
    )
    factors, top = (
        np.r_[gains, np.ones(len(fixed.bands))][word_bands(fixed.bands)],
        2 ** (fixed.subband_bits - 1),
    )
    for channel in range(2):
        words = fixed.runner("analysis")(stereo[:, channel].reshape(-1, fixed.period))
        edited = np.clip(np.floor(words * factors + 0.5), -top, top - 1).astype(np.int64)
        assert np.array_equal(output[channel::2], fixed.runner("synthesis")(edited).ravel())
    assert subprocess.run([program, "loud"], input=b"", capture_output=True).returncode == 1
