import re
import shlex
import tomllib
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fbgen
from fbgen.cli import group
from fbgen.spec.load import read_spec
from fbgen.suggest import Needs, suggest, text
from fbgen.suggest.layouts import layouts
from fbgen.suggest.needs import SCALES
from fbgen.suggest.recipes import recipes
from fbgen.suggest.sizing import sized


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda words: CliRunner().invoke(
        group, ["suggest", *shlex.split(words)], catch_exceptions=False
    )


def families(found):
    return {candidate.keys["family"] for candidate in found}


@pytest.mark.slow
def test_edges_latency_and_attenuation_give_a_spec_that_meets_them(run):
    result = run("--sample-rate 48k --edges 1k,4kHz --latency 4ms --attenuation 60dB --decimated")
    assert result.exit_code == 0, result.output
    fixed = fbgen.quantize(fbgen.design("bank.toml"))
    assert [24000 * band.high for band in fixed.bands[:2]] == pytest.approx([1000, 4000], rel=0.1)
    assert max(fixed.delay, fixed.offset + fixed.bank.period - 1) <= 192
    assert 60 < fixed.linear.figures.attenuation_db < 66
    assert "Edges have moved: 1000 Hz to 1090.9 Hz" in result.output
    assert re.search(rf"^1 +rational +3 +{fixed.delay} ", result.stdout, re.MULTILINE)


@pytest.mark.slow
def test_every_family_that_fits_is_ranked_by_cost_and_written_as_designed():
    found = suggest(Needs(16000, (2000.0, 4000.0), 8, 40, decimated=True))
    assert families(found) == {"rational", "merged-rolloff", "merged-cosine", "lifting"}
    assert all(candidate.fits for candidate in found)
    assert [candidate.products for candidate in found] == sorted(
        candidate.products for candidate in found
    )
    for candidate in found:
        bank = fbgen.design(tomllib.loads(text.spec_text(candidate, "x")))
        assert bank.figures.attenuation_db == pytest.approx(candidate.attenuation_db)
        assert text.edges_hz(candidate) == [2000, 4000]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({"exact": True}, {"cosine", "lifting"}),
        ({"linear_phase": True}, {"rational", "merged-rolloff", "oversampled"}),
        ({"editable": True}, {"oversampled", "stft"}),
    ],
)
def test_a_property_keeps_the_families_that_have_it(flags, expected):
    found = suggest(Needs(8000, 2, 5, 35, **flags))
    assert families(found) == expected
    fixed = fbgen.quantize(fbgen.design(tomllib.loads(text.spec_text(found[0], "x"))))
    assert fixed.spec.fixed.lossless == ("exact" in flags)


@pytest.mark.slow
def test_the_ways_out_that_it_names_work(run):
    bands = "--sample-rate 16k --bands 4 --transition 1k --editable -o x.toml"
    result = run(f"{bands} --latency 1.2 --attenuation 60")
    assert result.exit_code == 1
    assert not Path("x.toml").exists()
    lowered = re.findall(r"(--attenuation|--snr|--edited-snr) to (\d+) dB", result.output)
    latency = re.search(r"raise --latency to (\S+) ms \(\S+ more\)", result.output)[1]
    assert run(f"{bands} --latency 1.2 {' '.join(map(' '.join, lowered))}").exit_code == 0
    assert run(f"{bands} --latency {latency} --attenuation 60").exit_code == 0


@pytest.mark.slow
def test_a_low_crossover_gets_rates_whose_filters_stay_within_the_limit():
    best = suggest(Needs(44100, (200.0, 2000.0), 20, 60, decimated=True))[0]
    assert best.fits
    assert text.edges_hz(best) == pytest.approx([200, 2000], rel=0.1)


@pytest.mark.slow
def test_an_exact_bank_gets_even_stages_for_high_attenuation():
    best = suggest(Needs(48000, (8000.0,), 10, 70, exact=True))[0]
    assert best.fits
    assert best.keys["rates"] == ["2/6", "4/6"]


@pytest.mark.slow
def test_the_first_line_of_a_spec_makes_it_again(run):
    run(
        "--sample-rate 8k --edges 1k --tolerance 5% --transition 700 --latency 9 --attenuation 40 --editable"
        " --decimated -o '2 b.toml'"
    )
    first = Path("2 b.toml").read_text()
    assert read_spec("2 b.toml").name == "bank_2_b"
    assert "subbands 0, 1 to 3" in first
    run(first.splitlines()[0].removeprefix("# fbgen suggest") + " -o '2 b.toml'")
    assert Path("2 b.toml").read_text() == first


