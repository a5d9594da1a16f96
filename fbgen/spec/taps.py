"""Field types for filters.

A spec gives an array, a file name, or a table with one of them and hints.

Files are read when the spec is, and a stored spec holds the taps themselves.
"""

from os import PathLike
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from fbgen.formats.table import MAX_TOTAL_TAPS
from fbgen.limits import MAX_BANDS
from fbgen.spec.chains import Chain, context_of, filter_list, read_chain
from fbgen.spec.sections import Sections, is_recursive, read_recursive
from fbgen.spec.sources import ImportedTaps, Origin

AnyFilter = ImportedTaps | Sections | Chain


def read_taps(value: Any, info: ValidationInfo) -> ImportedTaps:
    """One FIR filter, for the field that is being validated."""
    if is_recursive(value) or _is_chain(value):
        raise ValueError('it must be an FIR filter; only family = "custom" takes recursive ones')
    folder, sample_rate = context_of(info)
    [taps] = Origin.of(value, f"bank.{info.field_name}", folder, 1).filters()
    if taps.reading.is_recording:
        taps.reading.check_rate(sample_rate)
    return taps


def _is_chain(value: Any) -> bool:
    return isinstance(value, dict) and bool(value.keys() & {"chain", "type"})


def _self_describing(value: Any, place: str, info: ValidationInfo) -> AnyFilter | None:
    """The one filter of a value that says what it holds: a chain, a recursive filter or an equaliser's file."""
    folder, sample_rate = context_of(info)
    if _is_chain(value):
        if value.keys() != {"chain"}:
            raise ValueError(
                'put each named filter in a chain, as in { chain = [{ type = "invert" }] }'
            )
        return read_chain(value["chain"], f"{place}.chain", folder, sample_rate)
    if filter_list(value, place, folder):
        return read_chain([value], f"{place}.chain", folder, sample_rate)
    return read_recursive(value, place, folder) if is_recursive(value) else None


def _filter_at(value: Any, place: str, info: ValidationInfo) -> AnyFilter:
    found = _self_describing(value, place, info)
    return Origin.of(value, place, context_of(info)[0], 1).filters()[0] if found is None else found


def _read_filter(value: Any, info: ValidationInfo) -> AnyFilter:
    return _filter_at(value, f"bank.{info.field_name}", info)


def _read_filters(value: Any, info: ValidationInfo) -> tuple[AnyFilter, ...]:
    place, folder = f"bank.{info.field_name}", context_of(info)[0]
    is_array = isinstance(value, list | tuple)
    if (lone := _self_describing(value, place, info)) is not None:
        return (lone,)
    if is_array and value and all(isinstance(tap, int | float | complex) for tap in value):
        return (_filter_at(value, place, info),)
    if isinstance(value, str | PathLike | dict):
        rates = info.data.get("rates")
        return tuple(
            Origin.of(
                value, place, folder, len(rates) if isinstance(rates, tuple) else None
            ).filters()
        )
    if not is_array or not 1 <= len(value) <= MAX_BANDS:
        raise ValueError(
            f"give one file with all the filters, or an array of 1 to {MAX_BANDS} files or arrays of taps"
        )
    filters, total = [], 0
    for index, each in enumerate(value):
        try:
            filters.append(found := _filter_at(each, f"{place}[{index}]", info))
        except ValueError as error:
            raise ValueError(f"filter {index}: {error}") from None
        total += len(found) if isinstance(found, ImportedTaps) else 0
        if total > MAX_TOTAL_TAPS:
            raise ValueError(
                f"the filters have more than {MAX_TOTAL_TAPS} taps in all, the most that fbgen takes"
            )
    return tuple(filters)


def _inline(value: AnyFilter) -> Any:
    if isinstance(value, Chain):
        return {"chain": value.inline()}
    return (
        {"sos": [list(row) for row in value.rows]} if isinstance(value, Sections) else list(value)
    )


def _all_inline(filters: tuple[AnyFilter, ...]) -> list[Any]:
    return list(map(_inline, filters))


Taps = Annotated[tuple[float, ...], PlainValidator(read_taps), PlainSerializer(_inline)]
# FIR, recursive or a chain: each value is an `AnyFilter`.
Filter = Annotated[Any, PlainValidator(_read_filter), PlainSerializer(_inline)]
Filters = Annotated[
    tuple[Any, ...], PlainValidator(_read_filters), PlainSerializer(_all_inline)
]  # after `rates`
