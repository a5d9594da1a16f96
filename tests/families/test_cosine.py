import numpy as np
import pytest
from derivatives import linearised, slope_error
from support import example_bank
from textbook import cosine_filters, rejoin, round_trip_error, split, tone_gains

import fbgen
from fbgen.families.cosine import conditions
from fbgen.families.cosine.modulation import modulations, prototype_of, uniform
from fbgen.families.cosine.residuals import RoundTripPeak, Stopbands
from fbgen.spec.cosine import Outline
from fbgen.spec.load import read_spec
from fbgen.structures.merging import Uniform, uniform_bank

ANY_SPEC = read_spec({"name": "bank", "bank": {"family": "cosine", "bands": 2}})


def design(check=True, fixed=None, **keys):
    return fbgen.design(
        {"name": "bank", "bank": {"family": "cosine", **keys}, "fixed": fixed or {}}, check=check
    )


def bank_of(prototype, bands, delay):
    analysis, synthesis = modulations(prototype, bands, delay)
    return uniform_bank(
        ANY_SPEC, Uniform(bands, delay, analysis.analyze, synthesis.synthesize), 0.5 / bands
    )


def highest_peak_db(bank):
    return 20 * np.log10(max(band.peak for band in bank.figures.bands))


@pytest.mark.parametrize(
    ("bands", "taps", "delay"),
    [
        (2, 2, 1),
        (2, 9, 8),
        (3, 20, 11),
        (3, 21, 20),
        (4, 30, 16),
        (8, 80, 47),
        (21, 50, 41),
        (32, 131, 130),
    ],
)
def test_graphs_are_the_textbook_form(bands, taps, delay):
    rng = np.random.default_rng(taps)
    prototype, samples, subbands = (
        rng.normal(size=taps),
        rng.normal(size=12 * bands),
        rng.normal(size=(bands, 12)),
    )
    bank, (analysis, synthesis) = (
        bank_of(prototype, bands, delay),
        cosine_filters(prototype, bands, delay),
    )
    assert np.allclose(bank.analyze(samples), split(analysis, samples), atol=1e-11)
    assert np.allclose(bank.synthesize(subbands), rejoin(synthesis, subbands), atol=1e-10)


@pytest.mark.parametrize(
    "outline", [Outline(4, 37, 23, 0.1), Outline(3, 21, 20, 0.2), Outline(5, 40, 9, 0.1)]
)
def test_conditions_predict_the_measured_round_trip(outline):
    window = np.random.default_rng(1).normal(0, 0.03, outline.taps)
    window[outline.delay // 2 - outline.bands + 1 :][: 2 * outline.bands] += 0.7
    measured = bank_of(
        prototype_of(window, outline.bands), outline.bands, outline.delay
    ).figures.round_trip
    noise = 10 ** (-measured.snr_db / 20)
    expected = {
        "noise": noise,
        "error": measured.error,
        "ripple": measured.ripple,
        "alias": measured.alias,
    }
    assert conditions.round_trip(outline, window) == pytest.approx(expected, rel=0.01)
    assert np.linalg.norm(conditions.conditions(outline).errors(window)) == pytest.approx(noise)


@pytest.mark.parametrize("outline", [Outline(4, 27, 15, 0.1), Outline(3, 19, 18, 0.2)])
def test_derivatives_match_differences(outline):
    places = conditions.free_taps(outline, exact=False)
    stopbands = Stopbands(outline, places, 8, tilt=0.5)
    here, step = np.random.default_rng(2).normal(size=(2, places.max() + 1)) * [[0.6], [1e-6]]
    assert slope_error(stopbands, here, 6) < 1e-5
    ahead, behind = (linearised(stopbands, here + way * step, 6).gradient for way in (1, -1))
    assert linearised(stopbands, here, 6).hessian @ step == pytest.approx(
        (ahead - behind) / 2, rel=1e-4, abs=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "offset", "attenuation_db", "snr_db"),
    [
        ("cosine2", 18, 75.5, 76),
        ("cosine3", 27, 89, 85),
        ("cosine8", 72, 72.3, 72),
        ("cosine8_lossless", 56, 59, 240),
        ("cosine32", 352, 98, 88),
    ],
)
def test_examples(name, offset, attenuation_db, snr_db):
    bank = example_bank(name)
    assert (bank.offset, bank.exact) == (offset, name == "cosine8_lossless")
    assert bank.figures.attenuation_db >= attenuation_db
    assert bank.figures.round_trip.snr_db >= snr_db
    assert round_trip_error(bank) < 10 * 10 ** (-snr_db / 20)


