"""Compiles the C that lies in the output folder, runs it, and compares every word with the reference."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fbgen import progress
from fbgen.backends.c import targets
from fbgen.backends.templating import render
from fbgen.errors import InputError, ToolError, VerificationError
from fbgen.fixed.bank import FixedBank
from fbgen.resources import folder
from fbgen.spec.c import PATH_NAMES, PathName
from fbgen.verify import c_compilers, c_script
from fbgen.verify.c_compilers import STRICT, Compiler, execute
from fbgen.verify.targets import TARGETS
from fbgen.verify.vectors import Outcome, Vectors

_SECONDS, _SECONDS_A_TERM = 60, 1e-7  # before a run counts as hung
# The paths that a target can run besides the portable one, the best first.
_OWN_PATHS = {
    **dict.fromkeys(("cortex-m4", "cortex-m7", "cortex-m33"), ("cortex-m",)),
    "cortex-m55": ("helium", "cortex-m"),
    "cortex-m0": ("cortex-m0",),
    "riscv32": ("riscv32",),
    "neon": ("neon",),
}


def verify_c(
    fixed: FixedBank, out: Path, vectors: Sequence[Vectors], target: str = "host"
) -> list[Outcome]:
    """One outcome for each path that the target runs; a difference raises VerificationError."""
    if target not in TARGETS:
        raise InputError(f"there is no target {target!r}; choose from {', '.join(TARGETS)}")
    source = out.absolute() / "c" / f"{fixed.name}.c"
    for file in (source, source.with_suffix(".h")):
        if not file.is_file():
            raise InputError(f"{file} is missing; run `fbgen emit` first")
    if not vectors:
        raise VerificationError("there are no vectors, so nothing was compared")
    compiler, selected = c_compilers.compiler(target), fixed.spec.c.paths
    if target == "host" and not host_paths(compiler, selected):
        if "neon" not in selected:
            raise ToolError('this machine can run none of the paths in [c]; add "portable" to them')
        return verify_c(fixed, out, vectors, "neon")
    if target != "host" and not {"portable", *_OWN_PATHS.get(target, ())}.intersection(selected):
        missing = _OWN_PATHS.get(target, ["portable"])[0]
        raise InputError(
            f'the C has no code for {target}; add "{missing}" to paths in [c], and build again'
        )
    with (
        TemporaryDirectory(prefix="fbgen-") as scratch,
        progress.step(f"Verifying the C for {target}"),
    ):
        if target == "host":
            return run_hosted(
                fixed, source, vectors, compiler, host_paths(compiler, selected), Path(scratch)
            )
        if target == "neon":
            qemu = c_compilers.find(("qemu-aarch64", "qemu-aarch64-static"), target, "qemu-user")
            return run_hosted(
                fixed,
                source,
                vectors,
                compiler,
                {"NEON" if "neon" in selected else "portable, AArch64": ()},
                Path(scratch),
                qemu,
            )
        try:
            from fbgen.verify.c_bare_metal import run_bare_metal  # its packages are optional
        except ImportError as error:
            raise ToolError(
                f"verifying {target} needs an emulator: pip install 'fbgen[emulate]'"
            ) from error
        return [run_bare_metal(fixed, source, vectors, compiler, target, Path(scratch))]


def host_paths(
    compiler: Compiler, selected: Sequence[PathName] = PATH_NAMES
) -> dict[str, tuple[str, ...]]:
    """The title and the flags of each selected path that this machine can run, if only as a model in plain C."""
    paths: dict[str, tuple[str, ...]] = {}
    if "portable" in selected:
        paths["portable"] = ("-DFBGEN_PORTABLE",)
    if "avx2" in selected and compiler.defines("__AVX2__", "-march=native"):
        paths["AVX2"] = ("-mavx2",)
    elif "neon" in selected and compiler.defines("__aarch64__"):
        paths["NEON"] = ()
    for record in map(targets.target, selected):
        if record.model and np.little_endian:
            model = str(folder("templates") / "c" / record.model)
            paths[f"{record.title} path, modelled"] = ("-O0", "-include", model)
        elif record.core and not record.model and compiler.defines("__GNUC__"):
            paths[f"{record.title} path, on this machine"] = ("-O0", f"-DFBGEN_PATH={record.macro}")
    return paths


def run_hosted(
    fixed: FixedBank,
    source: Path,
    vectors: Sequence[Vectors],
    compiler: Compiler,
    paths: dict[str, tuple[str, ...]],
    scratch: Path,
    emulator: str | None = None,
) -> list[Outcome]:
    """Verify each path as a program of an operating system.

    All link to one harness, as their states are alike.
    """
    tools = (compiler.version, *([c_compilers.version([emulator])] if emulator else []))
    harness, program, output = scratch / "harness.c", scratch / "harness", scratch / "output"
    context = {"name": fixed.name, "NAME": fixed.name.upper(), "directions": list(fixed.graphs)}
    harness.write_text(
        render(
            "c/harness.c.j2", period_words=fixed.period_words, resamples=fixed.resamples, **context
        )
    )
    compiler.run("-O0", "-iquote", source.parent, "-c", harness, "-o", harness.with_suffix(".o"))
    for number, stream in enumerate(vectors):
        calls = (
            c_script.resampler_script(fixed, stream) if fixed.resamples else c_script.script(stream)
        )
        _write_script(scratch / f"script{number}", calls)
    outcomes, launch = [], [emulator, str(program)] if emulator else [str(program)]
    for path, flags in paths.items():
        title, words = f"C ({path})", 0
        compiler.run(*STRICT, *flags, source, harness.with_suffix(".o"), "-o", program)
        for number, stream in enumerate(vectors):
            terms = sum(
                len(stage.rows) * stage.repeats for stage in fixed.graphs[stream.direction].stages
            )
            command = [*launch, stream.direction, str(scratch / f"script{number}"), str(output)]
            seconds = _SECONDS + _SECONDS_A_TERM * terms * len(stream.inputs)
            execute(command, f"{title} {stream.direction} failed", seconds)
            words += c_script.check(fixed, stream, np.fromfile(output, np.int64), title)
        outcomes.append(Outcome(title, tools, words))
    return outcomes


def _write_script(path: Path, calls: list[c_script.Call]) -> None:
    with path.open("wb") as file:
        file.write(np.int64(len(calls)).tobytes())
        for call in calls:
            count = -1 if call.inputs is None else len(call.inputs)
            out_stride = [call.out_stride] if call.out_stride else []
            file.write(np.array([count, call.stride, *out_stride], np.int64).tobytes())
            file.write(b"" if call.inputs is None else call.inputs.astype(np.int64).tobytes())
