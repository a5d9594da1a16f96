"""Channelizers, against mixing, filtering and decimating each channel on its own."""

import logging

import numpy as np
import pytest
from c_support import check_host
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fbgen
from fbgen.graph.response import transfer

slow = pytest.mark.slow
SHAPES = [(2, 1), (2, 2), (3, 2), (5, 5), (8, 4), (8, 6), (12, 5), (15, 15), (30, 20), (64, 48)]


def design(fixed=None, **keys):
    table = {"family": "channelizer", **keys}
    return fbgen.design({"name": "radio", "bank": table, "fixed": fixed or {}})


def with_random_taps(channels, decimation, **keys):
    taps = np.random.default_rng(channels).uniform(-0.5, 1, 3 * channels + 1)
    keys |= {"prototype": taps, "normalize": False, "passband": 0.2}
    return design(channels=channels, decimation=decimation, **keys), taps


def noise(count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2)) @ [1, 1j]


def as_words(samples):
    return np.rint(np.stack([samples.real, samples.imag], axis=1)).astype(int)


def wave(turns, count):
    return np.exp(2j * np.pi * turns * np.arange(count))


def snr_db(wanted, found):
    return 20 * np.log10(np.linalg.norm(wanted) / np.linalg.norm(found - wanted))


@pytest.mark.parametrize(("channels", "decimation"), SHAPES)
def test_analysis_mixes_filters_and_decimates(channels, decimation):
    bank, taps = with_random_taps(channels, decimation)
    samples = noise(9 * bank.period)
    for centre, band in zip(np.fft.fftfreq(channels), bank.analyze(samples), strict=True):
        filtered = signal.lfilter(taps, 1, samples * wave(-centre, len(samples)))
        np.testing.assert_allclose(band, filtered[decimation - 1 :: decimation], atol=1e-9)


@pytest.mark.parametrize(("channels", "decimation"), SHAPES)
def test_synthesis_interpolates_mixes_and_adds(channels, decimation):
    bank, taps = with_random_taps(channels, decimation, sides="synthesis")
    count = 9 * bank.period
    bands = [noise(count // decimation, seed) for seed in range(channels)]
    wanted = sum(
        signal.upfirdn(decimation * taps, band, decimation)[:count] * wave(centre, count)
        for centre, band in zip(np.fft.fftfreq(channels), bands, strict=True)
    )
    np.testing.assert_allclose(bank.synthesize(bands), wanted, atol=1e-9)


def test_the_figures_are_those_of_the_prototype():
    taps = signal.firwin(97, 1 / 6, window=("kaiser", 6))
    gain = np.abs(np.fft.fft(taps, 60_000))  # 10,000 points a channel
    for side in ("analysis", "synthesis"):
        figures = design(channels=6, decimation=4, passband=0.3, prototype=taps, sides=side).figures
        attenuation_db = 20 * np.log10(gain.max() / gain[12_000:30_000].max())
        ripple_db = 20 * np.log10(gain.max() / gain[:3001].min())
        assert figures.attenuation_db == pytest.approx(attenuation_db, abs=0.1)
        assert figures.passband_ripple_db == pytest.approx(ripple_db, abs=0.002)
        assert [band.peak for band in figures.bands] == pytest.approx(6 * [1], abs=0.01)


def test_a_designed_bank_holds_its_edges_with_the_fewest_taps():
    keys = {"channels": 16, "decimation": 8, "passband": 0.5, "min_attenuation_db": 60}
    bank = design(**keys)
    levels = {}
    for spacings in (-1.5, -0.5, 0, 0.5, 1.5, 2.7):
        band = bank.analyze(wave((spacings - 3) / 16, 1024))[-3][-20:]
        levels[spacings] = 20 * np.log10(np.abs(band).max())
        if abs(spacings) < 1:  # it comes out at its distance from the centre, with no jump in phase
            np.testing.assert_allclose(np.angle(band[1:] / band[:-1]), np.pi * spacings, atol=1e-9)
    assert np.ptp([levels[-0.5], levels[0], levels[0.5]]) < 0.1
    assert max(levels[-1.5], levels[1.5], levels[2.7]) < -60
    shorter = design(**keys | {"min_attenuation_db": None, "taps": 2 * bank.delay - 16}).figures
    assert shorter.attenuation_db < 60 or shorter.passband_ripple_db > 0.1


def test_a_pair_s_figures_are_what_signals_show():
    bank = design(channels=8, decimation=6, sides="both")
    figures, samples, lag = bank.figures, noise(48_000), bank.offset
    bands = bank.analyze(samples)
    found_db = snr_db(samples[:-lag], bank.synthesize(bands)[lag:])
    assert found_db == pytest.approx(figures.round_trip.snr_db, abs=0.2)
    assert found_db > 45

    index = len(figures.round_trip.frequencies) // 5
    tone = wave(figures.round_trip.frequencies[index] / 2, 4800)
    output = bank.synthesize(bank.analyze(tone))[-2400:]
    ideal = tone[-2400 - lag : -lag]
    assert np.mean(output / ideal) == pytest.approx(figures.round_trip.distortion[index], abs=1e-5)
    assert figures.worst_gain == pytest.approx(1, abs=0.02)


def test_an_imported_prototype_gets_a_partner_and_a_gain_of_1():
    taps = 1000 * signal.minimum_phase(signal.firwin(129, 1 / 8, window=("kaiser", 12)))
    bank = design(channels=8, decimation=4, sides="both", prototype=taps)
    assert "scaled to 1" in bank.notes[0]
    assert bank.analyze(np.ones(400))[0][-1] == pytest.approx(1)
    samples = noise(800)
    output = bank.synthesize(bank.analyze(samples))
    assert snr_db(samples[: -bank.offset], output[bank.offset :]) > 50


def test_half_a_prototype_draws_a_warning(caplog):
    with caplog.at_level(logging.WARNING, "fbgen"):
        design(channels=8, prototype=signal.firwin(64, 1 / 8)[:32])
    assert "holds all taps" in caplog.text


@pytest.mark.slow
def test_integer_banks_take_rows_of_i_and_q_in_any_chunks():
    fixed = fbgen.quantize(design(channels=4, decimation=2, sides="both"))
    words = as_words(8000 * noise(403))
    whole, analyzer = fixed.analyze(words), fixed.analyzer()
    chunks = [analyzer.process(chunk) for chunk in np.split(words, [1, 1, 6, 200])]
    for band, parts in zip(whole, zip(*chunks, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), band[:-2])
    assert fixed.synthesize(whole).shape == (404, 2)
    assert (fixed.period, fixed.period_words, fixed.frame_words) == (4, 8, 16)
    with pytest.raises(fbgen.InputError, match=r"needs \(n, 2\)"):
        fixed.analyze(words.ravel())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channels": 14}, "use 12 or 15"),
        ({"channels": 8, "decimation": 9}, "the most is channels"),
        ({"channels": 8, "sides": "both"}, "decimation = 4"),
        ({"channels": 1024, "decimation": 700}, "use 640 or 768"),
        ({"channels": 8, "passband": 0.5}, "keep it under 0.5"),
        ({"channels": 8, "stopband": 0.3}, "beyond passband"),
        ({"channels": 8, "stopband": 4}, "nothing to stop"),
        ({"channels": 8, "taps": 6}, "would skip samples"),
        ({"channels": 2, "taps": 6, "prototype": [1, 2, 2, 1]}, "remove taps"),
    ],
)
def test_a_bad_spec_is_told_the_way_out(keys, message):
    with pytest.raises(fbgen.InputError, match=message):
        design(**keys)


