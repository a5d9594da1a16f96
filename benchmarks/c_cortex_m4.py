"""Instructions a sample on a Cortex-M4: emitted C beside the same filters through CMSIS-DSP's FIR kernels.

Needs GCC for Arm, with newlib's headers, and for RISC-V. The first run downloads
CMSIS-DSP's source into build/peers.
"""

import subprocess
import sys
import tarfile
from dataclasses import dataclass, replace
from math import ceil, gcd, log2
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from c_banks import BLOCK, PEER_SOURCES, ROOT, example, noise, print_head, print_row, snr_db, subband_snr_db, write_c

from fbgen.bands import word_bands, word_slices
from fbgen.errors import FbgenError
from fbgen.fixed.bank import FixedBank
from fbgen.graph.model import Direction
from fbgen.graph.response import transfer
from fbgen.verify import c_compilers
from fbgen.verify.c import verify_c
from fbgen.verify.c_bare_metal import link
from fbgen.verify.emulator import Machine
from fbgen.verify.stimuli import make_vectors

TARGET = "cortex-m4"
COMPILER = c_compilers.compiler(TARGET)
CALLS = 8
FOOTPRINTS = "cosine8", "cosine32", "lifting2", "cosine8_lossless", "oversampled32"
CASES = [("cosine8", False), ("cosine2", True)] + [
    (name, sixteen_bits)
    for name in ("rational3", "merged_cosine_111", "oversampled32")
    for sixteen_bits in (False, True)
]


@dataclass(frozen=True)
class Filter:
    """One phase of a band as an FIR filter, decimating or interpolating by `factor`, and its words of a frame."""

    taps: np.ndarray
    factor: int
    words: np.ndarray


def cmsis_folder() -> Path:
    peers = ROOT / "build" / "peers"
    if not list(peers.glob("cmsisdsp-*.tar.gz")):
        download = ["download", "--quiet", "--no-deps", "--no-binary", "cmsisdsp", "--dest", peers, "cmsisdsp"]
        subprocess.run([sys.executable, "-m", "pip", *download], check=True)
    archive = max(peers.glob("cmsisdsp-*.tar.gz"))
    folder = peers / archive.name.removesuffix(".tar.gz")
    if not folder.exists():
        with tarfile.open(archive) as files:
            for member in files:
                if member.isfile() and member.name.endswith((".c", ".h")) and ".." not in member.name:
                    path = folder / member.name.partition("/")[2]
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(files.extractfile(member).read())
    return folder


def filters(fixed: FixedBank, direction: Direction) -> list[Filter]:
    """The fewest filters that give each band, with no tap at either end that would round to zero."""
    matrix = transfer(getattr(fixed.bank, direction))
    if direction == "analysis":  # by word, then by age, from the frame's last sample
        responses, sign = matrix[:, :, ::-1].transpose(1, 0, 2).reshape(fixed.frame_words, -1), 1
    else:
        responses, sign = matrix.transpose(2, 0, 1).reshape(fixed.frame_words, -1), -1
    found = []
    for band, span in zip(fixed.bands, word_slices(fixed.bands), strict=True):
        words = np.arange(span.start, span.stop)
        for ticks in range(gcd(band.samples, fixed.period), 0, -1):
            if band.samples % ticks or fixed.period % ticks:
                continue
            phases, factor = words.reshape(ticks, -1), fixed.period // ticks
            if np.allclose(np.roll(responses[phases[1:]], sign * factor, axis=2), responses[phases[:-1]], atol=1e-9):
                break
        for phase in phases.T:
            found.append(Filter(responses[phase[-1] if direction == "analysis" else phase[0]], factor, phase))
    return found


def trimmed(fir: Filter, bits: int, scale: float) -> tuple[np.ndarray, int]:
    """The integer taps from the first to the last that is not zero, and how many were dropped before them.

    A delay of the filter's input or output makes up for those; the peer is not charged for it.
    """
    taps = np.rint(fir.taps * scale * 2.0 ** (bits - 1)).astype(np.int64)
    first, last = np.flatnonzero(taps)[[0, -1]]
    return taps[first : last + 1], int(first)


def cmsis_kernels(scratch: Path) -> Path:
    """One program with every kernel."""
    folder, program = cmsis_folder(), scratch / "cmsis.elf"
    kinds = "fir_decimate_fast", "fir_decimate_init", "fir_interpolate", "fir_interpolate_init", "add"
    functions = [f"arm_{kind}_q{bits}" for kind in kinds for bits in (15, 31)]
    sources = [next(folder.glob(f"Source/*/{function}.c")) for function in functions]
    includes = [f"-I{path}" for path in (PEER_SOURCES, folder / "Include", folder / "PrivateInclude")]
    flags = (*COMPILER.flags, "-fbuiltin", "-DARM_MATH_LOOPUNROLL", *includes)
    link(replace(COMPILER, flags=flags), sources, functions, program)
    return program


