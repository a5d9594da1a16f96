"""The bound on the work of a whole spec."""

import numpy as np
import pytest

import fbgen
from fbgen import limits
from fbgen.optimize import problem

HALVES = ["1/8192", *(f"1/{2**level}" for level in range(13, 0, -1))]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"family": "stft", "size": 4096, "hop": 1}, "decimate them more"),
        ({"family": "channelizer", "channels": 1024, "decimation": 1}, "decimate them more"),
        ({"family": "stft", "size": 4096, "hop": 2048, "taps": 32768}, "shorter filters"),
        ({"family": "rational", "rates": HALVES, "delay": 18001}, "shorter filters"),
        (
            {
                "family": "oversampled",
                "delay": 20000,
                "sections": [
                    {"channels": 1024, "used": 511, "decimation": 1024},
                    {"channels": 2, "decimation": 3},
                ],
                "transition_filters": [{"width": "1/1024", "decimation": 2}],
            },
            "shorter filters",
        ),
    ],
)
def test_too_much_work_is_refused_before_anything_is_optimised(keys, advice, monkeypatch):
    monkeypatch.delattr(problem, "minimise")
    with pytest.raises(fbgen.InputError, match=f"the limit is 8 GB.*{advice}"):
        fbgen.design({"name": "x", "bank": keys})


@pytest.mark.parametrize(
    ("period", "words", "taps"), [(1024, 1024, 32768), (2, 4096, 4096), (1024, 4096, 32768)]
)
def test_the_largest_usual_banks_are_within_the_bound(period, words, taps):
    limits.check_work(period, words, taps)


def test_a_family_without_a_check_of_its_own_is_bounded_too(monkeypatch):
    spec = {"name": "x", "bank": {"family": "custom", "rates": "1/2", "analysis": [np.ones(2)]}}
    fbgen.design(spec, check=False)
    monkeypatch.setattr(limits, "MAX_WORK_BYTES", 2**19)
    with pytest.raises(fbgen.InputError, match="GB to build"):
        fbgen.design(spec, check=False)
