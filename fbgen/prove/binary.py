"""Compiles the C for the Cortex-M4, and reads the result."""

import shutil
import subprocess
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fbgen.errors import ToolError
from fbgen.graph.model import Direction
from fbgen.prove.verdict import NotProved
from fbgen.resources import folder

COMPILER = "arm-none-eabi-gcc"
FLAGS = ("-mcpu=cortex-m4", "-mthumb", "-O3", "-ffreestanding")
VERBS = {"analysis": "analyze", "synthesis": "synthesize"}

_WRITABLE, _ALLOCATED = 1, 2  # flags of an ELF section


@dataclass(frozen=True)
class Binary:
    """One direction of a linked bank. `image` holds the read-only sections by address; sizes are in bytes."""

    image: dict[int, bytes]
    init: int
    process: int
    state_size: int
    state_alignment: int
    sample_size: int
    subband_size: int
    period: int
    frame_words: int


def find_compiler() -> str:
    if not (find_spec("capstone") and find_spec("elftools")):
        raise ToolError("proving the C needs Capstone and pyelftools: pip install 'fbgen[emulate]'")
    if not (path := shutil.which(COMPILER)):
        raise ToolError(
            f"proving the C needs {COMPILER} on PATH; on Debian, install gcc-arm-none-eabi"
        )
    return path


def _path_flags(path: str) -> tuple[str, ...]:
    """What selects a path. A vector path finds its intrinsics in plain C, in place of the real ones."""
    models = ("-I", str(folder("templates") / "c" / "intrinsics"), "-Wno-psabi")
    return {
        "portable": ("-DFBGEN_PORTABLE",),
        "cortex-m": (),
        "avx2": ("-D__AVX2__", *models),
        "neon": ("-D__aarch64__", "-D__ARM_NEON", *models),
    }[path]


def compile_bank(
    source: Path, name: str, directions: list[Direction], path: str
) -> dict[Direction, Binary]:
    """The sizes are those that the bank's header gives a caller."""
    compiler = find_compiler()
    from elftools.elf.elffile import ELFFile

    common = f"sizeof({name}_sample), sizeof({name}_subband), {name.upper()}_PERIOD, {name.upper()}_FRAME_WORDS"
    sizes = ", ".join(
        f"sizeof({name}_{side}), __alignof__({name}_{side}), {common}" for side in directions
    )
    with TemporaryDirectory(prefix="fbgen-") as scratch:
        caller, program = Path(scratch, "caller.c"), Path(scratch, "bank.elf")
        caller.write_text(
            f'#include "{name}.h"\n__attribute__((section(".sizes"))) const int sizes[] = {{{sizes}}};\n'
        )
        sources = source.absolute(), caller, folder("templates") / "c" / "bare_metal.c"
        command = [
            compiler,
            *FLAGS,
            *_path_flags(path),
            "-nostdlib",
            "-Wl,-e0",
            "-I",
            source.parent,
            *sources,
            "-lgcc",
        ]
        done = subprocess.run(
            [*map(str, command), "-o", str(program)],
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
            raise NotProved(
                f"the compiler rejects it: {next((line for line in lines if 'error' in line), lines[0])}"
            )
        with program.open("rb") as file:
            elf: Any = ELFFile(file)
            constant = (
                one
                for one in elf.iter_sections()
                if one["sh_flags"] & (_WRITABLE | _ALLOCATED) == _ALLOCATED
            )
            image = {section["sh_addr"]: section.data() for section in constant}
            symbols = elf.get_section_by_name(".symtab").iter_symbols()
            entries = {symbol.name: symbol["st_value"] & ~1 for symbol in symbols}
            table = np.frombuffer(elf.get_section_by_name(".sizes").data(), "<i4").reshape(
                len(directions), -1
            )
    try:
        return {
            side: Binary(
                image, entries[f"{name}_{side}_init"], entries[f"{name}_{VERBS[side]}"], *row
            )
            for side, row in zip(directions, table.tolist(), strict=True)
        }
    except KeyError as error:
        raise NotProved(f"it has no function {error}") from None
