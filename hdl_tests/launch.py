"""Builds or runs a cocotb bench on Verilator: `python launch.py build|test TOP MODULE SOURCE...`.

It is a program of its own, so that its caller can give it an environment and a time limit.
"""

import sys
from pathlib import Path

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

BUILD = ["--no-timing", "--converge-limit", "20000", "-Wno-fatal", "-Wno-lint", "-Wno-style", "--x-initial", "unique"]
FEW_FILES = ["--output-split", "200000", "--output-split-cfuncs", "1000"]  # each file costs seconds of headers
RANDOM_POWER_UP = ["+verilator+rand+reset+2", "+verilator+seed+1"]


def main(action, top, module, *sources):
    runner = get_runner("verilator")
    if action == "build":
        arguments = [*BUILD, *FEW_FILES, *sources]
        runner.build(sources=[], hdl_toplevel=top, build_args=arguments, build_dir=".", timescale=("1ns", "1ns"))
        return 0
    sys.path.insert(0, str(Path(module).parent))
    options = {"hdl_toplevel": top, "hdl_toplevel_lang": "verilog", "build_dir": ".", "plusargs": RANDOM_POWER_UP}
    tests, failures = get_results(runner.test(Path(module).stem, **options))
    return int(failures > 0 or tests == 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
