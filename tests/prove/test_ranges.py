"""Exact bounds against sums in fractions, and against false claims."""

from dataclasses import replace
from fractions import Fraction

import pytest
from random_integer_graphs import stage_of
from support import ROOT

import fbgen
from fbgen.fixed.model import FixedGraph
from fbgen.prove import prove
from fbgen.prove.ranges import Ranges
from fbgen.spec.nonlinear import LevelsTable


def test_a_one_pole_loop_has_the_bound_of_its_geometric_series():
    stage = stage_of("pole", "recursive", 1, 1, [(0, 0, 0, 777), (0, 1, -1, -1019)], [16], 30, 10)
    bound = (Fraction(777, 1024) * 2**15 + Fraction(1, 2)) / (1 - Fraction(1019, 1024))
    ranges = Ranges(FixedGraph(1, (stage,), 16, 0), tight=True)
    assert (ranges.peak(1), ranges.clamps(1)) == (int(bound), False)


def test_a_loop_whose_words_are_too_short_may_clamp():
    stage = stage_of("pole", "recursive", 1, 1, [(0, 0, 0, 777), (0, 1, -1, -1019)], [16], 23, 10)
    assert Ranges(FixedGraph(1, (stage,), 16, 0), tight=True).clamps(1)


def test_terms_that_cancel_between_stages_do_not_count():
    first = stage_of(
        "sums",
        "matrix",
        2,
        1,
        [(0, 0, 0, 1), (0, 0, 1, 1), (1, 0, 0, 1), (1, 0, 1, -1)],
        [8],
        10,
        0,
    )
    second = stage_of("back", "matrix", 1, 1, [(0, 1, 0, 1), (0, 1, 1, 1)], [8, 10], 12, 0)
    assert Ranges(FixedGraph(2, (first, second), 8, 0), tight=True).peak(2) == 256


@pytest.mark.parametrize("claim", ["peak", "accumulator_peak", "saturates"])
@pytest.mark.slow
def test_a_false_claim_is_not_confirmed(tmp_path, claim):
    fixed = fbgen.load(ROOT / "tests" / "fixed" / "released" / "1-feedback.design.json")
    assert prove(fixed, tmp_path, ("ranges",))[0].status == "proved"
    *stages, last = fixed.synthesis.stages
    edited = replace(
        last, **{claim: False if claim == "saturates" else getattr(last, claim) * 9 // 10}
    )
    fixed = replace(fixed, synthesis=replace(fixed.synthesis, stages=(*stages, edited)))
    (verdict,) = prove(fixed, tmp_path, ("ranges",))
    assert verdict.status == "not proved" and repr(last.name) in verdict.detail


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "in exact integers"),
        ({"word_bits": 30, "shift": 0}, "the highest power"),
        ({"rates": (1, 1 << 32)}, "a rate of smoothing"),
        ({"word_bits": 40}, "a band's squares"),
    ],
)
@pytest.mark.slow
def test_the_ranges_of_levels_are_checked(changes, words, tmp_path):
    fixed = fbgen.load(ROOT / "tests" / "fixed" / "released" / "1-cosine.design.json")
    spec = fixed.spec.model_copy(update={"levels": LevelsTable()})
    fixed = replace(fixed, bank=replace(fixed.bank, spec=spec))
    vars(fixed)["levels"] = replace(fixed.levels, **changes)
    (verdict,) = prove(fixed, tmp_path, ("ranges",))
    assert (verdict.status == "proved", words in verdict.detail) == (not changes, True)
