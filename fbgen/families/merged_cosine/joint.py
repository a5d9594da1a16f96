"""Designs the windows one after the other as the paper does, then all together on the merged responses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fbgen.arrays import Floats
from fbgen.families.continuation import FINE_ORDERS, Course, stiffness_for
from fbgen.families.cosine.conditions import conditions, made_exact
from fbgen.families.cosine.prototype import best_courses, design_prototype
from fbgen.families.levels import FLAT, Prices
from fbgen.families.merged_cosine.matching import matched_window
from fbgen.families.merged_cosine.responses import Merge, MergedCost, Part
from fbgen.families.newton import Quadratics
from fbgen.spec.tables import BankTable


def design_unknowns(outer: Part, merges: Sequence[Merge], table: BankTable) -> Floats:
    parts = list(dict.fromkeys([outer, *(merge.inner for merge in merges if merge.inner)]))
    if len(parts) == 1:
        return sequential(parts, table, 1.0, None)
    equations = Quadratics.stacked(
        [conditions(p.outline).over(np.where(p.places < 0, -1, p.first + p.places)) for p in parts]
    )
    rough = MergedCost(outer, merges, 4)

    def make(prices: Prices) -> Course:
        start = sequential(parts, table, 1.0, prices is FLAT)
        return Course(start, equations, prices, stiffness_for(1e-3)).follow(rough, (4, 10))

    course = best_courses(make, None)[0].follow(MergedCost(outer, merges, 10), FINE_ORDERS)
    return _gathered(parts, [made_exact(part.outline, part.window(course.unknowns)) for part in parts])


def sequential(parts: Sequence[Part], table: BankTable, width: float, flat: bool | None) -> Floats:
    outer = parts[0].outline
    outer = replace(outer, transition=min(width * outer.transition, (outer.bands // 2 - 0.1) / outer.bands))
    window = design_prototype(outer, table, exact=True, flat=flat) * np.sqrt(2) * outer.bands
    return _gathered(parts, [window, *(matched_window(window, outer, part.outline) for part in parts[1:])])


def _gathered(parts: Sequence[Part], windows: Sequence[Floats]) -> Floats:
    return np.concatenate(
        [window @ part.spread / part.spread.sum(axis=0) for part, window in zip(parts, windows, strict=True)]
    )
