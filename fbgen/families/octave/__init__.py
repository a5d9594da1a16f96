"""Octave analysers of class 1: Butterworth bandpasses on a tree of half-band decimators.

Level `k` of the tree runs at `1 / 2^k` of the input's rate.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fbgen.arrays import Floats
from fbgen.bands import Band
from fbgen.bank import Bank
from fbgen.bank.masks import Mask
from fbgen.families.octave import filters
from fbgen.filters.cascade import Cascade, response
from fbgen.graph.builder import Builder, Stream, join
from fbgen.graph.filters import word_filters
from fbgen.graph.model import Graph, Stage
from fbgen.limits import MAX_PERIOD
from fbgen.optimize import room
from fbgen.spec.model import Spec
from fbgen.spec.octave import NOMINAL_TOLERANCE, OctaveTable
from fbgen.structures import chains, sections

_FLOOR_DB = 70.0  # the mask's far limit
# Each level doubles the frame, and with it the wait for a frame and the program of a core. So it
# must save this share of the work.
_LEVEL_PRICE = 0.015
_LONG_WORDS = 24  # bits; shorter ones get the whole tree, in which no pole lies near 1
_SECTION_TERMS = 4
_GRID_POINTS = 2000


def design(spec: Spec) -> Bank:
    table, rate = spec.bank, spec.sample_rate
    assert isinstance(table, OctaveTable) and rate
    middles = table.middles(rate)
    masks = [Mask(table.fraction, middle / (rate / 2)) for middle in middles]
    floor_db = max(_FLOOR_DB, table.min_attenuation_db or 0)
    decimator = filters.half_band(floor_db + room.DECIMATOR * room.ROOM_DB)
    pinned = [bits for bits in (spec.fixed.data_bits, spec.fixed.coefficient_bits) if bits]
    level_price = 0.0 if min(pinned, default=_LONG_WORDS) < _LONG_WORDS else _LEVEL_PRICE
    upper_edges = [table.upper_edge(mask.middle) for mask in masks]
    levels = _levels(upper_edges, int(np.count_nonzero(decimator)), level_price)
    bandpasses = [
        _least_bandpass(mask, edge, level, decimator, floor_db, table.min_mask_margin_db)
        for mask, edge, level in zip(masks, upper_edges, levels, strict=True)
    ]
    analysis = _tree(table.ahead, levels, decimator, bandpasses)
    bands = tuple(
        Band(
            low=mask.middle / table.half_width,
            high=table.upper_edge(mask.middle),
            stop_low=float(mask.breakpoints[0]),
            stop_high=float(mask.breakpoints[-1]),
            samples=analysis.input_size >> level,
        )
        for mask, level in zip(masks, levels, strict=True)
    )
    delay = _delay(analysis, bands[0])
    offset = delay - (2 ** levels[0] - 1)
    notes = [*(table.before.notes if table.before else ()), *_moved_ends(table, middles, rate)]
    if upper_edges[-1] == 1:
        notes.append(
            f"The band at {middles[-1]:.5g} Hz ends at Nyquist, and not at {middles[-1] * table.half_width:.5g} Hz. "
            f"It is a highpass, and reads pink noise {masks[-1].missing_db:.1f} dB lower than a whole band would."
        )
    return Bank(spec, bands, analysis, None, delay, offset, notes=tuple(notes))


def _levels(upper_edges: Sequence[float], decimator_terms: int, price: float) -> list[int]:
    """Each band's level: the deepest that holds it, among those that save `price`."""
    deepest = np.maximum(np.floor(np.log2(filters.FILL / np.array(upper_edges))), 0).astype(int)

    def terms(depth: int) -> float:
        """A sample of input."""
        rates = 0.5 ** np.minimum(deepest, depth)
        bandpasses = filters.LEAST_ORDER * _SECTION_TERMS * rates.sum()
        return float(bandpasses) + decimator_terms * (1 - 0.5**depth)

    depths = range(min(deepest.max(), int(math.log2(MAX_PERIOD))) + 1)
    depth = min(depths, key=lambda depth: terms(depth) * (1 + price) ** depth)
    return np.minimum(deepest, depth).tolist()


def _least_bandpass(
    mask: Mask,
    upper_edge: float,
    level: int,
    decimator: Floats,
    floor_db: float,
    margin_db: float,
) -> Floats:
    """The bandpass of the lowest order that keeps within the mask, behind its decimators.

    Tones above twice its level's rate are the decimators' concern alone.
    """
    first, last = mask.breakpoints[[0, -1]]
    near = np.geomspace(first / 2, min(last, 1), _GRID_POINTS)
    aliases = np.linspace(0, min(4 / 2**level, 1), _GRID_POINTS)
    frequencies = np.unique(np.r_[near, aliases, first, min(last, 1)])
    ahead = np.ones(len(frequencies))
    for earlier in range(level):
        ahead *= np.abs(np.polyval(decimator, np.exp(1j * np.pi * frequencies * 2**earlier)))
    far = (frequencies <= first) | (frequencies >= last)
    skirts = mask.limits_db(frequencies)[0] > 0
    of_order = filters.highpass if upper_edge == 1 else filters.bandpass
    for order in range(filters.LEAST_ORDER, filters.MOST_ORDER + 1):
        bandpass = of_order(replace(mask, middle=mask.middle * 2**level), order)
        gain = ahead * np.abs(response(bandpass, frequencies * 2**level))
        with_room = gain * np.where(skirts, 10 ** ((room.ROOM_DB - room.MASK_DB) / 20), 1)
        fits = mask.margin(frequencies, with_room)[0] >= margin_db + room.MASK_DB
        if fits and with_room[far].max() <= 10 ** (-floor_db / 20):
            break
    return bandpass


def _tree(
    before: Cascade, levels: Sequence[int], decimator: Floats, bandpasses: Sequence[Floats]
) -> Graph[Stage]:
    builder = Builder(2 ** max(levels))
    stream = chains.ahead(builder, before)
    outputs: list[Stream] = []
    for level in range(max(levels) + 1):
        if level:
            stream = builder.filter(f"halve{level}", stream, decimator[None], hop=2)
        if own := [bandpasses[index] for index, at in enumerate(levels) if at == level]:
            inputs = [stream] * len(own)
            outputs = sections.cascades(builder, f"bands{level}", inputs, own) + outputs
    return builder.finish(join(outputs))


def _delay(analysis: Graph[Stage], lowest: Band) -> int:
    """The centre of energy of the lowest band's impulse response, which is the slowest."""
    [taps] = word_filters(analysis, np.array([lowest.samples - 1]), tail=1e-4)
    return round(float(np.average(np.arange(len(taps)), weights=taps**2)))


def _moved_ends(table: OctaveTable, middles: Sequence[float], rate: float) -> tuple[str, ...]:
    ends = ("low", table.low, "first", middles[0]), ("high", table.high, "last", middles[-1])
    return tuple(
        f"No band has its middle at {key} = {asked * rate / 2:g} Hz. The {which} band's is {middle:.5g} Hz."
        for key, asked, which, middle in ends
        if abs(math.log(asked * rate / 2 / middle)) > NOMINAL_TOLERANCE
    )
