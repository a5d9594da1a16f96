"""Imported prototypes and custom filters against the textbook forms and the standards' tables."""

import re
from fractions import Fraction

import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner
from scipy import signal
from support import example_bank, require_shared

import fbgen
from fbgen.cli import group
from fbgen.export import tables
from fbgen.spec.load import read_spec, spec_data

NOISE = np.random.default_rng(0).standard_normal(1920)
DAUBECHIES = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5])
HALVES = [signal.firwin(31, 0.5), signal.firwin(31, 0.5, pass_zero=False)]


def design(family, fixed=None, **keys):
    return fbgen.design(
        {"name": "brought", "bank": {"family": family, **keys}, "fixed": fixed or {}}
    )


def kaiser(cutoff):
    return signal.firwin(63, cutoff, window=("kaiser", 9))


def round_trip_db(bank):
    """From a signal, and not from the bank's own figures."""
    output = bank.synthesize(bank.analyze(np.r_[NOISE, np.zeros(1920)]))
    error = output - np.pad(NOISE, (bank.offset, 1920 - bank.offset))
    return 10 * np.log10(np.sum(NOISE**2) / max(np.sum(error**2), 1e-40))


def standard(name):
    path = require_shared(f"data/{name}.txt")
    if name == "g722":
        return design("custom", lowpass=path)
    return design(
        "cosine", bands={"sbc8": 8, "mpeg1": 32}[name], prototype=path, convention=name[:-1]
    )


@pytest.mark.parametrize(
    ("name", "offset", "snr_db"), [("sbc8", 73, 65.9), ("mpeg1", 481, 84.4), ("g722", 22, 64.0)]
)
def test_published_tables(name, offset, snr_db):
    bank = standard(name)
    assert bank.offset == offset
    assert bank.figures.round_trip.snr_db == pytest.approx(snr_db, abs=0.2)
    assert round_trip_db(bank) == pytest.approx(snr_db, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sbc8", "mpeg1", "g722"])
def test_published_tables_verify_in_c_and_verilog(name, tmp_path):
    check_builds(standard(name).spec, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "side"), [("int", "analysis"), ("input", "synthesis")])
def test_one_side_alone_verifies_even_with_a_keyword_as_its_name(name, side, tmp_path):
    check_builds(read_spec({"name": name, "bank": {"family": "custom", side: HALVES}}), tmp_path)


def check_builds(spec, folder):
    (folder / "spec.toml").write_text(tomli_w.dumps(spec_data(spec)))
    result = CliRunner().invoke(
        group, ["build", str(folder / "spec.toml"), "-o", str(folder / "out"), "--no-prove"]
    )
    assert result.exit_code == 0, result.output
    assert re.search(r"[1-9][0-9,]+ in C\b", result.stdout) and re.search(
        r"[1-9][0-9,]+ in Verilog", result.stdout
    )


def standard_subbands(table, bands, samples):
    """The flow chart of both standards: shift samples in, window, add blocks of 2M, and multiply by a matrix."""
    matrix = np.cos(
        np.outer(np.arange(bands) + 0.5, np.arange(2 * bands) - bands / 2) * np.pi / bands
    )
    line, frames = np.zeros(len(table)), []
    for block in samples.reshape(-1, bands):
        line = np.r_[block[::-1], line[:-bands]]
        frames.append(matrix @ (table * line).reshape(-1, 2 * bands).sum(axis=0))
    return np.array(frames).T


@pytest.mark.parametrize(("name", "bands"), [("sbc8", 8), ("mpeg1", 32)])
def test_the_standards_subbands_with_their_signs(name, bands):
    expected = standard_subbands(np.loadtxt(require_shared(f"data/{name}.txt")), bands, NOISE)
    np.testing.assert_allclose(standard(name).analyze(NOISE), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("convention", "blocks", "cutoff", "beta"), [("sbc", 7, 0.1437, 8), ("mpeg", 8, 0.142, 9)]
)
def test_a_table_printed_as_the_standards_do(convention, blocks, cutoff, beta):
    lowpass = np.r_[0, 2 * signal.firwin(8 * blocks - 1, cutoff, window=("kaiser", beta))]
    table = lowpass * np.resize(np.repeat([1, -1], 8), len(lowpass))
    bank = design("cosine", bands=4, prototype=table * 2**15, convention=convention)
    np.testing.assert_allclose(bank.analyze(NOISE), standard_subbands(table, 4, NOISE), atol=1e-12)
    assert bank.offset == 8 * blocks - 3 and round_trip_db(bank) > 40
    with pytest.raises(fbgen.InputError, match="add convention"):
        design("cosine", bands=4, prototype=table)
    with pytest.raises(fbgen.InputError, match="first zero"):
        design("cosine", bands=4, prototype=lowpass[1:], convention=convention)