@st.composite
def specs(draw):
    channels = draw(st.sampled_from([2, 3, 4, 5, 6, 8, 9, 10, 12, 16, 20, 32]))
    sides = draw(st.sampled_from(["analysis", "synthesis", "both"]))
    shares = [2, 4] if sides == "both" else [1, 4 / 3, 2]
    return {
        "channels": channels,
        "decimation": max(int(channels / draw(st.sampled_from(shares))), 1),
        "sides": sides,
        "passband": draw(st.sampled_from([0.25, 0.4])),
        "min_attenuation_db": draw(st.sampled_from([None, 50, 80])),
        "fixed": {
            "input_bits": draw(st.sampled_from([12, 16, 24])),
            "favour": draw(st.sampled_from(["c", "fpga"])),
        },
    }


@slow
@settings(max_examples=10, derandomize=True, deadline=None)
@given(specs())
def test_a_drawn_channelizer_is_quantized_without_images_and_its_c_is_exact(tmp_path_factory, keys):
    fixed = fbgen.quantize(bank := design(**keys))
    assert fixed.figures.attenuation_db >= (keys["min_attenuation_db"] or 35)
    for graph in fixed.graphs.values():
        matrix = transfer(graph.linear())
        np.testing.assert_allclose(matrix[:, ::2, ::2], matrix[:, 1::2, 1::2], atol=1e-12)
        np.testing.assert_allclose(matrix[:, ::2, 1::2], -matrix[:, 1::2, ::2], atol=1e-12)
    if fixed.analysis:
        words = as_words(2 ** (fixed.input_bits - 2) * noise(400 * fixed.period))
        found = np.array(fixed.analyze(words)) @ [1, 1j] * fixed.subband_scale[:, None]
        assert snr_db(np.array(bank.analyze(words)), found) > fixed.min_snr_db - 0.5
    check_host(fixed, tmp_path_factory.mktemp("c"), only=["portable"])
