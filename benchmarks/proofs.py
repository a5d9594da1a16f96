"""`fbgen prove` on every example, or on those named. It fails unless all are proved.

Flags, such as `--only avx2`, are passed on if they follow `--`.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from c_banks import FBGEN, ROOT, print_head, print_row, timed_fbgen

EXAMPLES = ROOT / "examples"
SPECS = {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}
SPECS |= {path.parent.name: path for path in sorted(EXAMPLES.glob("*/*.toml"))}


def is_proved(name: str, flags: list[str]) -> bool:
    """Prints the example's row."""
    with TemporaryDirectory() as scratch:
        build = [*FBGEN, "build", SPECS[name], "-o", scratch, "--no-verify"]
        subprocess.run(build, check=True, capture_output=True)
        report = Path(scratch, "report.json")
        name_in_spec = json.loads(report.read_text())["name"]
        run = timed_fbgen("prove", Path(scratch, f"{name_in_spec}.json"), *flags)
        proved = ", ".join(json.loads(report.read_text())["proof"]["proved"])
    figures = f"{run.seconds:.0f}", f"{run.cpu_seconds:.0f}", f"{run.peak_bytes / 2**30:.1f}"
    print_row(f"`{name}`", run.last_words if run.failed else f"proved: {proved}", *figures)
    return not run.failed


def main() -> None:
    arguments = [*sys.argv[1:], "--"]
    names, flags = arguments[: arguments.index("--")], arguments[arguments.index("--") + 1 : -1]
    print_head("`fbgen prove`", "Example", "Verdict", "Time (s)", "CPU (s)", "Largest process (GB)")
    verdicts = [is_proved(name, flags) for name in names or SPECS]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
