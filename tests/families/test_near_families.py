"""What the families with near reconstruction have in common, measured through analyze() and synthesize()."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specs_near import LEAST_SNR_DB, merged_rolloff_specs, oversampled_specs, rational_specs
from support import example_bank

import fbgen

STRATEGIES = {
    "rational": rational_specs,
    "merged-rolloff": merged_rolloff_specs,
    "oversampled": oversampled_specs,
}


def design(**bank):
    return fbgen.design({"name": "x", "bank": bank})


def noise_snr_db(bank):
    signal = np.random.default_rng(0).normal(size=bank.period * (6000 // bank.period + 1))
    output = bank.synthesize(bank.analyze(signal))
    error = output[bank.offset :] - signal[: len(signal) - bank.offset]
    return -10 * np.log10(np.mean(error**2))


def tone_gains(bank, frequency):
    """The gain of a steady tone into each band. A complex band takes half of a real tone."""
    phases = np.pi * frequency * np.arange(bank.period * (4000 // bank.period + 1))
    pairs = zip(bank.analyze(np.cos(phases)), bank.analyze(np.sin(phases)), strict=True)
    return np.array([np.abs(cosine + 1j * sine)[len(sine) // 2 :].max() for cosine, sine in pairs])


@pytest.mark.slow
@pytest.mark.parametrize("family", STRATEGIES)
@settings(max_examples=6)
@given(data=st.data())
def test_drawn_banks_reconstruct_at_their_offset(family, data):
    bank = fbgen.design(data.draw(STRATEGIES[family]()))
    assert 0 <= bank.offset < bank.delay
    assert noise_snr_db(bank) > LEAST_SNR_DB
    for index, band in enumerate(bank.bands):
        assert tone_gains(bank, (band.low + band.high) / 2)[index] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "offset", "attenuation_db", "snr_db"),
    [
        ("rational3", 54, 90, 56),
        ("rational4", 168, 99, 60),
        ("merged_rolloff_fir", 200, 129, 78),
        ("merged_rolloff_iir", 200, 123.6, 73),
    ],
)
def test_real_examples_beat_their_papers(name, offset, attenuation_db, snr_db):
    bank = example_bank(name)
    assert bank.offset == offset
    assert noise_snr_db(bank) > snr_db
    assert bank.figures.attenuation_db > attenuation_db
    assert bank.figures.round_trip.alias < (bank.spec.bank.max_alias or 1e-3)
    for index, band in enumerate(bank.bands):
        assert tone_gains(bank, (band.low + band.high) / 2)[index] == pytest.approx(1, abs=0.005)
        for edge in (band.stop_low, band.stop_high):
            if 0 < edge < 1:  # up to three output tones add up
                assert tone_gains(bank, edge)[index] < 3 * 10 ** (-attenuation_db / 20)


@pytest.mark.slow
def test_oversampled_example_beats_its_paper_and_bounds_aliasing():
    bank = example_bank("oversampled32")
    assert (bank.period, bank.offset, len(bank.bands)) == (160, 119, 32)
    assert noise_snr_db(bank) > 39
    assert max(bank.figures.round_trip.error, bank.figures.round_trip.alias) < 0.01
    assert min(band.attenuation_db for band in bank.figures.bands[:25]) > 45 + 4.5
    assert min(band.attenuation_db for band in bank.figures.bands[25:]) > 75 + 4.5
    assert bank.bands[24].required_db == (45, 75)
    assert bank.figures.bands[24].above_db > 75 + 4.5


SMALL = {
    "rational": {"family": "rational", "rates": ["2/3", "1/3"], "delay": 29},
    "merged-rolloff": {"family": "merged-rolloff", "rates": ["2/3", "1/3"], "taps": 31},
    "oversampled": {
        "family": "oversampled",
        "delay": 35,
        "sections": [{"channels": 4, "decimation": 4}],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("family", SMALL)
@pytest.mark.parametrize(
    ("key", "value", "figure", "loosest"),
    [
        ("max_error", 2e-3, "error", 1.8e-3),
        ("max_ripple", 2e-3, "ripple", 1.8e-3),
        ("max_alias", 2e-3, "alias", 0),
        ("min_reconstruction_snr_db", 55, "snr_db", 55),
    ],
)
def test_a_requirement_is_met_and_not_wasted(family, key, value, figure, loosest):
    measured = getattr(design(**SMALL[family], **{key: value}).figures.round_trip, figure)
    assert loosest < measured < (value + 2 if "min_" in key else value)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["rational", "merged-rolloff"])
def test_spare_attenuation_goes_to_the_round_trip(family):
    free, asked = design(**SMALL[family]), design(**SMALL[family], min_attenuation_db=45)
    assert 45.5 < asked.figures.attenuation_db < 48 < free.figures.attenuation_db
    assert noise_snr_db(asked) > noise_snr_db(free) + 3


@pytest.mark.slow
@pytest.mark.parametrize("family", SMALL)
def test_an_unreachable_requirement_says_by_how_much(family):
    with pytest.raises(fbgen.RequirementError, match=r"min_attenuation_db = 140 is missed by \d+"):
        design(**SMALL[family], min_attenuation_db=140, max_error=1e-3)


@pytest.mark.parametrize("family", SMALL)
@pytest.mark.slow
def test_designs_are_deterministic(family):
    one, other = design(**SMALL[family]), design(**SMALL[family])
    for first, second in zip(one.analysis.stages, other.analysis.stages, strict=True):
        assert np.array_equal(first.coefficients, second.coefficients)
