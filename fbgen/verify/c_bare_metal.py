"""Cross-compiles emitted C for a microcontroller, verifies it in an emulator, and measures what it costs there."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import unicorn

from fbgen.arrays import Ints
from fbgen.backends.c import cost
from fbgen.backends.c.program import BLOCK_SAMPLES
from fbgen.backends.c.text import container
from fbgen.errors import VerificationError
from fbgen.fixed.bank import FixedBank
from fbgen.graph.model import Direction
from fbgen.resources import folder
from fbgen.verify import c_script
from fbgen.verify.c_compilers import STRICT, Compiler
from fbgen.verify.emulator import Machine, flash_bytes
from fbgen.verify.vectors import Outcome, Vectors

_VERBS = {"analysis": "analyze", "synthesis": "synthesize"}
_COUNTED_CALLS = 8
_UNTOUCHED = 0x5A5A


def run_bare_metal(
    fixed: FixedBank, source: Path, vectors: Sequence[Vectors], compiler: Compiler, target: str, scratch: Path
) -> Outcome:
    """The figures are by direction: instructions a sample in calls of about 128 samples, and bytes."""
    bank = scratch / "bank.o"
    compiler.run(*STRICT, "-c", source, "-o", bank)
    words = 0
    figures: dict[str, dict[str, float]] = {}
    for stream in vectors:
        direction, program = stream.direction, scratch / f"{stream.direction}.elf"
        link(compiler, [bank], [f"{fixed.name}_{direction}_init", f"{fixed.name}_{_VERBS[direction]}"], program)
        channel = Channel(fixed, direction, Machine(target, program), max(len(stream.inputs), BLOCK_SAMPLES))
        outputs = [channel.run(call) for call in c_script.script(stream)]
        words += c_script.check(fixed, stream, np.concatenate(outputs), f"C ({target})")
        figures[direction] = {
            "instructions_per_sample": round(channel.instructions_per_sample(stream), 2),
            "flash_bytes": flash_bytes(program),
            "ram_bytes": channel.state_bytes,
            "stack_bytes": channel.machine.stack_bytes,
        }
    return Outcome(f"C ({target})", (compiler.version, f"Unicorn {unicorn.__version__}"), words, figures)


def link(compiler: Compiler, inputs: Sequence[str | Path], functions: Sequence[str], program: Path) -> None:
    """A program of these functions and what they need."""
    kept = [f"-Wl,--gc-sections,--entry={functions[0]}", *(f"-Wl,-u,{name}" for name in functions)]
    compiler.run("-nostdlib", *kept, *inputs, folder("templates") / "c" / "bare_metal.c", "-lgcc", "-o", program)


class Channel:
    """One direction's state in a machine. Each buffer ends where memory does, so an overrun faults."""

    def __init__(self, fixed: FixedBank, direction: Direction, machine: Machine, most_frames: int) -> None:
        self.machine, self._fixed, self._direction = machine, fixed, direction
        self._sample, self._word = (
            np.dtype(f"<i{container(bits) // 8}") for bits in (fixed.input_bits, fixed.subband_bits)
        )
        self.state_bytes: int = cost(fixed)[direction]["state_bytes"]
        self._state = machine.allocate(self.state_bytes)
        sizes = 3 * fixed.period * self._sample.itemsize, fixed.frame_words * self._word.itemsize
        self._pcm_end, self._subbands_end = (
            machine.allocate(most_frames * size) + most_frames * size for size in sizes
        )

    def run(self, call: c_script.Call, invoke: Callable[..., object] | None = None) -> Ints:
        fixed, machine, invoke = self._fixed, self.machine, invoke or self.machine.call
        if call.inputs is None:
            invoke(f"{fixed.name}_{self._direction}_init", self._state)
            return np.zeros(0, np.int64)
        frames, function = len(call.inputs), f"{fixed.name}_{_VERBS[self._direction]}"
        buffer = np.full(max((frames * fixed.period - 1) * abs(call.stride) + 1, 0), _UNTOUCHED, self._sample)
        words = np.zeros(frames * fixed.frame_words, self._word)
        start, subbands = self._pcm_end - buffer.nbytes, self._subbands_end - words.nbytes
        pcm = start if call.stride > 0 else self._pcm_end - buffer.itemsize
        (buffer[:: call.stride] if self._direction == "analysis" else words)[:] = call.inputs.ravel()
        machine.write(start, buffer.tobytes())
        machine.write(subbands, words.tobytes())
        if self._direction == "analysis":
            invoke(function, self._state, pcm, call.stride, subbands, frames)
            return np.frombuffer(machine.read(subbands, words.nbytes), self._word).astype(np.int64)
        invoke(function, self._state, subbands, pcm, call.stride, frames)
        buffer[:] = np.frombuffer(machine.read(start, buffer.nbytes), self._sample)
        samples = buffer[:: call.stride].astype(np.int64)
        buffer[:: call.stride] = _UNTOUCHED
        if (buffer != _UNTOUCHED).any():
            raise VerificationError(f"C ({machine.target}) synthesis overwrote another channel's sample")
        return samples

    def instructions_per_sample(self, vectors: Vectors) -> float:
        """From rest, on noise, with a stride of 1, in calls of as many whole frames as 128 samples hold."""
        frames = max(BLOCK_SAMPLES // self._fixed.period, 1)
        start = next((start for name, start in vectors.stimuli if name == "noise"), 0)
        shape = _COUNTED_CALLS, frames, vectors.inputs.shape[1]
        counts: list[int] = []
        self.run(c_script.Call(None))
        for inputs in np.resize(vectors.inputs[start:], shape):
            self.run(c_script.Call(inputs), lambda *call: counts.append(self.machine.count(*call)))
        return sum(counts) / (_COUNTED_CALLS * frames * self._fixed.period)