def test_g722_bands_are_the_taps_and_their_alternation():
    taps = np.loadtxt(require_shared("data/g722.txt")) / 8192
    for band, own in zip(
        standard("g722").analyze(NOISE), (taps, taps * np.resize([1, -1], 24)), strict=True
    ):
        np.testing.assert_allclose(band, signal.lfilter(own, 1, NOISE)[1::2], atol=1e-12)


def test_an_untuned_prototype_is_reported_and_fails_a_requirement():
    assert design(
        "cosine", bands=4, prototype=kaiser(0.15)
    ).figures.round_trip.snr_db == pytest.approx(19, abs=0.6)
    tuned = design("cosine", bands=4, prototype=kaiser(0.142), min_reconstruction_snr_db=60)
    assert tuned.figures.round_trip.snr_db == pytest.approx(64.1, abs=0.1)
    with pytest.raises(fbgen.RequirementError, match="missed by 40"):
        design("cosine", bands=4, prototype=kaiser(0.15), min_reconstruction_snr_db=60)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bands": 8}, "made for 4 bands, not 8"),
        ({"bands": 3}, "made for 4 bands, not 3"),
        ({"bands": 64}, "too few"),
        ({"bands": 4, "taps": 64}, "the prototype has 63"),
        ({"bands": 4, "delay": 31}, "62 does"),
        ({"bands": 4, "reconstruction": "perfect"}, "reaches 19"),
        ({"bands": 4, "prototype": HALVES[1]}, "no lowpass"),
    ],
)
def test_a_prototype_that_does_not_fit_its_spec(keys, message):
    with pytest.raises(fbgen.FbgenError, match=message):
        design("cosine", **{"prototype": kaiser(0.15), **keys})


@pytest.mark.parametrize(("before", "after", "scale"), [(0, 0, 1e-9), (3, 0, -77), (0, 6, 32768)])
def test_delay_and_gain_are_found_whatever_the_padding_and_scale(before, after, scale):
    bank = design("cosine", bands=4, prototype=scale * np.pad(kaiser(0.142), (before, after)))
    assert bank.delay == 62 + 2 * before and round_trip_db(bank) > 63
    assert bank.figures.bands[1].peak == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("bands", "taps", "delay"), [(4, 37, 15), (3, 31, 11), (5, 31, 30)])
@pytest.mark.parametrize("reconstruction", ["near", "perfect"])
def test_a_low_delay_prototype_comes_back_as_the_same_bank(bands, taps, delay, reconstruction):
    designed = design("cosine", bands=bands, taps=taps, delay=delay, reconstruction=reconstruction)
    exported = {table.name: table for table in tables(fbgen.quantize(designed))}
    bank = design("cosine", bands=bands, prototype=3 * exported["float/prototype"].matrix[0])
    assert delay - bank.delay in (0, 1 - delay % 2) and bank.exact == designed.exact
    assert bank.figures.round_trip.snr_db > min(designed.figures.round_trip.snr_db - 0.1, 240)
    np.testing.assert_allclose(bank.analyze(NOISE), designed.analyze(NOISE), atol=0.01)


@pytest.mark.parametrize(
    "rates", [[3, 3, 3], [4, 4, 2], ["2/3", "1/3"], ["2/5", "3/5"], [2, 2, 2, 2], [1, 1]]
)
def test_any_taps_at_any_rates_are_upsample_filter_downsample(rates):
    rng = np.random.default_rng(1)
    filters = [rng.standard_normal(rng.integers(5, 20)) for _ in rates]
    bank = design("custom", analysis=filters, rates=rates, normalize=False)
    ratios = [
        (Fraction(1, r) if isinstance(r, int) else Fraction(r)).as_integer_ratio() for r in rates
    ]

    def matches(instant):
        return all(
            np.allclose(
                band,
                signal.upfirdn(taps, NOISE, up)[instant * up % down :: down][
                    : len(NOISE) * up // down
                ],
            )
            for band, taps, (up, down) in zip(bank.analyze(NOISE), filters, ratios, strict=True)
        )

    assert any(map(matches, range(bank.period))) and bank.synthesis is None