def test_eight_bands_take_two_stages_and_eighteen_products():
    bank = example_bank("cosine8")
    assert [stage.kind for stage in bank.analysis.stages] == ["polyphase", "matrix"]
    assert [stage.kind for stage in bank.synthesis.stages] == ["matrix", "polyphase"]
    assert bank.analysis.products == bank.synthesis.products == 18 * 8


def test_a_tone_lands_in_its_band_at_gain_one():
    bank = example_bank("cosine8")
    gains = np.array([tone_gains(bank, (band + 0.5) / 8) for band in range(8)])
    assert np.allclose(gains, np.eye(8), atol=1e-3)
    assert [band.mirrored for band in bank.figures.bands] == [False, True] * 4


def test_a_long_easy_prototype_has_no_peak_in_its_transition():
    bank = design(bands=3, taps=542, transition=0.4 - 1 / 3, min_reconstruction_snr_db=100)
    assert (bank.delay, bank.offset) == (541, 539)
    assert bank.figures.attenuation_db > 140
    assert max(band.gain.max() for band in bank.figures.bands) < 1.001


@pytest.mark.parametrize(
    ("bands", "taps", "delay"), [(2, 2, 1), (5, 23, 9), (4, 25, 24), (7, 28, 27)]
)
@pytest.mark.slow
def test_perfect_reconstruction_at_any_length(bands, taps, delay):
    bank = design(bands=bands, taps=taps, delay=delay, reconstruction="perfect")
    assert (bank.delay, bank.offset, bank.exact) == (delay, delay - bands + 1, True)
    assert round_trip_error(bank) < 1e-12


def test_an_odd_length_is_no_worse_than_the_even_one_below():
    odd, even = (
        design(bands=4, taps=taps, reconstruction="perfect").figures.attenuation_db
        for taps in (25, 24)
    )
    assert odd > even - 0.01


def test_defaults_give_linear_phase_and_a_balance():
    bank = design(bands=2)
    assert (bank.delay, bank.exact) == (19, False)
    assert bank.figures.round_trip.snr_db == pytest.approx(bank.figures.attenuation_db, abs=0.5)


def test_lossless_implies_perfect_reconstruction():
    assert design(bands=2, taps=8, fixed={"lossless": True}).exact


@pytest.mark.parametrize(("key", "figure"), [("max_error", "error"), ("max_ripple", "ripple")])
@pytest.mark.slow
def test_a_tolerance_is_met_with_a_little_room(key, figure):
    assert (
        0.8e-4
        < getattr(design(bands=4, taps=32, **{key: 1e-4}).figures.round_trip, figure)
        < 0.98e-4
    )


@pytest.mark.slow
def test_attenuation_alone_leaves_the_rest_to_the_round_trip():
    loose, tight = (design(bands=4, taps=40, min_attenuation_db=level) for level in (55, 65))
    assert loose.figures.round_trip.snr_db > tight.figures.round_trip.snr_db + 3


def test_an_snr_beyond_the_optimiser_is_met_exactly():
    assert round_trip_error(design(bands=2, taps=16, min_reconstruction_snr_db=250)) < 1e-12


@pytest.mark.slow
def test_a_missed_requirement_says_by_how_much():
    with pytest.raises(fbgen.RequirementError, match=r"min_attenuation_db = 90 is missed by \d+"):
        design(bands=4, taps=16, min_attenuation_db=90)


@pytest.mark.slow
def test_a_flat_passband_is_kept_where_cheap_or_asked_for():
    assert example_bank("cosine2").figures.passband_ripple_db < 1
    keys = {"bands": 4, "taps": 64, "delay": 47, "min_reconstruction_snr_db": 88}
    free, flat = design(**keys), design(**keys, flat_passband=True)
    assert highest_peak_db(flat) < 0.5 < highest_peak_db(free) < 3.1
    assert free.figures.attenuation_db > flat.figures.attenuation_db + 10