def run_cmsis(program: Path, fixed: FixedBank, direction: Direction, bits: int, frames: int) -> tuple[float, float]:
    """Instructions a sample inside the kernels, and the SNR against floating point."""
    machine, kind, size = Machine(TARGET, program), np.dtype(f"<i{bits // 8}"), frames * fixed.period
    pcm = noise(CALLS * size)
    subbands = fixed.bank.runner("analysis")(pcm.reshape(-1, fixed.period).astype(float))
    level = 1 if bits == 16 else 2**15  # of a step of the input
    bank, analysis, q = filters(fixed, direction), direction == "analysis", f"q{bits - 1}"
    scale = 2.0 ** -max(ceil(log2(max(np.abs(fir.taps).max() for fir in bank) + 1e-4)), 0)
    count, got = 0, np.zeros(subbands.shape if analysis else len(pcm))

    def placed(values: np.ndarray) -> int:
        address = machine.allocate(-(-len(values) * kind.itemsize // 8) * 8)
        machine.write(address, values.astype(kind).tobytes())
        return address

    for number, fir in enumerate(bank):
        taps, lead = trimmed(fir, bits, scale)
        if analysis:  # the kernel takes its output at the first sample of a tick
            late = lead - (fir.factor - 1)
            inputs = np.r_[np.zeros(max(late, 0)), pcm[max(-late, 0) :], np.zeros(fir.factor)][: len(pcm)] * level
            kernel, init, given, made = (
                f"arm_fir_decimate_fast_{q}",
                f"arm_fir_decimate_init_{q}",
                size,
                size // fir.factor,
            )
            arguments = len(taps), fir.factor
        else:
            taps, inputs = np.pad(taps, (0, -len(taps) % fir.factor)), np.rint(subbands[:, fir.words].ravel() * level)
            kernel, init, given, made = (
                f"arm_fir_interpolate_{q}",
                f"arm_fir_interpolate_init_{q}",
                size // fir.factor,
                size,
            )
            arguments = fir.factor, len(taps)
        instance, target, total = machine.allocate(32), placed(np.zeros(made)), placed(np.zeros(made))
        machine.call(init, instance, *arguments, placed(taps[::-1]), placed(np.zeros(len(taps) + given)), given)
        source, outputs = placed(np.zeros(given)), []
        for call, block in enumerate(inputs.reshape(CALLS, -1)):
            machine.write(source, block.astype(kind).tobytes())
            if call:
                machine.call(kernel, instance, source, target, given)
            else:
                count += machine.count(kernel, instance, source, target, given)
            outputs.append(np.frombuffer(machine.read(target, made * kind.itemsize), kind) / level / scale)
        if analysis:
            got[:, fir.words] = np.concatenate(outputs).reshape(len(got), -1)
        else:
            got[lead:] += np.concatenate(outputs)[: len(got) - lead]
            count += machine.count(f"arm_add_{q}", total, target, total, made) if number else 0
    exact = subbands if analysis else fixed.bank.runner("synthesis")(subbands).ravel()
    settled = slice(len(got) // 2, None)
    return count / size, snr_db(exact[settled], got[settled])


def our_snr_db(fixed: FixedBank, direction: Direction) -> float:
    """Of the reference, which the verified C equals. Synthesis gets the rounded floating-point subbands."""
    pcm = noise(64 * fixed.period * CALLS).reshape(-1, fixed.period)
    if direction == "analysis":
        return subband_snr_db(fixed, pcm, fixed.runner(direction)(pcm))
    subbands = fixed.bank.runner("analysis")(pcm.astype(float))
    words = np.rint(subbands / fixed.subband_scale[word_bands(fixed.bands)]).astype(np.int64)
    return snr_db(fixed.bank.runner(direction)(subbands), fixed.runner(direction)(words))


def footprints(scratch: Path) -> None:
    """What `fbgen verify --target` reports; each cell is analysis / synthesis."""
    print_head(
        "Footprints", "Bank", "Target", "Instructions a sample", "Flash (bytes)", "State (bytes)", "Stack (bytes)"
    )
    for name in FOOTPRINTS:
        fixed = example(name, False)
        write_c(fixed, scratch)
        for target in (TARGET, "riscv32"):
            [outcome] = verify_c(fixed, scratch, make_vectors(fixed), target)
            pairs = zip(*(figures.values() for figures in outcome.figures.values()), strict=True)
            print_row(f"`{name}`", target, *(" / ".join(f"{round(figure, 1):,}" for figure in pair) for pair in pairs))


def main() -> None:
    columns = "Bank", "Words", "Direction", "fbgen", "CMSIS-DSP", "Times fewer", "fbgen SNR", "CMSIS-DSP SNR"
    with TemporaryDirectory() as folder:
        scratch = Path(folder)
        program = cmsis_kernels(scratch)
        print_head(f"{COMPILER.version}, -O3, {cmsis_folder().name}; instructions a sample, SNR in dB", *columns)
        for name, sixteen_bits in CASES:
            fixed = example(name, sixteen_bits)
            write_c(fixed, scratch)
            [outcome] = verify_c(fixed, scratch, make_vectors(fixed), TARGET)
            stages = [stage for graph in fixed.graphs.values() for stage in graph.stages]
            bits = 16 if all(max(stage.bits, stage.coefficient_bits) <= 16 for stage in stages) else 32
            for direction in fixed.graphs:
                ours = outcome.figures[direction]["instructions_per_sample"]
                theirs, snr = run_cmsis(program, fixed, direction, bits, max(BLOCK // fixed.period, 1))
                figures = ours, theirs, theirs / ours, our_snr_db(fixed, direction), snr
                print_row(f"`{name}`", f"{bits}-bit", direction, *(f"{figure:.1f}" for figure in figures))
        footprints(scratch)


if __name__ == "__main__":
    try:
        main()
    except FbgenError as error:
        sys.exit(str(error))
