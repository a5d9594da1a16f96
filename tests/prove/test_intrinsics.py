"""The plain C models of the vector intrinsics give what the real ones give."""

import re
import subprocess
from itertools import product

import pytest
from support import ROOT, require_tool

from fbgen.verify import c_compilers

pytestmark = pytest.mark.slow

MODELS = ROOT / "templates" / "c" / "intrinsics"
PROGRAM = """
#include <stdint.h>
#include <stdio.h>
#include <HEADER>

static uint32_t in[3][8] __attribute__((aligned(32))), out[8] __attribute__((aligned(32))), seed = 1;

static uint32_t drawn(void)
{
    static const uint32_t edges[] = {0, 1, 0xffffffff, 0x7fffffff, 0x80000000, 0x80008000, 0x7fff, 0x8000};
    seed = seed * 1664525u + 1013904223u;
    return seed >> 30 == 0 ? edges[seed >> 20 & 7] : seed >> 30 == 1 ? seed >> 3 & 0x1f1f1f1f : seed ^ seed >> 15;
}

#define ARGUMENT(type, number) __extension__({ type v; __builtin_memcpy(&v, in[number], sizeof v); v; })
#define KEEP(call) { __typeof__(call) v = call; __builtin_memcpy(out, &v, sizeof v); }
#define TRY(name, statement) \\
    for (int turn = 0; turn < 100; turn++) { \\
        for (int n = 0; n < 24; n++) { in[n / 8][n % 8] = drawn(); out[n % 8] = 0; } \\
        if (turn % 4 == 0) { __builtin_memcpy(in[1], in[0], 12); } \\
        statement; \\
        printf("%s", name); \\
        for (int n = 0; n < 8; n++) { printf(" %x", out[n]); } \\
        printf("\\n"); \\
    }

int main(void)
{
    CALLS
    return 0;
}
"""
IMMEDIATES = {
    "half": (0, 1),
    "lane": (0, 3),
    "count": (1, 13, 31),
    "mask": (5, 10),
    "picks": (0xB1, 0xD8),
}
# Arguments that the models restrict, or that must be literal.
SPECIAL = {
    ("_mm256_blendv_epi8", "mask"): ["_mm256_srai_epi32(ARGUMENT(__m256i, 2), 31)"],
    ("_mm256_blend_epi32", "mask"): [0xAA, 0x0C, 0xF0],
    ("_mm256_slli_epi32", "count"): [0, 13, 32],
    ("_mm256_srli_epi32", "count"): [0, 13, 32],
    ("_mm256_srai_epi32", "count"): [0, 13, 40],
    ("_mm256_slli_epi64", "count"): [0, 13, 32, 63],
    ("_mm256_srli_epi64", "count"): [0, 13, 32, 63],
    ("vshrq_n_u64", "count"): [1, 63],
    ("vrshlq_s64", "a"): ["vshlq_s64(ARGUMENT(int64x2_t, 0), vdupq_n_s64(-2))"],
}
MACROS = {
    "immintrin.h": ["_mm256_setr_epi32(1, -2, 3, 4, 5, 6, 7, 8)", "_mm_setr_epi32(1, -2, 3, 4)"],
    "arm_neon.h": ["vreinterpretq_s16_u8(ARGUMENT(uint8x16_t, 0))"],
}


def _choices(function, number, parameter):
    kind, name = re.fullmatch(r"(.*?) ?(\w+)", parameter).groups()
    if (function, name) in SPECIAL:
        return SPECIAL[function, name]
    if name == "counts":
        return [f"vdupq_n_s{kind[3:5]}({count})" for count in (-31, -9, -1, 0, 7)]
    if kind.endswith("*"):
        return [f"({kind}){'in' if kind.startswith('const') else 'out'}"]
    return IMMEDIATES[name] if kind == "int" else [f"ARGUMENT({kind}, {number})"]


def _calls(header):
    functions = re.findall(
        r"(?m)^MODEL (\w+) ((?:_mm|v)\w+)\((.*?)\)", (MODELS / header).read_text()
    )
    assert len(functions) > 45
    for result, function, parameters in functions:
        choices = [_choices(function, *one) for one in enumerate(parameters.split(", "))]
        for arguments in product(*choices):
            call = f"{function}({', '.join(map(str, arguments))})"
            if function == "_mm256_castsi128_si256":  # its upper half is undefined
                call = f"_mm256_castsi256_si128({call})"
            yield f'TRY("{function}", {call if result == "void" else f"KEEP({call})"})'
    yield from (f'TRY("macro", KEEP({call}))' for call in MACROS[header])


def _printed(source, compiler, *flags, runner=()):
    program = source.with_suffix("")
    subprocess.run([compiler, "-w", *flags, source, "-o", program], check=True)
    done = subprocess.run([*runner, program], check=True, capture_output=True, text=True)
    return done.stdout.splitlines()


@pytest.mark.parametrize("header", MACROS)
def test_the_models_match_the_instructions(header, tmp_path):
    source = tmp_path / "calls.c"
    source.write_text(PROGRAM.replace("HEADER", header).replace("CALLS", "\n".join(_calls(header))))
    if header == "arm_neon.h":
        require_tool("aarch64-linux-gnu-gcc")
        require_tool("qemu-aarch64")
        real = _printed(source, "aarch64-linux-gnu-gcc", "-static", runner=["qemu-aarch64"])
    else:
        if not c_compilers.compiler("host").defines("__AVX2__", "-march=native"):
            pytest.skip("this machine has no AVX2")
        real = _printed(source, "gcc", "-mavx2")
    modelled = _printed(source, "gcc", "-I", MODELS)
    assert {
        one.split()[0] for one, other in zip(modelled, real, strict=True) if one != other
    } == set()
