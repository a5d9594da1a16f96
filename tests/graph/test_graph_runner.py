"""Graphs against the textbook form: upsample, filter, downsample."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_banks import bank_of, random_bank, random_fixed
from scipy import signal

import fbgen
from fbgen.bands import real_bands
from fbgen.graph.builder import Builder, join
from fbgen.graph.consistency import check_graph
from fbgen.graph.run import Runner


def run(graph, samples):
    return Runner(graph)(samples.reshape(-1, graph.input_size)).ravel()


@given(st.integers(1, 5), st.integers(1, 3), st.integers(1, 17), st.integers(0, 9))
def test_a_filter_stage_decimates_after_the_ticks_last_sample(hop, repeats, length, delay):
    rng = np.random.default_rng(length)
    taps, samples = rng.normal(size=(2, length)), rng.normal(size=hop * repeats * 20)
    builder = Builder(hop * repeats)
    graph = builder.finish(builder.filter("window", builder.input.delayed(delay), taps, hop))
    check_graph(graph)
    expected = [
        signal.lfilter(np.r_[np.zeros(delay), row], 1, samples)[hop - 1 :: hop] for row in taps
    ]
    np.testing.assert_allclose(run(graph, samples).reshape(-1, 2).T, expected, atol=1e-12)


def test_feedback_lifting_and_alternating_signs():
    rng = np.random.default_rng(0)
    samples, taps = rng.normal(size=600), rng.normal(size=3)
    builder = Builder(4)
    even, odd = builder.input.pick([0], 2), builder.input.pick([1], 2)
    lifted = builder.lift("lift", even, odd, taps.reshape(3, 1, 1))
    looped = builder.recursive("loop", lifted.signed([1, -1]), np.array([[1, -0.5, 0.2]]))
    output = run(builder.finish(join([looped, odd.delayed(3)], 2)), samples)
    mixed = (samples[::2] + signal.lfilter(taps, 1, samples[1::2])) * (-1.0) ** np.arange(300)
    np.testing.assert_allclose(output[::2], signal.lfilter([1], [1, -0.5, 0.2], mixed), atol=1e-12)
    np.testing.assert_array_equal(output[7::2], samples[1:-6:2])


@pytest.mark.parametrize("make", [random_bank, random_fixed])
@pytest.mark.parametrize("chunk", [1, 2, 7, 160])
@pytest.mark.slow
def test_chunks_of_any_length_give_what_one_call_gives(make, chunk):
    bank = make(0)
    samples = np.random.default_rng(0).integers(-30000, 30000, 480)
    subbands = bank.analyze(samples)
    analyzer, synthesizer = bank.analyzer(), bank.synthesizer()
    pieces = [analyzer.process(samples[start : start + chunk]) for start in range(0, 480, chunk)]
    for whole, parts in zip(subbands, zip(*pieces, strict=True), strict=True):
        np.testing.assert_allclose(np.concatenate(parts), whole, rtol=0, atol=1e-9)
    output = [
        synthesizer.process([band[start : start + chunk] for band in subbands])
        for start in range(0, 120, chunk)
    ]
    np.testing.assert_allclose(np.concatenate(output), bank.synthesize(subbands), rtol=0, atol=1e-9)


def test_empty_and_partial_frames():
    bank = random_bank(0)
    assert len(bank.synthesize(bank.analyze([]))) == 0
    for short, padded in zip(
        bank.analyze(np.ones(13)), bank.analyze(np.r_[np.ones(13), np.zeros(11)]), strict=True
    ):
        np.testing.assert_allclose(short, padded, atol=1e-14)


def test_wrong_arrays_are_refused_with_the_reason():
    fixed = random_fixed(0)
    subbands = fixed.analyze(np.zeros(24, np.int16))
    assert subbands[2].shape == (4, 2)
    for call, argument, reason in [
        (fixed.analyze, np.full(12, 0.5), "must be integers"),
        (fixed.analyze, np.zeros((12, 2), int), "one channel at a time"),
        (fixed.analyze, ["a"], "real numbers"),
        (fixed.synthesize, subbands[:3], "has 4 bands"),
        (fixed.synthesize, [subbands[0][:3], *subbands[1:]], "same whole frames"),
        (fixed.synthesize, [*subbands[:2], subbands[2].ravel(), subbands[3]], r"needs \(n, 2\)"),
    ]:
        with pytest.raises(fbgen.InputError, match=reason):
            call(argument)


def test_figures_of_a_two_band_bank_match_the_closed_forms():
    low = signal.firwin(16, 0.5)
    high = low * (-1.0) ** np.arange(16)
    analysis, synthesis = Builder(2), Builder(2)
    blocks = np.stack([2 * low, -1.9 * high], axis=1).reshape(8, 2, 2)
    graphs = (
        analysis.finish(analysis.filter("split", analysis.input, np.array([low, high]), 2)),
        synthesis.finish(synthesis.polyphase("merge", synthesis.input, blocks)),
    )
    figures = bank_of(*graphs, real_bands([Fraction(1, 2)] * 2, 2, 0.25), offset=14).figures
    frequencies, gain = signal.freqz(low, worN=1 << 14, fs=2)
    assert figures.attenuation_db == pytest.approx(
        20 * np.log10(abs(gain).max() / abs(gain[frequencies >= 0.75]).max()), abs=0.01
    )
    assert [band.mirrored for band in figures.bands] == [False, True]
    distortion = np.convolve(low, low) - 0.95 * np.convolve(high, high) - np.eye(1, 31, 15)[0]
    alias = 0.05 * np.convolve(low, high)
    assert figures.round_trip.error == pytest.approx(
        abs(np.fft.fft(distortion, 1 << 14)).max(), rel=1e-3
    )
    assert figures.round_trip.alias == pytest.approx(
        abs(np.fft.fft(alias, 1 << 14)).max(), rel=1e-3
    )
    assert figures.round_trip.snr_db == pytest.approx(
        -10 * np.log10(np.sum(distortion**2) + np.sum(alias**2))
    )
