"""Peak memory of `fbgen run` on an hour of 48 kHz audio, beside that on a minute."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from c_banks import FBGEN, ROOT, noise, print_head, print_row, timed_fbgen

RATE = 48000


def measure(design: Path, minutes: int) -> tuple[float, float]:
    """Peak resident memory in MB, and CPU seconds."""
    audio, second = design.with_name("in.wav"), noise(RATE, 16).astype(np.int16)
    with soundfile.SoundFile(audio, "w", RATE, 1, "PCM_16") as file:
        for _ in range(60 * minutes):
            file.write(second)
    run = timed_fbgen("run", design, audio)
    round_trip = design.parent / "run" / "round_trip.wav"
    if run.failed or soundfile.info(round_trip).frames != 60 * minutes * RATE:
        sys.exit(f"fbgen run failed: {run.last_words}")
    return run.peak_bytes / 2**20, run.cpu_seconds


def main() -> None:
    with TemporaryDirectory() as scratch:
        design = Path(scratch, "cosine8.json")
        # A child's peak starts at its parent's size, so the design is made in another process.
        subprocess.run(
            [*FBGEN, "design", ROOT / "examples" / "cosine8.toml", "-o", scratch],
            check=True,
            capture_output=True,
        )
        results = {minutes: measure(design, minutes) for minutes in (1, 60)}
    print_head(
        "`fbgen run` with `cosine8`, mono at 48 kHz",
        "Minutes",
        "Peak memory (MB)",
        "Against a minute",
        "CPU (s)",
    )
    for minutes, (memory, seconds) in results.items():
        print_row(str(minutes), f"{memory:.0f}", f"{memory / results[1][0]:.2f}", f"{seconds:.1f}")


if __name__ == "__main__":
    main()
