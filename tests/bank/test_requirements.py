"""Requirements on what ships, the warnings where there is none, and one-sided banks."""

import re

import numpy as np
import pytest
from scipy import signal

import fbgen

MIRROR = (-1.0) ** np.arange(32)
GOOD = signal.firwin(32, 0.525, window=("kaiser", 7))
LEAKY = signal.firwin(32, 0.525, window="boxcar")


def spec(synthesis=GOOD, **keys):
    filters = {
        "analysis": [GOOD, GOOD * MIRROR],
        "synthesis": [2 * synthesis, -2 * synthesis * MIRROR],
    }
    return {
        "name": "pair",
        "bank": {"family": "custom", "normalize": False, "transition": 0.2, **filters, **keys},
    }


def raising(**keys):
    """Exact Haar filters, with most of the highpass added to the lowpass: cutting a band raises the output."""
    analysis, synthesis = [[0.9, 0.1], [0.5, -0.5]], [[1, 1], [-1.8, 0.2]]
    bank = {
        "family": "custom",
        "normalize": False,
        "analysis": analysis,
        "synthesis": synthesis,
        **keys,
    }
    return {"name": "skewed", "bank": bank}


@pytest.mark.parametrize(
    ("key", "met", "missed"),
    [("max_gain", 3, 1.05), ("min_edited_snr_db", 0.1, 20), ("max_passband_ripple_db", 6, 0.01)],
)
def test_each_figure_can_be_required(key, met, missed):
    fbgen.design(raising(**{key: met}))
    with pytest.raises(fbgen.RequirementError, match=f"bank.{key} = {missed} is missed"):
        fbgen.design(raising(**{key: missed}))


@pytest.mark.slow
def test_a_synthesis_that_misses_the_attenuation_builds_with_a_warning(caplog):
    fbgen.quantize(fbgen.design(spec(LEAKY, min_attenuation_db=60)))
    assert (
        len(re.findall(r"min_attenuation_db = 60 is missed by .* in synthesis", caplog.text)) == 1
    )


def test_a_warning_gives_the_figure_and_ends_once_the_figure_is_bounded(caplog):
    gain = fbgen.design(raising()).figures.worst_gain
    assert f"The worst gain is {gain:.2f}" in caplog.text
    assert "bank.max_gain" in caplog.text
    caplog.clear()
    fbgen.design(raising(max_gain=3, max_passband_ripple_db=6))
    assert "worst gain" not in caplog.text
    assert "ripple" not in caplog.text


def test_a_poor_round_trip_is_named(caplog):
    snr_db = fbgen.design(spec(LEAKY)).figures.round_trip.snr_db
    assert f"only {snr_db:.1f} dB" in caplog.text


def test_a_good_bank_gets_no_warning(caplog):
    fbgen.design(
        {"name": "good", "bank": {"family": "stft", "size": 16, "hop": 4, "window": "sqrt-hann"}}
    )
    assert caplog.text == ""


def test_gains_on_a_critically_sampled_bank_warn_of_aliasing(caplog):
    fbgen.design(spec() | {"gains": {"max_db": 6}})
    assert "Use an oversampled bank" in caplog.text


@pytest.mark.parametrize("side", ["analysis", "synthesis"])
def test_one_side_is_that_of_the_whole_bank_and_states_the_lag_of_its_arrays(side):
    table = {"family": "stft", "size": 16, "hop": 4, "window": "hann", "synthesis_window": "hann"}
    whole, alone = (
        fbgen.design({"name": "one", "bank": table | keys}, check=False)
        for keys in ({}, {"sides": side})
    )
    assert [direction for direction in ("analysis", "synthesis") if getattr(alone, direction)] == [
        side
    ]
    if side == "analysis":
        responses = [alone.analyze(np.eye(1, 64, time)[0])[0] for time in range(32)]
        np.testing.assert_array_equal(responses[5], whole.analyze(np.eye(1, 64, 5)[0])[0])
        strongest_input = np.argmax([response[5] for response in responses])
        assert 5 * 4 - strongest_input == alone.offset == alone.delay - 3
    else:
        subbands = [np.eye(1, 12, 2)[0] * (band == 0) for band in range(9)]
        np.testing.assert_array_equal(alone.synthesize(subbands), whole.synthesize(subbands))
        assert np.argmax(alone.synthesize(subbands)) == 2 * 4 + alone.offset


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"gains": {"max_db": 6}}, r"remove \[gains\]"),
        ({"fixed": {"lossless": True}}, "needs both sides"),
    ],
)
def test_one_side_is_refused_where_both_are_needed(tables, message):
    with pytest.raises(fbgen.InputError, match=message):
        fbgen.design(raising(sides="analysis") | tables)
