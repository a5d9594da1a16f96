"""Turns a spec's requirements into goals for the optimiser, and corrects its limits by measuring the bank.

The kinds of misfit are `stop` (any unwanted tone), `error` and `alias` (of the round trip), and `gain`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fbgen import requirements
from fbgen.arrays import Floats
from fbgen.bank import Bank
from fbgen.families.peaks import ORDERS, Goals, Misfit, minimise, peaks
from fbgen.spec.tables import BankTable

ROOM = 0.975  # of a tolerance; the rest is left to quantization
ROOM_DB = 1.5
MOST_GAIN = 1.2
_BALANCED = 0.3  # with no requirement, the round trip may err by the stopband's level over this
_AFTERTHOUGHT = 1e-4  # once the stopband is this far below the round trip's errors, both fall together
_AIM = 0.99  # of that, so that a correction does not land just outside
_ROUNDS = 5


def round_trip_limits(table: BankTable) -> dict[str, float]:
    """Peak error and aliasing. Where the spec bounds only one, the other is held to the same."""
    noise = table.min_reconstruction_snr_db and 10 ** (-table.min_reconstruction_snr_db / 20)
    error = min(filter(None, (table.max_error, table.max_ripple and table.max_ripple / 2, noise)), default=None)
    alias = min(filter(None, (table.max_alias, noise)), default=None)
    if either := error or alias:
        return {"error": error or either, "alias": alias or either}
    return {}


def goals_for(table: BankTable, attenuation_db: float | None) -> Goals:
    """The most attenuation within the round trip's limits; without those, the best round trip or a balance."""
    if limits := round_trip_limits(table):
        weights = {"stop": 1.0, "error": _AFTERTHOUGHT, "alias": _AFTERTHOUGHT}
    elif attenuation_db:
        weights = {"stop": _AFTERTHOUGHT, "error": 1.0, "alias": 1.0}
        limits = {"stop": 10 ** (-(attenuation_db + ROOM_DB) / 20)}
    else:
        weights = {"stop": 1.0, "error": _BALANCED, "alias": _BALANCED}
    return Goals(weights, {**limits, "gain": MOST_GAIN})


def usage(bank: Bank) -> dict[str, float]:
    """The share of its tolerance that each limited figure takes, room included. Above 1 is too much."""
    table = bank.spec.bank
    if not (limits := round_trip_limits(table)):
        floors = [check.required + ROOM_DB - check.measured for check in requirements.checks(bank)]
        return {"stop": 10 ** (max(floors) / 20)} if floors else {}
    trip = bank.figures.round_trip
    assert trip
    noise = (
        10 ** ((table.min_reconstruction_snr_db - trip.snr_db) / 20) / 0.93 if table.min_reconstruction_snr_db else 0
    )
    errors = [trip.error / (table.max_error or np.inf), trip.ripple / (table.max_ripple or np.inf), noise]
    aliases = [trip.alias / (table.max_alias or np.inf), noise]
    error = max(errors) or trip.error / limits["error"]
    alias = max(aliases) or trip.alias / limits["alias"]
    return {"error": error / ROOM, "alias": alias / ROOM}


def fit(
    misfits: Sequence[Misfit],
    start: Floats,
    goals: Goals,
    build: Callable[[Floats], Bank],
    orders: Sequence[int] = ORDERS,
) -> tuple[Bank, Floats]:
    """The best bank found, and its unknowns. Misfits only model the bank, so their limits follow its measurements."""
    unknowns, limits = start, dict(goals.limits)
    tried = []
    for _ in range(_ROUNDS):
        unknowns = minimise(misfits, unknowns, Goals(goals.weights, limits), orders)
        bank = build(unknowns)
        used, reached = usage(bank), peaks(misfits, unknowns)
        tried.append((max([1.0, *used.values()]), -len(tried), bank, unknowns))
        # A kind that is far below its limit is not held by it, and one that is above cannot be.
        binding = {kind: share for kind, share in used.items() if reached.get(kind, 0) > 0.7 * limits[kind]}
        stuck = any(reached[kind] > 1.3 * limits[kind] for kind in binding)
        if stuck or (max(used.values(), default=0) <= 1 and min(binding.values(), default=1) > 0.95):
            break
        for kind, share in used.items():
            if kind in binding:
                limits[kind] *= min(_AIM / share, 3)
            elif share > 1 and kind in reached:
                limits[kind] = reached[kind] * _AIM / share
        if used.get("alias", 0) > 1 and reached.get("leak", 0) > 0.1 * limits["alias"]:
            limits["leak"] = reached["leak"] * _AIM / used["alias"]
        orders = ORDERS[-3:]
    _, _, bank, unknowns = min(tried, key=lambda entry: entry[:2])
    return bank, unknowns
