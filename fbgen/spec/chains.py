"""Chains: lists of filters in series, each named by its `type` or imported.

A stored spec holds the numbers of each import, and the filters of an equaliser's list by name.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from fbgen.filters.cascade import Cascade
from fbgen.formats.recursive import MAX_ORDER, is_stable
from fbgen.limits import MAX_TAPS
from fbgen.spec.messages import shown
from fbgen.spec.named_filters import Delay, NamedFilter, read_named
from fbgen.spec.reading_note import reading_note
from fbgen.spec.sections import Sections, is_recursive, read_recursive
from fbgen.spec.sources import ImportedTaps, Origin

Step = NamedFilter | Sections | ImportedTaps

# No one can have meant a filter whose peak gain lies outside these. Integer taps and sections
# without their scale values lie above, and words at a wrong scale below.
QUIETEST_DB, _LOUDEST_DB = -100.0, 60.0
_MOST_STEPS = 256
_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Chain:
    """`cascade` is all the steps in series. `notes` say what was read, and what was rounded."""

    steps: tuple[Step, ...] = ()
    cascade: Cascade = field(default_factory=Cascade, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    def inline(self) -> list[dict[str, Any]]:
        """Plain data that reads back as the same chain, and names no file."""
        return list(map(_inline, self.steps))


def _inline(step: Step) -> dict[str, Any]:
    if isinstance(step, NamedFilter):
        return step.model_dump(exclude_none=True)
    if isinstance(step, Sections):
        return {"sos": [list(row) for row in step.rows]}
    return {"b": list(step), "a": 1}


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def read_chain(value: Any, place: str, folder: Path, sample_rate: float | None) -> Chain:
    if isinstance(value, dict):
        value = [value]
    if not isinstance(value, list | tuple) or len(value) > _MOST_STEPS:
        raise ValueError(
            f'it is {shown(value)}; give an array of up to {_MOST_STEPS} filters, as in [{{ type = "invert" }}]'
        )
    steps, parts, notes = list[Step](), list[Cascade](), list[str]()
    for index, each in enumerate(value):
        own_place = f"{place}[{index}]"
        with _at(f"step {index}"):
            for step, part in _expanded(each, own_place, folder, sample_rate, notes):
                steps.append(step)
                parts.append(part)
    if sum(len(part.taps) - 1 for part in parts) >= MAX_TAPS:
        raise ValueError(
            f"its taps and delays add up to more than {MAX_TAPS} samples; shorten them"
        )
    cascade = Cascade.in_series(parts)
    _check(cascade)
    return Chain(tuple(steps), cascade, tuple(notes))


def filter_list(value: Any, place: str, folder: Path) -> Origin | None:
    """The file that a spec's value names, if that holds the settings of an equaliser."""
    if isinstance(value, dict) and "sos" in value:
        others, value = {key: item for key, item in value.items() if key != "sos"}, value["sos"]
        if not others.keys() <= {"channel", "decimal"}:
            return None
        value = others | (value if isinstance(value, dict) else {"file": value})
    name = value.get("file") if isinstance(value, dict) else value
    if not isinstance(name, str | PathLike):
        return None
    origin = Origin.of(value, place, folder, 1)
    return None if origin.filter_list() is None else origin


def _expanded(
    value: Any, place: str, folder: Path, sample_rate: float | None, notes: list[str]
) -> Iterator[tuple[Step, Cascade]]:
    """The steps that one entry of a chain stands for, each with its filter."""
    if isinstance(value, dict) and "type" in value:
        named = read_named(value, sample_rate)
        cascade = named.cascade(sample_rate)
        if not is_stable(cascade.sections[:, 3:]):
            raise ValueError("it would ring for ever; move `frequency` from the end, or widen it")
        exact = named.exact_samples(sample_rate) if isinstance(named, Delay) else cascade.delay
        if abs(exact - cascade.delay) > _ROUND_OFF:
            notes.append(f"{place}: a delay of {exact:.2f} samples is rounded to {cascade.delay}.")
        yield named, cascade
    elif origin := filter_list(value, place, folder):
        listed = origin.filter_list() or []
        for line, keys in listed:
            with _at(f"{origin.path}: line {line}"):
                yield from _expanded(
                    keys, place, folder, sample_rate, notes if "type" in keys else []
                )
        kinds = [keys.get("type", "recursive") for _, keys in listed]
        counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds))
        notes.append(
            f"{place}: read the filters that are on in {origin.keys['file']}: {counts or 'none'}."
        )
    else:
        step = _imported(value, place, folder)
        step.reading.check_rate(sample_rate)
        notes.append(reading_note(place.removeprefix("bank."), [step]))
        if isinstance(step, Sections):
            yield step, Cascade(np.array(step.rows))
        else:
            yield step, Cascade(taps=np.array(step))


def _imported(value: Any, place: str, folder: Path) -> Sections | ImportedTaps:
    """`{ file = ... }` holds taps, or a recursive filter if it cannot be taps."""
    if is_recursive(value):
        return read_recursive(value, place, folder)
    if not isinstance(value, str | PathLike) and not (
        isinstance(value, dict) and value.keys() & {"file", "taps"}
    ):
        raise ValueError(
            f"it is {shown(value)}; give a table with a `type`, a `file`, `sos`, or `b` and `a`"
        )
    origin = Origin.of(value, place, folder, 1)
    if key := origin.recursive_key():
        keys = {name: dict(origin.keys) for name in (["sos"] if key == "sos" else ["b", "a"])}
        return read_recursive(keys, place, folder)
    origin.refuse_if_recursive()
    return origin.filters()[0]


def _check(cascade: Cascade) -> None:
    if len(cascade.sections) > MAX_ORDER // 2:
        raise ValueError(f"it has {len(cascade.sections)} sections; the most is {MAX_ORDER // 2}")
    with np.errstate(all="ignore"):
        peak_db = 20 * math.log10(max(cascade.peak_gain, 1e-300))
    if not QUIETEST_DB <= peak_db <= _LOUDEST_DB:
        raise ValueError(
            f"its gain is at most {peak_db:+.0f} dB, at any frequency. A chain is never normalised, so "
            'check the scale of its files, or add a filter of type = "gain"'
        )


def context_of(info: ValidationInfo) -> tuple[Path, float | None]:
    """The folder and the sample rate of the spec that is being read."""
    context = info.context or {}
    return context.get("folder", Path()), context.get("sample_rate")


def _read_before(value: Any, info: ValidationInfo) -> Chain:
    return read_chain(value, f"bank.{info.field_name}", *context_of(info))


def _read_outputs(value: Any, info: ValidationInfo) -> tuple[Chain, ...]:
    if not isinstance(value, list | tuple) or any(isinstance(each, dict) for each in value):
        raise ValueError("give an array with a chain for each band, as in [[], [{ ... }, { ... }]]")
    chains = []
    for index, each in enumerate(value):
        with _at(f"band {index}"):
            chains.append(read_chain(each, f"bank.{info.field_name}[{index}]", *context_of(info)))
    return tuple(chains)


OneChain = Annotated[Chain, PlainValidator(_read_before), PlainSerializer(Chain.inline)]
ChainABand = Annotated[
    tuple[Chain, ...],
    PlainValidator(_read_outputs),
    PlainSerializer(lambda chains: [chain.inline() for chain in chains]),
]
