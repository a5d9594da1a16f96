"""What the benchmarks share: their banks, their signal, their table and CMSIS-DSP."""

import os
import subprocess
import sys
import tarfile
import time
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fbgen
from fbgen.backends.c import emit
from fbgen.bands import word_bands
from fbgen.bank import Bank
from fbgen.fixed.bank import FixedBank
from fbgen.spec.tables import BankTable, FixedTable
from fbgen.verify import c_compilers
from fbgen.verify.c_bare_metal import link

ROOT = Path(__file__).resolve().parent.parent
PEER_SOURCES = ROOT / "benchmarks" / "c"
FBGEN = (sys.executable, "-m", "fbgen")
BLOCK = 128
SIXTEEN_BITS = {"input_bits": 16, "coefficient_bits": 16, "data_bits": 16, "subband_bits": 16}
# Its packed loads are small calls of memcpy, which must be inlined. No loop may become a call, as ours is slow.
_BUILTINS = "-fbuiltin", "-fno-tree-loop-distribute-patterns"
_FLOAT_FLAGS = {
    "cortex-m4": ("-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
    "cortex-m55": ("-flax-vector-conversions",),
}


def _wola(channels: int) -> dict[str, object]:
    """Four times oversampled, with a window of two transforms."""
    section = {"channels": channels, "decimation": channels // 2, "taps": 4 * channels}
    return {"family": "oversampled", "delay": 4 * channels - 1, "sections": [section]}


def _stft(size: int) -> dict[str, object]:
    return {"family": "stft", "size": size, "hop": size // 4, "window": "sqrt-hann"}


SPECS: dict[str, dict[str, object]] = {  # besides the examples
    "wola32": {"bank": _wola(32)},
    "wola32_short": {"bank": _wola(32), "fixed": {"data_bits": 16, "coefficient_bits": 16}},
    "wola128": {"bank": _wola(128)},
    "stft512": {"bank": _stft(512)},
    "stft480": {"bank": _stft(480)},
    "stft2048": {"bank": _stft(2048)},
}


@cache
def designed(name: str, sixteen_bits: bool = False) -> Bank:
    """Pinned words are part of the design, since they decide the form of a transform."""
    path = ROOT / "examples" / f"{name}.toml"
    spec = {"name": name, **SPECS[name]} if name in SPECS else tomllib.loads(path.read_text())
    return fbgen.design({**spec, "fixed": SIXTEEN_BITS} if sixteen_bits else spec)


def unbound(name: str, **fixed: int) -> Bank:
    """An example's filters with another `[fixed]` table, where its requirements no longer apply."""
    bank = designed(name, fixed == SIXTEEN_BITS)
    table = bank.spec.bank.model_copy(
        update=dict.fromkeys(BankTable.model_fields.keys() - {"family"})
    )
    return replace(
        bank, spec=bank.spec.model_copy(update={"bank": table, "fixed": FixedTable(**fixed)})
    )


@cache
def example(name: str, sixteen_bits: bool = False) -> FixedBank:
    return fbgen.quantize(unbound(name, **SIXTEEN_BITS) if sixteen_bits else designed(name))


def write_c(fixed: FixedBank, out: Path) -> Path:
    """Emit under `out/c`, and return the source's path."""
    for name, text in emit(fixed).items():
        (out / "c" / name).parent.mkdir(parents=True, exist_ok=True)
        (out / "c" / name).write_text(text)
    return out / "c" / f"{fixed.name}.c"


def cmsis_folder() -> Path:
    """CMSIS-DSP's source, which the first run downloads into build/peers."""
    peers = ROOT / "build" / "peers"
    if not list(peers.glob("cmsisdsp-*.tar.gz")):
        download = [
            "download",
            "--quiet",
            "--no-deps",
            "--no-binary",
            "cmsisdsp",
            "--dest",
            peers,
            "cmsisdsp",
        ]
        subprocess.run([sys.executable, "-m", "pip", *download], check=True)
    archive = max(peers.glob("cmsisdsp-*.tar.gz"))
    folder = peers / archive.name.removesuffix(".tar.gz")
    if not folder.exists():
        with tarfile.open(archive) as files:
            for member in files:
                if (
                    member.isfile()
                    and member.name.endswith((".c", ".h"))
                    and ".." not in member.name
                ):
                    path = folder / member.name.partition("/")[2]
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(files.extractfile(member).read())
    return folder


def cmsis_program(
    sources: Sequence[Path],
    functions: Sequence[str],
    program: Path,
    target: str = "cortex-m4",
    *options: str,
) -> Path:
    """Link these functions, built as CMSIS-DSP advises: with unrolled loops and the floating-point unit.

    With no functions it only compiles one source. Fused multiply-adds are off, since a Cortex-M4 takes
    longer over one than over its two halves.
    """
    folder, compiler = cmsis_folder(), c_compilers.compiler(target)
    includes = [
        f"-I{path}" for path in (PEER_SOURCES, folder / "Include", folder / "PrivateInclude")
    ]
    fused = "fast" if target == "cortex-m55" else "off"
    flags = (
        *_FLOAT_FLAGS[target],
        *_BUILTINS,
        f"-ffp-contract={fused}",
        "-DARM_MATH_LOOPUNROLL",
        *includes,
        *options,
    )
    compiler = replace(compiler, flags=(*compiler.flags, *flags))
    if functions:
        link(compiler, sources, functions, program)
    else:
        compiler.run("-c", *sources, "-o", program)
    return program


def windowed_bins(pcm: np.ndarray, window: np.ndarray, size: int, hop: int) -> np.ndarray:
    """What the FFT-based peers compute, as (frames, bins): the newest samples, windowed, folded and transformed."""
    frames = np.lib.stride_tricks.sliding_window_view(
        np.r_[np.zeros(len(window) - hop), pcm], len(window)
    )[::hop]
    return np.fft.rfft((frames * window).reshape(len(frames), -1, size).sum(axis=1))


def noise(count: int, bits: int = 16) -> np.ndarray:
    """White, and spread evenly over half the range."""
    return np.random.default_rng(0).integers(-(1 << (bits - 2)), 1 << (bits - 2), count)


def snr_db(exact: np.ndarray, got: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(np.abs(exact) ** 2) / np.sum(np.abs(got - exact) ** 2)))


def subband_snr_db(fixed: FixedBank, pcm: np.ndarray, words: np.ndarray) -> float:
    """Of frames of subband words, against the floating-point bank."""
    exact = fixed.bank.runner("analysis")(pcm.reshape(-1, fixed.period).astype(float))
    return snr_db(exact, words.reshape(exact.shape) * fixed.subband_scale[word_bands(fixed.bands)])


def print_row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


class Run(NamedTuple):
    """`last_words` is the last line of standard error, and `peak_bytes` the largest process's memory."""

    failed: bool
    last_words: str
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def timed_fbgen(*arguments: str | Path) -> Run:
    start = time.perf_counter()
    process = subprocess.Popen(
        [*FBGEN, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    last_words = process.stderr.read().decode().strip().rpartition("\n")[2]
    _, status, usage = os.wait4(process.pid, 0)
    seconds, unit = time.perf_counter() - start, 1 if sys.platform == "darwin" else 1024
    return Run(
        bool(status), last_words, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit
    )


def print_head(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))
