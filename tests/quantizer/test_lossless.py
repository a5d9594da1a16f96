"""Lossless banks return every sample, and their subbands are still the designed ones."""

import numpy as np
import pytest

import fbgen
from fbgen.quantizer.evidence import evidence

PERFECT = {"family": "cosine", "reconstruction": "perfect"}
BANKS = {
    "cosine": {**PERFECT, "bands": 4, "taps": 24, "delay": 15},
    "odd cosine": {**PERFECT, "bands": 3, "taps": 20, "delay": 11},
    "cosine of any length": {**PERFECT, "bands": 4, "taps": 21, "delay": 20},
    "cosine with a fast transform": {**PERFECT, "bands": 32, "taps": 128, "delay": 127},
    "lifting": {"family": "lifting", "bands": 2, "taps": 8, "delay": 3},
    "lifting of three channels": {"family": "lifting", "bands": 3, "taps": 9, "delay": 5},
    "tree": {"family": "lifting", "bands": 2, "taps": 6, "delay": 3, "levels": 3},
    "merged by very short banks": {
        "family": "merged-cosine",
        "rates": ["2/6", "4/6"],
        "stages": [
            {"channels": m, "taps": n, "delay": d}
            for m, n, d in ((6, 14, 13), (2, 5, 3), (4, 15, 14))
        ],
    },
    "merged from an odd channel": {
        "family": "merged-cosine",
        "rates": ["1/5", "2/5", "2/5"],
        "stages": [
            {"channels": 5, "taps": 20, "delay": 19},
            {"channels": 2, "taps": 8, "delay": 3},
        ],
    },
}


def lossless(bank, **fixed):
    return fbgen.quantize(
        fbgen.design({"name": "exact", "bank": BANKS[bank], "fixed": {"lossless": True, **fixed}})
    )


def assert_returns_every_sample(fixed):
    lowest, highest = -(2 ** (fixed.input_bits - 1)), 2 ** (fixed.input_bits - 1) - 1
    rng, count = np.random.default_rng(0), 100 * fixed.period
    rails = rng.choice([lowest, highest], count)
    pcm = np.r_[
        rng.integers(lowest, highest + 1, count),
        rails,
        np.full(count, lowest),
        np.full(count, highest),
    ]
    np.testing.assert_array_equal(
        fixed.synthesize(fixed.analyze(pcm)), np.r_[np.zeros(fixed.offset, int), pcm][: len(pcm)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("bank", BANKS)
def test_every_exact_family_is_lossless_and_close_to_its_design(bank):
    fixed = lossless(bank)
    assert_returns_every_sample(fixed)
    pcm = np.random.default_rng(1).integers(-16384, 16384, 400 * fixed.period)
    for words, scale, exact in zip(
        fixed.analyze(pcm), fixed.subband_scale, fixed.bank.analyze(pcm), strict=True
    ):
        assert np.sqrt(np.mean((words - exact / scale) ** 2)) < 4
    found = evidence(fixed).lossless
    assert np.all(np.subtract(found.growth_bits, found.l1_growth_bits) < 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("input_bits", "coefficient_bits", "rounding"),
    [(8, 3, "floor"), (16, 6, "even"), (32, 32, "nearest"), (32, 8, "floor"), (11, 40, "even")],
)
@pytest.mark.parametrize("bank", ["odd cosine", "lifting"])
def test_any_input_width_and_coefficient_width(bank, input_bits, coefficient_bits, rounding):
    assert_returns_every_sample(
        lossless(bank, input_bits=input_bits, coefficient_bits=coefficient_bits, rounding=rounding)
    )


@pytest.mark.slow
def test_words_too_short_to_be_lossless_are_refused():
    with pytest.raises(
        fbgen.InputError, match=r"needs \d+-bit words; raise or remove fixed.subband_bits = 16"
    ):
        lossless("lifting", subband_bits=16)
