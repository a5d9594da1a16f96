"""Finds the storage habit, if any, that hides a better filter in a table of taps.

Misread taps have a jump in them, which leaks into every frequency. So readings are ranked by their
mean attenuation, which needs no knowledge of the band. `import_check` then judges the bank.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from fbgen.arrays import Floats
from fbgen.formats.storage import HALVES, Storage, symmetry
from fbgen.spec.sources import Origin

_SEGMENTS = 8  # of the spectrum; with more, a lone zero would pass for a stopband
_SMOOTHED = 4  # points of the spectrum, which span one sidelobe
_ROUND_OFF = 1e-20  # of the peak power
_PROMISING = 1.15  # times the selectivity in dB, for a reading to be worth building a bank from
_WORST_SEARCHED = 4  # if so many of a bank's worst files hide nothing, the others are not searched
_SHORTEST_SHUFFLED = 10  # fewer taps can be shuffled into a good filter by chance
_CENTRE_TAP = 0.7  # of the largest, at least, in a symmetric filter
_KEPT = 3  # readings of each file; the bank decides among them
_FEW_PHASES, _MOST_PHASES = (
    8,
    512,
)  # all counts up to the first are tried, and divisors up to the second


def _powers(taps: Floats) -> Floats:
    """A filter's power at even steps from 0 to Nyquist, over its peak; flat if it has no finite taps."""
    peak = np.abs(taps).max(initial=0)
    if not 0 < peak < np.inf:
        return np.ones(_SEGMENTS)
    size = 2 * _SEGMENTS * fft.next_fast_len(max(len(taps) // 4, 16), real=True)
    powers = np.abs(fft.rfft(taps / peak, size)[:-1]) ** 2
    return np.maximum(powers / powers.max(), _ROUND_OFF)


def stopband_depth_db(taps: Floats) -> float:
    """A filter's peak gain over its rms gain in the quietest eighth of the spectrum."""
    return float(-10 * np.log10(_powers(taps).reshape(_SEGMENTS, -1).mean(axis=1).min()))


def selectivity_db(taps: Floats) -> float:
    """A filter's mean attenuation in dB over all frequencies.

    Smoothing keeps single zeros from counting.
    """
    return float(-10 * np.log10(_powers(taps).reshape(-1, _SMOOTHED).mean(axis=1)).mean())


def better_readings(
    origins: Sequence[Origin], sizes: Sequence[int], may_merge: bool
) -> list[list[Origin]]:
    """For each origin that has any: the same data under hints that make it more selective, best first.

    `sizes` are the counts that the bank suggests for phases and blocks, such as its period.
    `may_merge` allows reading a file of several filters as one.
    """
    merits = {
        origin: [selectivity_db(np.array(taps)) for taps in origin.filters()] for origin in origins
    }
    found: list[list[Origin]] = []
    for searched, origin in enumerate(sorted(origins, key=lambda each: min(merits[each]))):
        if searched == _WORST_SEARCHED and not found:
            break
        if readings := _ranked_readings(origin, merits[origin], sizes, may_merge):
            found.append(readings)
    return found


def _ranked_readings(
    origin: Origin, merits: list[float], sizes: Sequence[int], may_merge: bool
) -> list[Origin]:
    ranked: list[tuple[float, Origin, int, Storage]] = []
    for reading in _file_readings(origin, may_merge and len(merits) > 1):
        with suppress(ValueError):
            stored = reading.stored()
            probe = int(np.argmin(merits)) % len(
                stored
            )  # the worst filter stands for all in its file
            given = reading.storages(len(stored))[probe]
            for order in _orders(stored[probe], given, sizes):
                for storage in _halves(stored[probe], order):
                    taps = storage.restored(stored[probe])
                    merit = selectivity_db(taps)
                    if (
                        storage.negated_blocks and _powers(taps)[0] < 0.5
                    ):  # only lowpass windows are stored so
                        continue
                    if merit > _PROMISING * min(merits):
                        ranked.append((round(merit, 1), reading, len(stored), storage))
    ranked.sort(key=lambda entry: -entry[0])  # stable, so the plainest of equals comes first
    return [
        _for_all_filters(reading, count, storage) for _, reading, count, storage in ranked[:_KEPT]
    ]


def _file_readings(origin: Origin, may_merge: bool) -> Iterator[Origin]:
    """The file as it is read, with other widths of its words, and with its table taken in other ways."""
    table = origin.table()
    numbers, widths = table.numbers, list[int]()
    whole = bool(np.isfinite(numbers).all()) and not np.any(numbers % 1)
    if whole and numbers.min() >= 0:
        widths.append(int(numbers.max()).bit_length())  # the largest words are negative
    if whole and table.bits and numbers.min() < 0:
        widths.append(table.bits + 1)  # no word is negative
    source, layouts = origin.source, list[dict[str, Any]]([{}])
    if may_merge or source.row or source.column:
        layouts.append({"layout": "wrapped", "row": None, "column": None})
    elif source.layout == "wrapped" and origin.count == 1 and 1 not in table.cells.shape:
        layouts += [{"layout": None, key: place} for key in ("row", "column") for place in (1, 2)]
    if table.bits and origin.path and origin.path.suffix.lower() in (".hex", ".mem"):
        layouts.append({"radix": 10})
    for layout in layouts:
        yield origin.with_hints(**layout)
        yield from (origin.with_hints(**layout, bits=bits) for bits in widths if 2 < bits <= 64)
        if whole and 2**29 < np.abs(numbers).max() < 2**32:
            yield origin.with_hints(**layout, float32=True)


def _orders(taps: Floats, given: Storage, sizes: Sequence[int]) -> Iterator[Storage]:
    """The taps in their own order, in polyphase order, and with blocks negated."""
    plain = replace(given, phases=None, negated_blocks=None, mirror="none")
    yield plain
    length, steps = len(taps), np.diff(taps)
    if length < _SHORTEST_SHUFFLED or np.all(steps >= 0) or np.all(steps <= 0):
        return
    divisors = [count for count in range(2, _MOST_PHASES + 1) if length % count == 0]
    for count in sorted({*range(2, _FEW_PHASES + 1), *divisors, *sizes}):
        if 2 <= count <= length // 2:
            yield replace(plain, phases=count)
            yield replace(plain, phases=-count)
    for block in (size for size in sizes if size >= 4 and length % size == 0 and length > size):
        for count in {block, length // block}:  # a standard's window, transposed
            yield replace(plain, phases=count, negated_blocks=block)
    for count in sorted({2, *sizes}) if symmetry(taps) == "asymmetric" else ():
        if count % 2 == 0 and count < length:  # G.722's table is often one phase of two
            yield replace(plain, phases=count, mirror="phases")
            yield replace(plain, phases=-count, mirror="phases")
    for block in sorted({*sizes, *(2**power for power in range(2, length.bit_length()))}):
        if 4 <= block < length:
            yield replace(plain, negated_blocks=block)
            if length % 2 and not plain.delay:  # a standard's window without its first zero
                yield replace(plain, negated_blocks=block, delay=1)


def _halves(taps: Floats, order: Storage) -> Iterator[Storage]:
    """The taps as a whole filter, as the first half of one, and as the second half."""
    yield order
    for reverse in (False, True) if order.mirror == "none" else ():
        if _may_be_half(replace(order, reverse=reverse).restored(taps)):
            yield from (replace(order, reverse=reverse, mirror=mirror) for mirror in HALVES)


def _may_be_half(taps: Floats) -> bool:
    """A first half ends at its peak.

    It is no ramp or exponential, whose mirror image would meet it in a cusp.
    """
    taps = np.trim_zeros(taps, "b")
    if len(taps) < 3 or not np.isfinite(taps).all() or symmetry(taps) != "asymmetric":
        return False
    sizes, steps = np.abs(taps), np.diff(taps)
    cusp = (np.all(taps >= 0) or np.all(taps <= 0)) and abs(steps[-1]) >= np.abs(steps).max()
    return bool(not cusp and sizes[-1] >= _CENTRE_TAP * sizes.max())


def _for_all_filters(reading: Origin, count: int, storage: Storage) -> Origin:
    """The filters of a file share a habit, but for the kind of their symmetry."""
    if count == 1:
        return reading.stored_as([storage])
    storages = []
    for taps, given in zip(reading.stored(), reading.storages(count), strict=True):
        own = replace(storage, negate=given.negate)
        kinds = HALVES if storage.mirror in HALVES else (storage.mirror,)
        merits = {kind: selectivity_db(replace(own, mirror=kind).restored(taps)) for kind in kinds}
        storages.append(replace(own, mirror=max(merits, key=merits.__getitem__)))
    return reading.stored_as(storages)
