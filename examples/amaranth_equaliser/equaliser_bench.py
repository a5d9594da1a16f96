"""The cocotb test of the equaliser: `python equaliser_bench.py DESIGN.json`."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from equaliser import GAIN_POINT, write_verilog

import fbgen
from fbgen.verify import hdl_simulator

FRAMES = 40


def reference(fixed, pcm, gains):
    highest = (1 << fixed.subband_bits - 1) - 1
    scaled = (
        (words * gain + (1 << GAIN_POINT - 1)) >> GAIN_POINT
        for words, gain in zip(fixed.analyze(pcm), gains, strict=True)
    )
    return fixed.synthesize([np.clip(words, ~highest, highest) for words in scaled])


async def send(dut, samples, rng):
    for sample in samples:
        dut.s_axis_tdata.value, dut.s_axis_tvalid.value = int(sample), 1
        await RisingEdge(dut.clk)
        while not dut.s_axis_tready.value:
            await RisingEdge(dut.clk)
        dut.s_axis_tvalid.value = 0
        await ClockCycles(dut.clk, int(rng.integers(4)))


async def receive(dut, count, rng):
    samples = []
    while len(samples) < count:
        dut.m_axis_tready.value = int(rng.integers(2))
        await RisingEdge(dut.clk)
        if dut.m_axis_tvalid.value and dut.m_axis_tready.value:
            samples.append(dut.m_axis_tdata.value.to_signed())
    return samples


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def each_band_gets_its_gain(dut):
    fixed, rng = fbgen.load(os.environ["DESIGN"]), np.random.default_rng(0)
    full = 1 << fixed.input_bits - 1
    pcm = rng.integers(-full, full, (FRAMES * fixed.period, fixed.spec.hdl.channels))
    gains = rng.integers(-6 << GAIN_POINT, 6 << GAIN_POINT, len(fixed.bands))
    expected = np.stack([reference(fixed, channel, gains) for channel in pcm.T], axis=1)

    Clock(dut.clk, 10, "ns").start()
    dut.rst.value, dut.s_axis_tvalid.value, dut.gain_write.value = 1, 0, 0
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0
    for band, gain in enumerate(gains):
        dut.gain_band.value, dut.gain.value, dut.gain_write.value = band, int(gain), 1
        await RisingEdge(dut.clk)
    dut.gain_write.value = 0

    cocotb.start_soon(send(dut, pcm.ravel(), rng))
    assert await receive(dut, pcm.size, rng) == expected.ravel().tolist()


def main(design):
    verilator = hdl_simulator.find_verilator()
    with TemporaryDirectory() as name:
        scratch, variables = Path(name), {"DESIGN": str(design.resolve())}
        write_verilog(design, scratch)
        hdl_simulator.build(verilator, scratch, "equaliser", ["equaliser.v"])
        passed, log = hdl_simulator.run(verilator, scratch, "equaliser", Path(__file__).resolve(), variables, 3600)
    print("PASS" if passed else f"{log}\nFAIL")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
