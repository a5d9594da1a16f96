"""The imported filters of a spec, and the same spec with its files read under other hints."""

from collections.abc import Iterable, Sequence
from typing import Any

from fbgen.spec.model import Spec
from fbgen.spec.sources import ImportedTaps, Origin
from fbgen.spec.taps import AnyFilter

# These describe their own files, and are never read again.
_CHAIN_KEYS = "before", "outputs"


def imported_filters(spec: Spec) -> dict[str, Sequence[AnyFilter]]:
    """The filters of each key of `[bank]` that has any."""
    found: dict[str, Sequence[AnyFilter]] = {}
    for key, value in spec.bank:
        filters = value if type(value) is tuple else (value,)
        if key in _CHAIN_KEYS:
            continue
        if filters and all(isinstance(each, AnyFilter) for each in filters):
            found[key] = filters
    return found


def all_filters(spec: Spec) -> list[AnyFilter]:
    return [each for filters in imported_filters(spec).values() for each in filters]


def origins(spec: Spec) -> list[Origin]:
    """The files and arrays that a spec's FIR filters come from."""
    return list(
        dict.fromkeys(each.origin for each in all_filters(spec) if isinstance(each, ImportedTaps))
    )


def reading_warnings(spec: Spec) -> list[str]:
    """What is in doubt about the spec's files: a guess that reading them took, or another sample rate."""
    steps = (step for chain in getattr(spec.bank, "chains", ()) for step in chain.steps)
    imported = (each for each in (*all_filters(spec), *steps) if hasattr(each, "reading"))
    # The filter of a band at the rate p/q runs at p times the input's.
    upsampling = {rate.numerator for rate in getattr(spec.bank, "fractions", ())} or {1}
    rates = [spec.sample_rate and spec.sample_rate * factor for factor in upsampling]
    warnings = []
    for reading in (each.reading for each in imported):
        warnings += [f"{warning}." for warning in reading.warnings]
        mismatches = [reading.rate_mismatch(rate) for rate in rates]
        if all(mismatches) and not getattr(spec.bank, "as_given", False):
            warnings.append(f"Frequencies are scaled, since {mismatches[0]}.")
    return list(dict.fromkeys(warnings))


def with_origins(spec: Spec, readings: Iterable[Origin]) -> Spec:
    """The spec with each of these origins read in place of the one at its key."""
    reread = {origin.place: origin.filters() for origin in readings}
    update: dict[str, Any] = {}
    for key, filters in imported_filters(spec).items():
        new: list[AnyFilter] = []
        for each in filters:
            if not isinstance(each, ImportedTaps) or each.origin.place not in reread:
                new.append(each)
            elif each.number == 0:
                new += reread[each.origin.place]
        update[key] = tuple(new) if type(getattr(spec.bank, key)) is tuple else new[0]
    return with_keys(spec, **update)


def with_keys(spec: Spec, **keys: Any) -> Spec:
    """The spec with other values in `[bank]`, which are not validated."""
    return spec.model_copy(update={"bank": spec.bank.model_copy(update=keys)})