@pytest.mark.slow
def test_loudspeaker_edges_give_a_crossover_that_keeps_them(run):
    assert run("--sample-rate 48k --edges 300,3k --latency 10 --attenuation 45").exit_code == 0
    bank = fbgen.design("bank.toml")
    assert bank.spec.bank.order == 8  # 48 dB an octave
    assert [24000 * band.high for band in bank.bands[:2]] == pytest.approx([300, 3000], rel=1e-9)


@pytest.mark.slow
def test_a_linear_phase_crossover_sums_to_a_delay():
    (best,) = suggest(
        Needs(48000, (1001.0,), 5, 60, tolerance=0, linear_phase=True, crossover=True)
    )
    assert best.fits
    assert best.snr_db > 200


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "ratio"), [("octave", 10**0.3), ("third-octave", 10**0.1)])
def test_octaves_give_an_analyser_within_the_latency(scale, ratio):
    (best,) = suggest(Needs(16000, scale, 20, 60))
    assert best.bank.delay <= 320
    assert [band.high / band.low for band in best.bank.bands] == pytest.approx(
        [ratio] * len(best.bank.bands)
    )
    assert (
        len(fbgen.design(tomllib.loads(text.spec_text(best, "x"))).bands)
        == len(best.bank.bands)
        >= 5
    )


@pytest.mark.slow
def test_editable_bands_overlap_more_where_the_latency_is_short():
    best = suggest(Needs(8000, 8, 4, 45, editable=True))[0]
    assert best.bank.figures.edited_snr_db > 35
    assert best.bank.figures.worst_gain < 1.2
    assert any("more than half a band" in remark for remark in text.remarks(best))


@pytest.mark.slow
def test_poles_are_found_where_they_pay():
    """The FIR bank of this family takes 64 products."""
    needs = Needs(48000, 2, 0.66, 62, transition_hz=2400)
    (recipe,) = (
        recipe for recipe in recipes(needs, layouts(needs)) if recipe.label.endswith("IIR")
    )
    best = sized(needs, recipe)
    assert best.fits
    assert best.products <= 0.75 * 64


@pytest.mark.parametrize(
    ("keys", "bits"), [({}, 16), ({"attenuation_db": 120}, 24), ({"bits": 20}, 20)]
)
def test_the_sample_width_follows_the_attenuation(keys, bits):
    assert Needs(48000, 2, 5, **{"attenuation_db": 80} | keys).input_bits == bits


def test_scales_have_their_published_widths():
    assert [SCALES["bark"](hertz) for hertz in (150, 1000, 4000)] == pytest.approx(
        [100, 160, 700], rel=0.03
    )
    assert SCALES["erb"](1000) == pytest.approx(132.6, abs=0.1)


@pytest.mark.parametrize("scale", SCALES)
def test_no_band_of_a_scale_is_wider_than_the_scale_or_the_resolution(scale):
    needs = Needs(16000, scale, 50, 50, resolution_hz=125, editable=True)
    found = layouts(needs)
    tilings = [found.rates, found.direct_rates]
    for sections in found.sections:
        tilings.append(
            [
                Fraction(1, s.channels)
                for k, s in enumerate(sections)
                for _ in range(s.used + (k > 0))
            ]
        )
    for rates in tilings:
        assert sum(rates) == 1
        assert max(rates) >= 2 * min(rates)
        for low, rate in zip(accumulate([0, *rates]), rates, strict=False):
            assert 8000 * rate <= max(1.1 * SCALES[scale](8000 * float(low)), 125)


