"""Mistakes that show only in the whole bank: the order of its bands, and filters reversed, late or negated.

These are candidates, which `bank.import_check` builds and judges.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from fbgen.arrays import Floats
from fbgen.bank.import_check import GOOD_DB
from fbgen.formats.storage import Storage
from fbgen.spec.custom import CustomTable
from fbgen.spec.model import Spec
from fbgen.spec.rereading import origins, with_keys, with_origins
from fbgen.spec.sections import read_recursive
from fbgen.spec.sources import ImportedTaps, Origin

_MOST_ALLPASS_COEFFICIENTS = 16
_SHORT_TAPS = (
    12  # so short a half filter has no stopband to be ranked by, so the round trip is tried
)
_ALIASED_DB = (
    30.0  # a round trip is worse than this if every second band is sampled at the wrong time
)
_MATCHED = 1.02  # how much reversing a filter must raise its band's main tap


def variants(spec: Spec, snr_db: float) -> Iterator[Spec]:
    table = spec.bank
    assert isinstance(table, CustomTable)
    if table.is_recursive or table.has_chains:
        return
    yield from _descending(spec, table)
    if snr_db >= GOOD_DB:
        return
    yield from _as_allpass(spec, table)
    if table.analysis and table.synthesis:
        yield from _aligned(spec, snr_db, changed=False)
        for repaired in (*_reversed(spec), *_short_halves(spec)):
            yield from _aligned(repaired, snr_db, changed=True)


def _as_allpass(spec: Spec, table: CustomTable) -> Iterator[Spec]:
    """A few numbers between 0 and 1 may be a half-band filter's allpass coefficients, unless they sum to 1."""
    filters = table.filters
    taps = filters[0]
    few_and_different = len(set(taps)) == len(taps) <= _MOST_ALLPASS_COEFFICIENTS
    if (
        len(filters) > 1
        or table.fractions[0] != 0.5
        or not few_and_different
        or np.isclose(sum(taps), 1)
    ):
        return
    with suppress(ValueError):
        sections = read_recursive({"allpass": list(taps)}, taps.origin.place, Path())
        if table.lowpass:
            yield with_keys(spec, lowpass=sections)
        else:
            yield with_keys(spec, **{"analysis" if table.analysis else "synthesis": (sections,)})


def _descending(spec: Spec, table: CustomTable) -> Iterator[Spec]:
    """Where each side is one file, its filters may run from the highest band down."""
    first, *others = table.analysis or table.synthesis or [table.lowpass]
    if not others or any("[" in origin.place for origin in origins(spec)):
        return
    if _roughness(np.array(first)) > _roughness(np.array(others[-1])):
        flipped = (
            origin.with_hints(descending=not origin.source.descending or None)
            for origin in origins(spec)
        )
        yield with_origins(spec, flipped)


def _roughness(taps: Floats) -> float:
    """It rises with the frequency of a filter's passband."""
    return float(np.sum(np.diff(taps, prepend=0, append=0) ** 2) / np.sum(taps**2))


def _sides(spec: Spec) -> tuple[Sequence[ImportedTaps], Sequence[ImportedTaps]]:
    table: Any = spec.bank
    return table.analysis, table.synthesis


def _main_taps(analysis: Sequence[Any], synthesis: Sequence[Any]) -> tuple[Floats, Floats]:
    """The place and value of the largest tap of each band's two filters in cascade."""
    places, values = [], []
    for first, second in zip(analysis, synthesis, strict=True):
        size = fft.next_fast_len(len(first) + len(second), real=True)
        product = fft.irfft(
            fft.rfft(np.array(first), size) * fft.rfft(np.array(second), size), size
        )
        places.append(int(np.argmax(np.abs(product))))
        values.append(product[places[-1]])
    return np.array(places), np.array(values)


def _restored(spec: Spec, changes: Sequence[tuple[ImportedTaps, dict[str, Any]]]) -> Spec:
    """The spec with these filters stored otherwise. A change adds to the filter's own hints."""
    storages: dict[Origin, list[Storage]] = {}
    for taps, change in changes:
        if taps.origin not in storages:
            storages[taps.origin] = taps.origin.storages(len(taps.origin.stored()))
        own = storages[taps.origin][taps.number]
        storages[taps.origin][taps.number] = replace(
            own,
            reverse=own.reverse != change.get("reverse", False),
            negate=own.negate != change.get("negate", False),
            delay=own.delay + change.get("delay", 0),
            mirror=change.get("mirror", own.mirror),
        )
    return with_origins(spec, (origin.stored_as(each) for origin, each in storages.items()))


def _reversed(spec: Spec) -> Iterator[Spec]:
    """A band's two filters nearly match, one being the other in reverse.

    Turn those that match better so.
    """
    analysis, synthesis = _sides(spec)
    as_given = np.abs(_main_taps(analysis, synthesis)[1])
    turned = np.abs(_main_taps(analysis, [taps[::-1] for taps in synthesis])[1])
    some = np.flatnonzero(turned > _MATCHED * as_given).tolist()
    if some:
        for side, bands in (synthesis, range(len(synthesis))), (synthesis, some), (analysis, some):
            yield _restored(spec, [(side[band], {"reverse": True}) for band in bands])


def _short_halves(spec: Spec) -> Iterator[Spec]:
    """Wavelet tables list each symmetric filter up to its centre, or from its centre outwards."""
    filters = [taps for side in _sides(spec) for taps in side]
    if len(filters) != 4 or max(map(len, filters)) > _SHORT_TAPS:
        return
    for reverse, centre in (False, -1), (True, 0):
        if all(abs(taps[centre]) >= 0.5 * np.abs(taps).max() for taps in filters):
            for kinds in ["odd"] * 4, ["even", "even-negated"] * 2:
                changes = [{"reverse": reverse, "mirror": kind} for kind in kinds]
                yield _restored(spec, list(zip(filters, changes, strict=True)))


def _aligned(spec: Spec, snr_db: float, changed: bool) -> Iterator[Spec]:
    """Give every band's main tap the same time and sign.

    That leaves open which side of a band waits, and the aliasing tells. The wait is tried in
    synthesis, in analysis, and with every second band sampled one sample later. `changed` says that
    the spec is worth trying even if it is aligned already.
    """
    analysis, synthesis = _sides(spec)
    places, values = _main_taps(analysis, synthesis)
    ups = np.array([rate.numerator for rate in spec.bank.fractions])  # type: ignore[attr-defined]
    waits = np.round(np.max(places / ups) * ups - places).astype(int)
    usual_sign = np.sign(np.sign(values).sum()) or np.sign(values[0])
    negated = np.sign(values) != usual_sign
    splits = [0 * waits, waits] + [np.arange(len(waits)) % 2] * (snr_db < _ALIASED_DB)
    for analysis_waits in {tuple(split - split.min()): None for split in splits}:
        synthesis_waits = waits - analysis_waits
        synthesis_waits -= synthesis_waits.min()
        if changed or any(analysis_waits) or synthesis_waits.any() or negated.any():
            early = [{"delay": int(wait)} for wait in analysis_waits]
            late = [
                {"delay": int(wait), "negate": bool(sign)}
                for wait, sign in zip(synthesis_waits, negated, strict=True)
            ]
            with suppress(ValueError):  # a filter would grow too long
                yield _restored(spec, list(zip([*analysis, *synthesis], early + late, strict=True)))
