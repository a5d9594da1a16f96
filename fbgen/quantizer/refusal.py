"""Refuses a spec that the integer bank misses, with advice that has been tried."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fbgen.bank import requirements
from fbgen.errors import FbgenError, RequirementError
from fbgen.quantizer.candidate import Candidate
from fbgen.quantizer.chain import Chain, pins
from fbgen.quantizer.messages import ceiling
from fbgen.quantizer.search import Search
from fbgen.quantizer.targets import least_ceiling_db, targets


def check_ceiling(chain: Chain) -> None:
    """Raise if `min_snr_db` is more than rounding the output leaves, whatever the other widths."""
    if (asked_db := chain.table.min_snr_db) is not None and asked_db > least_ceiling_db(chain):
        raise RequirementError(
            f"fixed.min_snr_db = {asked_db:g} is above {ceiling(chain)}. "
            f"{_advice(chain, 'ask for less').capitalize()}."
        )


def check_requirements(found: Candidate) -> None:
    """Raise if the best design that was found misses a binding requirement."""
    chain, asked_db = found.chain, found.chain.table.min_snr_db
    snr_checks = found.snr.checks(asked_db) if asked_db is not None else []
    if any(check.binding and not check.passed for check in found.checks):
        requirements.enforce_design(chain.bank)
        advice = _remedy(chain) or "leave more room in the design"
        requirements.enforce([*found.checks, *snr_checks], advice)
    for check in snr_checks:
        if not check.passed:
            fallback = f"ask for {math.floor(found.snr.worst_db - 1)} dB"
            raise RequirementError(
                f"{check}. No word lengths were found that do better; the largest error is the "
                f"rounding of {_largest_error(found, check.scope)}. To build it, {_advice(chain, fallback)}."
            )


def _largest_error(found: Candidate, scope: str) -> str:
    budget = found.prediction.round_trip if "round trip" in scope else found.prediction.subbands
    if not budget or budget.coefficients > max(budget.rounding):
        return "the coefficients"
    number = int(np.argmax(budget.rounding)) + 1
    return f"{found.chain.label(number)} to {found.graph.widths[number]} bits"


def _advice(chain: Chain, fallback: str) -> str:
    remedy = _remedy(chain)
    return f"{remedy}, or {fallback}" if remedy else fallback


def _remedy(chain: Chain) -> str | None:
    """Return the fewest changes to `[fixed]` with which the finest design meets the spec."""
    spec = chain.bank.spec
    for text, changes in _changes(chain):
        table = spec.fixed.model_copy(update=changes)
        try:
            search = Search.of(replace(chain.bank, spec=spec.model_copy(update={"fixed": table})))
            found = [each for each in targets(search.finest) if each.binding]
        except FbgenError:
            continue
        if (table.min_snr_db or 0) <= least_ceiling_db(search.chain) and all(
            each.found_db >= each.promise_db + each.margin_db for each in found
        ):
            return text
    return None


def _changes(chain: Chain) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield changes in words and as keys: each pin alone, and then ever more of them together."""
    table, pinned = chain.table, {pin.split()[0]: pin for pin in pins(chain.table)}
    steps: list[tuple[str, dict[str, Any]]] = []
    if len(pinned) > 1:
        yield from ((f"remove fixed.{pin}", {key: None}) for key, pin in pinned.items())
    if pinned:
        steps.append((f"remove fixed.{' and '.join(pinned.values())}", dict.fromkeys(pinned)))
    if table.rounding == "floor":
        steps.append(('use rounding = "nearest"', {"rounding": "nearest"}))
    key = chain.output_key
    wider = [
        (f"set {key} = {bits}", {key: bits}) for bits in (16, 24, 32) if bits > chain.output_bits
    ]
    growing = [steps[: count + 1] for count in range(len(steps))]
    for together in (*growing, *([*steps, last] for last in wider)):
        texts, changes = zip(*together, strict=True)
        yield " and ".join(texts), {key: value for each in changes for key, value in each.items()}
