"""Gains between stages that let short coefficients or words use their whole range.

A binary point leaves up to half of that range idle. Multiplying a signal by any gain, and dividing
its readers' coefficients by it, changes no response; it does change how the coefficients round.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fbgen.arrays import Array
from fbgen.errors import FbgenError
from fbgen.fixed.model import FixedGraph
from fbgen.graph.model import Direction
from fbgen.quantizer.chain import Chain
from fbgen.quantizer.coefficient_search import can_tune
from fbgen.quantizer.search import Search
from fbgen.quantizer.tuning import is_worth_tuning, merit

# At most this many gains are tried for one group of signals, and for all groups together.
_TRIALS = 24, 100
# Words are filled to this share, which leaves room for rounded coefficients to move a peak.
_WORD_FILL = 0.99
# A gain spoils a binary scale, so it must buy this much attenuation or SNR.
_PRICE_DB = 0.5


def with_stage_gains(search: Search) -> Search:
    """Return the search whose finest design is best, trying gains for one group of signals at a time."""
    chain, table = search.chain, search.chain.table
    if table.lossless:
        return search
    stages = chain.graph.stages
    fused = [False, *(stage.kind == "butterfly" and not stage.is_shift.all() for stage in stages)]
    if any(fused) and table.data_bits:
        group = next((group for group in _free_groups(chain) if group[fused].any()), None)
        return search if group is None else _with_filled_words(search, group)
    has_fft = any(stage.is_fft_pass for stage in stages)  # its passes take neither gains nor tuning
    if has_fft or not (table.coefficient_bits and can_tune(chain)):
        return search
    best, groups = search, list(_free_groups(chain)) if is_worth_tuning(search.finest) else []
    for group in groups:
        # Filling less of the range than this loses more than lucky rounding wins.
        wanted = np.linspace(1, 0.8, min(_TRIALS[0], _TRIALS[1] // len(groups)))
        fill = _fill(best.finest.graph, group, table.coefficient_bits)
        others = _with_gains(best, group, wanted / fill)
        best = max([best, *others], key=lambda each: _merit(each, group))
    meets_spec, merit_db = merit(search.finest)
    return best if merit(best.finest) > (meets_spec, merit_db + _PRICE_DB) else search


def _merit(search: Search, group: Array) -> tuple[bool, float]:
    """Rank by the side that a group's gain acts on first, whose attenuation the other side would hide."""
    side: Direction = "analysis" if group[: search.chain.split + 1].any() else "synthesis"
    bands = search.finest.figures.sides.get(side)
    least_db = min(band.attenuation_db for band in bands) if bands else search.finest.snr.worst_db
    return merit(search.finest)[0], least_db


def _with_filled_words(search: Search, group: Array) -> Search:
    """Give all passes of an FFT the gain that brings the peaks of short words nearest to full scale."""

    def mean_snr_db(each: Search) -> float:
        # A gain that suits one side can cost the other a bit.
        figures = each.finest.snr.subbands_db, each.finest.snr.round_trip_db
        paid_db = 0.0 if each is search else _PRICE_DB
        return float(np.mean([value for value in figures if value is not None])) - paid_db

    passes = (search.finest.graph.stages[number - 1] for number in np.flatnonzero(group))
    fills = {stage.peak / 2 ** (stage.bits - 1) for stage in passes if stage.peak}
    others = _with_gains(search, group, [_WORD_FILL / fill for fill in sorted(fills)])
    return max([search, *others], key=mean_snr_db)


def _with_gains(search: Search, group: Array, gains: Iterable[float]) -> Iterator[Search]:
    """Yield a search for each gain of the group that gives a working graph."""
    for gain in gains:
        chain = search.chain.with_gains(np.where(group, gain, 1))
        other = Search(replace(search.scaling, chain=chain))
        with suppress(FbgenError):
            if other.finest:
                yield other


def _free_groups(chain: Chain) -> Iterator[Array]:
    """Yield masks of the signals that may take a gain together.

    A shift ties two signals, since it must stay a shift, and so does a table of twiddle factors.
    Samples keep their scale, and so do subbands of a pinned width.
    """
    ties = sparse.lil_array((chain.last + 1, chain.last + 1))
    for number, stage in enumerate(chain.graph.stages, 1):
        ties[number, np.unique(stage.sources[stage.is_shift | stage.is_fft_pass])] = 1
    labels = connected_components(ties, directed=False)[1]
    held = labels[[0, *chain.outputs, chain.split * bool(chain.table.subband_bits)]]
    for label in dict.fromkeys(labels.tolist()):
        if label not in held:
            yield labels == label


def _fill(graph: FixedGraph, group: Array, bits: int) -> float:
    """Return the share of their range, from 1/2 to 1, that the group's largest stage's coefficients use."""
    stage = max(
        (stage for stage, inside in zip(graph.stages, group[1:], strict=True) if inside),
        key=lambda stage: np.count_nonzero(~group[stage.sources]) * stage.repeats,
    )
    largest = np.abs(stage.coefficients[~group[stage.sources]]).max(initial=0) + 0.5
    return float(np.frexp(largest / (1 - 2.0 ** (1 - bits)))[0])