@pytest.mark.slow
def test_the_large_example_can_be_flat():
    bank = design(
        bands=32, taps=512, delay=383, min_reconstruction_snr_db=88, max_passband_ripple_db=1
    )
    assert bank.figures.attenuation_db > 84.5


@pytest.mark.slow
def test_designs_are_deterministic():
    first, second = (
        design(bands=3, taps=24, delay=11).analysis.stages[0].coefficients for _ in range(2)
    )
    assert np.array_equal(first, second)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "attenuation_db"),
    [({"min_reconstruction_snr_db": 90}, 96), ({"reconstruction": "perfect"}, 55)],
)
def test_many_bands_do_as_well_as_few(keys, attenuation_db):
    bank = design(bands=128, taps=2048, **keys)
    assert bank.figures.attenuation_db > attenuation_db
    assert round_trip_error(bank) < (1e-12 if bank.exact else 2e-4)
    assert bank.analysis.products / 128 < 45


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"bands": 8, "taps": 80, "delay": 60},
            "delay 60 is not possible with 8 bands; 47 and 63 are",
        ),
        ({"bands": 8, "taps": 80, "delay": 3}, "delay 3 is not possible with 8 bands; 15 is"),
        ({"bands": 8, "taps": 70, "delay": 65}, "63 and 69 are"),
        (
            {"bands": 8, "taps": 80, "delay": 95},
            "delay 95 is not possible with 80 taps; the most is 79",
        ),
        ({"bands": 8, "taps": 5}, "the least is 8"),
        ({"bands": 4, "transition": 0.6}, "keep it below 0.5"),
        ({"bands": 8, "convention": "sbc"}, "prototype"),
        ({"bands": 2000}, "1024"),
        ({"bands": 8, "taps": 40000}, "32768"),
    ],
)
def test_wrong_specs(keys, message):
    with pytest.raises(fbgen.InputError, match=message):
        design(**keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "snr_db"),
    [
        (
            {"bands": 2, "taps": 20, "delay": 7, "max_alias": 1.1e-3, "min_attenuation_db": 63.64},
            19,
        ),
        (
            {"bands": 4, "taps": 32, "delay": 31, "max_alias": 4.1e-3, "min_attenuation_db": 68.71},
            23,
        ),
        ({"bands": 5, "taps": 40, "delay": 39, "max_alias": 9e-4, "min_attenuation_db": 54.22}, 55),
        (
            {
                "bands": 4,
                "taps": 32,
                "delay": 15,
                "max_ripple": 2.9e-5,
                "min_attenuation_db": 34.77,
            },
            90,
        ),
        (
            {
                "bands": 3,
                "taps": 24,
                "delay": 17,
                "max_ripple": 7.6e-5,
                "min_attenuation_db": 37.09,
            },
            80,
        ),
        (
            {"bands": 3, "taps": 24, "delay": 17, "max_alias": 1.8e-3, "min_attenuation_db": 57.8},
            20,
        ),
        ({"bands": 6, "taps": 24, "delay": 23, "min_attenuation_db": 25.38}, 34),
    ],
)
def test_what_the_first_release_met_is_met_at_about_its_round_trip(keys, snr_db):
    """Each asks for 0.1 dB under that release's attenuation, and needs relaxations to get there."""
    bank = fbgen.design({"name": "x", "bank": {"family": "cosine", **keys}})
    assert bank.figures.round_trip.snr_db > snr_db


@pytest.mark.parametrize(("bands", "taps", "delay"), [(4, 32, 15), (5, 31, 30), (3, 20, 11)])
@pytest.mark.parametrize("kind", ["error", "alias"])
def test_the_round_trips_residuals_are_what_measuring_finds(bands, taps, delay, kind):
    outline = Outline(bands, taps, delay, 0.5 / bands)
    window = np.random.default_rng(0).normal(size=taps) / taps**0.5
    residual = RoundTripPeak(kind, outline, np.arange(taps))
    bank = uniform_bank(ANY_SPEC, uniform(window, outline, delay), 0.1)
    measured = getattr(bank.figures.round_trip, kind)
    assert np.linalg.norm(residual.values(window), axis=1).max() == pytest.approx(
        measured, rel=0.02
    )
    step = np.random.default_rng(1).normal(size=taps)
    slope = (residual.values(window + step) - residual.values(window - step)) / 2
    assert residual.jacobian(window, np.arange(len(slope))) @ step == pytest.approx(slope)
