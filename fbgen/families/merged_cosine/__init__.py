"""Exact nonuniform banks: a cosine bank whose channels are merged by smaller ones.

After Xie, Chan and Yuk, "A class of biorthogonal nonuniform cosine-modulated filter banks with lower system delay".
"""

from itertools import accumulate

import numpy as np

from fbgen.arrays import Floats
from fbgen.bank import Bank
from fbgen.families.cosine.conditions import free_taps, pairable
from fbgen.families.cosine.modulation import uniform
from fbgen.families.merged_cosine.joint import design_unknowns
from fbgen.families.merged_cosine.responses import Merge, Part
from fbgen.families.merging import UNMERGED, merged_bank
from fbgen.spec.cosine import Outline
from fbgen.spec.merged_cosine import CosineStage, MergedCosineTable
from fbgen.spec.model import Spec

_MOST_SEPARATE_TAPS = 300  # beyond these, bands with the same stage share one window


def design(spec: Spec) -> Bank:
    table = spec.bank
    assert isinstance(table, MergedCosineTable)
    stage, stages = table.plan
    outer, merges = _parts(table)
    unknowns = design_unknowns(outer, merges, table)

    def prototype(part: Part) -> Floats:
        return part.window(unknowns) / (np.sqrt(2) * part.outline.bands)

    inner = [
        uniform(prototype(merge.inner), merge.inner.outline, own.delay, merge.signs)
        if merge.inner and own
        else UNMERGED
        for merge, own in zip(merges, stages, strict=True)
    ]
    return merged_bank(spec, uniform(prototype(outer), outer.outline, stage.delay), inner, table.edge_width, exact=True)


def _parts(table: MergedCosineTable) -> tuple[Part, list[Merge]]:
    outer, stages = table.plan
    separate = sum(stage.taps for stage in stages if stage) <= _MOST_SEPARATE_TAPS
    parts: dict[object, Part] = {}

    def part(key: object, stage: CosineStage) -> Part:
        if key not in parts:
            transition = table.edge_width * outer.channels / stage.channels
            outline = pairable(Outline(stage.channels, stage.taps, stage.delay, transition))
            used = max((other.columns.stop for other in parts.values()), default=0)
            parts[key] = Part(outline, free_taps(outline, exact=True), used)
        return parts[key]

    firsts = accumulate(table.widths, initial=0)
    return part(None, outer), [
        Merge(first, part(first if separate else stage, stage) if stage else None)
        for first, stage in zip(firsts, stages, strict=False)
    ]
