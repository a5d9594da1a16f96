"""An Amaranth top level with its cocotb test: analysis, a gain for each band, synthesis.

`python equaliser.py DESIGN.json` writes equaliser.v, and `python equaliser_bench.py DESIGN.json` tests it.
"""

import sys
from pathlib import Path

from amaranth import Array, Module, Mux, Signal, signed
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

import fbgen
from fbgen.backends.hdl import Core

GAIN_BITS, GAIN_POINT = 16, 12


class Equaliser(wiring.Component):
    """Samples in and out as AXI4-Stream, with the bank's channels in turn.

    `gain_write` stores `gain`, signed with 12 fraction bits, for band `gain_band`. Reset makes every gain 1.
    """

    def __init__(self, fixed):
        self._analysis, self._synthesis = Core(fixed, "analysis"), Core(fixed, "synthesis")
        self._bands, self._word_bits = len(fixed.bands), fixed.subband_bits
        if len(self._analysis.m_axis_tdata) >= self._word_bits + 8:
            raise ValueError("this example takes one subband word a beat; raise hdl.clocks_per_sample")
        sample = len(self._analysis.s_axis_tdata)
        super().__init__(
            {
                "s_axis_tdata": In(sample),
                "s_axis_tvalid": In(1),
                "s_axis_tready": Out(1),
                "m_axis_tdata": Out(sample),
                "m_axis_tvalid": Out(1),
                "m_axis_tready": In(1),
                "gain_band": In(len(self._analysis.m_axis_tuser)),
                "gain": In(signed(GAIN_BITS)),
                "gain_write": In(1),
            }
        )

    def elaborate(self, platform):
        m = Module()
        analysis = m.submodules.analysis = self._analysis
        synthesis = m.submodules.synthesis = self._synthesis
        gains = Array(Signal(signed(GAIN_BITS), init=1 << GAIN_POINT, name=f"gain{k}") for k in range(self._bands))
        with m.If(self.gain_write):
            m.d.sync += gains[self.gain_band].eq(self.gain)

        # Three stages, which move together: look up, multiply, round and saturate.
        word, gain = Signal(signed(self._word_bits)), Signal(signed(GAIN_BITS))
        product = Signal(signed(self._word_bits + GAIN_BITS))
        looked_up, multiplied = Signal(), Signal()
        rounded, highest = (product + (1 << GAIN_POINT - 1)) >> GAIN_POINT, (1 << self._word_bits - 1) - 1
        m.d.comb += analysis.m_axis_tready.eq(~synthesis.s_axis_tvalid | synthesis.s_axis_tready)
        with m.If(analysis.m_axis_tready):
            m.d.sync += [
                word.eq(analysis.m_axis_tdata),
                gain.eq(gains[analysis.m_axis_tuser]),
                looked_up.eq(analysis.m_axis_tvalid),
                product.eq(word * gain),
                multiplied.eq(looked_up),
                synthesis.s_axis_tdata.eq(Mux(rounded > highest, highest, Mux(rounded < ~highest, ~highest, rounded))),
                synthesis.s_axis_tvalid.eq(multiplied),
            ]

        m.d.comb += [
            analysis.s_axis_tdata.eq(self.s_axis_tdata),
            analysis.s_axis_tvalid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(analysis.s_axis_tready),
            self.m_axis_tdata.eq(synthesis.m_axis_tdata),
            self.m_axis_tvalid.eq(synthesis.m_axis_tvalid),
            synthesis.m_axis_tready.eq(self.m_axis_tready),
        ]
        return m


def write_verilog(design, folder):
    text = verilog.convert(Equaliser(fbgen.load(design)), name="equaliser", emit_src=False)
    (folder / "equaliser.v").write_text(text)


if __name__ == "__main__":
    write_verilog(sys.argv[1], Path())
