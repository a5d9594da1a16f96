"""The polyphase channelizer: evenly spaced bands of complex samples, each moved to 0 Hz.

Sample `m` of band `k` is the input times `exp(-2j pi k n / channels)`, filtered by the prototype, at
`n = m * decimation + decimation - 1`.
"""

from dataclasses import replace

import numpy as np

from fbgen.arrays import Floats, Ints
from fbgen.bands import Band
from fbgen.bank import Bank
from fbgen.bank.responses import decibels
from fbgen.families.channelizer.prototypes import design_prototypes
from fbgen.graph.builder import Builder
from fbgen.graph.model import Graph, Stage
from fbgen.limits import check_work
from fbgen.spec.channelizer import ChannelizerTable
from fbgen.spec.model import Spec
from fbgen.structures import fft
from fbgen.structures.wola import ComplexBins

# An imported prototype with less attenuation is more likely misread, or meant for other edges.
_LEAST_ATTENUATION_DB = 20
_NOTED_GAIN_DB = 0.1


def design(spec: Spec) -> Bank:
    table = spec.bank
    assert isinstance(table, ChannelizerTable)
    words = 2 * table.channels * table.period // table.hop
    check_work(
        2 * table.period, words, 2 * table.period, table.sides
    )  # filters span a frame or more
    if table.prototype is None:
        return _bank(spec, table, design_prototypes(table))

    given = np.array(table.prototype)
    gain = given.sum() if table.normalize else 1.0
    taps = given / gain
    bank = _bank(spec, table, design_prototypes(table, taps) if table.sides == "both" else [taps])
    notes, warnings = [], []
    if abs(gain_db := float(decibels(abs(gain)))) > _NOTED_GAIN_DB or gain < 0:
        notes.append(
            f"The prototype's gain of {gain:.6g} ({gain_db:+.1f} dB) is scaled to 1; normalize = false keeps it."
        )
    attenuation_db = bank.figures.bands[0].attenuation_db
    if attenuation_db < _LEAST_ATTENUATION_DB and not table.min_attenuation_db:
        warnings.append(
            f"The prototype attenuates by only {attenuation_db:.1f} dB beyond {table.stop_edge:g} channel spacings. "
            "Check that it holds all taps in the order of time, or set bank.stopband to its own edge."
        )
    return replace(bank, notes=tuple(notes), warnings=tuple(warnings))


def _bank(spec: Spec, table: ChannelizerTable, prototypes: list[Floats]) -> Bank:
    """From a lowpass with a gain of 1 for each side that the bank has."""
    hop, form = table.hop, fft.form_for(spec) or "split"
    first, last = prototypes[0], prototypes[-1]
    if table.sides == "both":
        delay = len(first) - 1
    else:  # the centre of the energy, which for an even length lies between two samples
        delay = round(np.average(np.arange(len(first)), weights=first**2) + 1e-6)
    offset = delay if table.sides == "synthesis" else delay - (hop - 1)
    bins = ComplexBins(table.channels, offset if table.sides == "both" else 0, form)
    return Bank(
        spec,
        _bands(table),
        None if table.sides == "synthesis" else _analysis(table, bins, first),
        None if table.sides == "analysis" else _synthesis(table, bins, hop * last),
        delay,
        offset,
        sample_words=2,
    )


def _analysis(table: ChannelizerTable, bins: ComplexBins, taps: Floats) -> Graph[Stage]:
    builder = Builder(2 * table.period)
    by_time = bins.split(builder, builder.input, taps, table.hop)
    return builder.finish(by_time.at(_by_band(table)))


def _synthesis(table: ChannelizerTable, bins: ComplexBins, taps: Floats) -> Graph[Stage]:
    order = np.argsort(_by_band(table))
    builder = Builder(len(order))
    return builder.finish(bins.merge(builder, builder.input.at(order), taps, table.hop))


def _by_band(table: ChannelizerTable) -> Ints:
    """For each word of a frame, its place among the transform's words, which come tick after tick."""
    shape = table.period // table.hop, table.channels, 2
    return np.arange(np.prod(shape)).reshape(shape).transpose(1, 0, 2).ravel()


def _bands(table: ChannelizerTable) -> tuple[Band, ...]:
    spacing = 2 / table.channels
    half, flat, stop = (spacing * edge for edge in (0.5, table.passband, table.stop_edge))
    return tuple(
        Band(
            low=centre - half,
            high=centre + half,
            stop_low=centre - stop,
            stop_high=centre + stop,
            samples=table.period // table.hop,
            complex=True,
            flat=(centre - flat, centre + flat),
        )
        for centre in (2 * np.fft.fftfreq(table.channels)).tolist()
    )