@settings(max_examples=60)
@given(
    bands=st.integers(2, 40)
    | st.sampled_from([*SCALES, (900.0,), (500.0, 3000.0), (1000.0, 2000.0, 4000.0)]),
    latency=st.floats(0.01, 60),
    flag=st.sampled_from(
        [(), ("exact",), ("editable",), ("linear_phase",), ("editable", "linear_phase")]
    ),
)
def test_every_size_of_every_recipe_is_a_valid_spec(bands, latency, flag):
    needs = Needs(16000, bands, latency, 50, **dict.fromkeys(flag, True))
    for recipe in recipes(needs, layouts(needs)):
        for size in {*recipe.sizes[:2], *recipe.sizes[-2:]}:
            keys = recipe.keys(size)
            read_spec({"name": "x", "sample_rate": 16000, "bank": keys})
            assert keys.get("delay", 0) <= needs.latency


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("", 2, "either --bands or --edges"),
        ("--bands 2 --edges 1k", 2, "either --bands or --edges"),
        ("--bands 1", 2, "2 to 1024"),
        ("--bands mel", 2, "bark, erb, octave"),
        ("--edges 4k,1k", 2, "must rise"),
        ("--edges 9k", 2, "below 8000 Hz"),
        ("--edges 1k,,2k", 2, "no positive number of Hz"),
        ("--bands 4 --latency 0", 2, "--latency is 0"),
        ("--bands 4 --attenuation nan", 2, "no positive number of dB"),
        ("--bands 4 --resolution 100", 2, "only the scales"),
        ("--bands 3 --transition 3k", 2, "below 2667 Hz"),
        ("--bands 4 --bits 16 --attenuation 120", 2, "raise --bits, or give --snr 84"),
        ("--bands 4 --crossover", 2, "needs --edges"),
        ("--bands 4 --edited-snr 40", 2, "add --editable"),
        ("--bands third-octave --exact", 2, "is an analyser"),
        ("--bands third-octave --latency 0.1", 1, "raise --latency"),
        ("--bands 4 -o .", 2, "is a folder"),
        ("--bands 4 --exact --editable", 1, "drop --editable"),
        ("--edges 1001 --tolerance 0 --decimated", 1, r"raise --tolerance to 0\.\d+%"),
    ],
)
def test_a_wrong_need_gets_one_message(run, words, status, message):
    result = run(f"--sample-rate 16k --latency 5 --attenuation 50 {words}")
    assert result.exit_code == status
    assert re.search(message, result.output)


def test_a_file_that_was_not_named_is_not_replaced(run):
    Path("bank.toml").write_text("mine")
    assert run("--sample-rate 16k --bands 2 --latency 5 --attenuation 50").exit_code == 2
    assert Path("bank.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("keys", "round_trip_db", "edited_db"),
    [
        ({}, 40, None),
        ({"editable": True}, 60, 30),
        ({"editable": True, "snr_db": 20, "edited_snr_db": 15}, 20, 15),
        ({"editable": True, "bits": 10}, 48, 30),
    ],
)
def test_a_low_attenuation_does_not_lower_the_round_trip(keys, round_trip_db, edited_db):
    needs = Needs(48000, "octave", 10, 24, **keys)
    assert (needs.round_trip_db, needs.least_edited_snr_db) == (round_trip_db, edited_db)


@pytest.mark.slow
def test_a_crossover_that_just_meets_the_need_is_offered_and_builds(run):
    """An octave beyond its edge, the eighth order gives 20 log10(1 + 2^8) = 48.2 dB."""
    words = "--sample-rate 96k --edges 1k --latency 0.01 --crossover -o x.toml --attenuation"
    assert run(f"{words} 48").exit_code == 0
    assert 48 < fbgen.quantize(fbgen.design("x.toml")).figures.attenuation_db < 48.4
    refusal = run(f"{words} 48.5").output
    assert "min_attenuation_db = 48.5 is missed by 0.3" in refusal
    level = re.search(r"lower --attenuation to (\d+) dB", refusal)[1]
    assert run(f"{words} {level}").exit_code == 0


@pytest.mark.slow
def test_an_octave_equaliser_goes_as_low_as_its_group_delay_allows():
    best = suggest(Needs(8000, "octave", 5, 24, editable=True, crossover=True))[0]
    edges = [round(4000 * band.high) for band in best.bank.bands]
    assert edges == [250, 500, 1000, 2000, 4000]
    delay = signal.group_delay((best.bank.allpass, 1), [10], fs=8000)[1][0]
    assert 2.5 < delay / 8 <= 5  # in ms; an octave more would double it


@pytest.mark.slow
def test_many_bands_are_sized_on_a_model_and_designed_once(monkeypatch):
    counts, design = [], fbgen.families.design

    def counted(spec, check):
        counts.append(len((bank := design(spec, check=check)).bands))
        return bank

    monkeypatch.setattr(fbgen.families, "design", counted)
    (best,) = suggest(Needs(16000, 48, 6, 40, editable=True))
    assert [count for count in counts if count > 13] == [49]
    assert best.latency <= 96
    assert best.attenuation_db > 40
    assert best.snr_db > 60
    assert best.bank.figures.edited_snr_db > 30