def test_synthesis_alone_is_an_interpolator():
    bank = design("custom", synthesis=signal.firwin(31, 0.25), rates=4)
    np.testing.assert_allclose(
        bank.synthesize([NOISE]), signal.upfirdn(4 * signal.firwin(31, 0.25), NOISE, 4)[:7680]
    )
    with pytest.raises(fbgen.InputError, match="no analysis"):
        bank.analyze(NOISE)


@pytest.mark.parametrize(
    ("keys", "offset"),
    [
        ({"lowpass": [1, 1]}, 0),
        ({"lowpass": DAUBECHIES}, 2),
        (
            {
                "analysis": [[-1, 2, 6, 2, -1], [-1, 2, -1]],
                "synthesis": [[1, 2, 1], [-1, -2, 6, -2, -1]],
            },
            2,
        ),
    ],
)
@pytest.mark.slow
def test_wavelets_are_exact_and_can_be_lossless(keys, offset):
    bank = design("custom", {"lossless": True}, **keys)
    assert bank.offset == offset and round_trip_db(bank) > 280
    fixed, pcm = fbgen.quantize(bank), np.random.default_rng(0).integers(-32768, 32768, 200)
    assert np.array_equal(fixed.synthesize(fixed.analyze(pcm))[offset:], pcm[: 200 - offset])


def test_an_odd_qmf_lowpass_does_not_lose_the_middle_of_the_spectrum():
    assert round_trip_db(design("custom", lowpass=signal.firwin(31, 0.53))) > 30


@pytest.mark.slow
def test_rational_filters_without_their_rates_gains():
    designed = example_bank("rational3")
    rates = [Fraction(rate) for rate in designed.spec.bank.rates]
    exported = {table.name: list(table.rows.values()) for table in tables(fbgen.quantize(designed))}
    analysis = [
        taps / rate.numerator for taps, rate in zip(exported["float/analysis"], rates, strict=True)
    ]
    synthesis = [
        taps / rate.denominator
        for taps, rate in zip(exported["float/synthesis"], rates, strict=True)
    ]
    bank = design("custom", rates=rates, analysis=analysis, synthesis=synthesis)
    assert bank.offset == designed.offset and round_trip_db(bank) == pytest.approx(
        round_trip_db(designed), abs=1
    )
    assert [band.peak for band in bank.figures.bands] == pytest.approx([1, 1, 1], abs=0.1)


def test_very_small_taps_keep_their_precision():
    fixed = fbgen.quantize(
        design(
            "custom", {"coefficient_bits": 16}, analysis=np.divide(HALVES, 4096), normalize=False
        )
    )
    for words, scale, band in zip(
        fixed.analyze(np.rint(NOISE * 4000)), fixed.subband_scale, HALVES, strict=True
    ):
        exact = signal.lfilter(band / 4096, 1, np.rint(NOISE * 4000))[1::2]
        assert np.std(words * scale - exact) < 1e-3 * np.std(exact)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give `analysis`"),
        ({"lowpass": [1, 1], "analysis": HALVES}, "only its `lowpass`"),
        ({"lowpass": HALVES[1]}, "passes most near"),
        ({"analysis": HALVES[::-1]}, "from low to high"),
        ({"analysis": HALVES, "rates": [2, 4, 4]}, "2 filters, but there are 3"),
        ({"analysis": HALVES, "synthesis": HALVES[:1]}, "synthesis has 1"),
        ({"analysis": HALVES, "synthesis": HALVES, "rates": 3}, "add up to 2/3"),
        ({"analysis": HALVES, "rates": [2, "3/2"]}, "no rate"),
        ({"analysis": HALVES, "rates": [8191, 8190]}, "8192"),
        ({"analysis": HALVES, "min_reconstruction_snr_db": 60}, "give both"),
    ],
)
def test_custom_refusals(keys, message):
    with pytest.raises(fbgen.InputError, match=message):
        design("custom", **keys)
