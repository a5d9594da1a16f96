"""`fbgen prove` on every example, or on those named. It fails unless all are proved.

Flags, such as `--only avx2`, are passed on if they follow `--`.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from c_banks import ROOT, print_head, print_row

FBGEN = (sys.executable, "-m", "fbgen")
EXAMPLES = ROOT / "examples"
SPECS = {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}
SPECS |= {path.parent.name: path for path in EXAMPLES.glob("*/bank.toml")}


def is_proved(name: str, flags: list[str]) -> bool:
    """Prints the example's row."""
    with TemporaryDirectory() as scratch:
        build = [*FBGEN, "build", SPECS[name], "-o", scratch, "--no-verify"]
        subprocess.run(build, check=True, capture_output=True)
        command = [*FBGEN, "prove", Path(scratch, f"{SPECS[name].stem}.json"), *flags]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        last_words = process.stderr.read().decode().strip().splitlines()[-1]
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    gigabytes = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    figures = f"{seconds:.0f}", f"{usage.ru_utime + usage.ru_stime:.0f}", f"{gigabytes:.1f}"
    print_row(f"`{name}`", last_words if status else "proved", *figures)
    return not status


def main() -> None:
    arguments = [*sys.argv[1:], "--"]
    names, flags = arguments[: arguments.index("--")], arguments[arguments.index("--") + 1 : -1]
    print_head("`fbgen prove`", "Example", "Verdict", "Time (s)", "CPU (s)", "Largest process (GB)")
    verdicts = [is_proved(name, flags) for name in names or SPECS]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
