"""Levels, against their definition in floating point, librosa and IEC 61672-1."""

import json

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from nonlinear_support import small_bank
from support import ROOT

import fbgen
from fbgen.cli import group
from fbgen.nonlinear import logarithm
from fbgen.nonlinear.weights import level_weights

RATE = 48000
SMALL_STFT = {"family": "stft", "size": 8, "hop": 4, "window": "sqrt-hann"}


def band_powers(fixed, subbands):
    """The mean of |band|^2 in each frame, against full scale, as (frames, bands)."""
    columns = []
    for words, band, scale in zip(subbands, fixed.bands, fixed.subband_scale, strict=True):
        squares = (words * scale / 2.0 ** (fixed.input_bits - 1)) ** 2
        columns.append(squares.reshape(-1, band.words).sum(axis=1) / band.samples)
    return np.stack(columns, axis=1)


def fading_noise(fixed, samples=800, fall_db=60):
    envelope = 2.0 ** (fixed.input_bits - 1) * np.logspace(0, -fall_db / 20, samples)
    noise = np.random.default_rng(0).uniform(-1, 1, (fixed.sample_words, samples)) * envelope
    return np.floor(noise.T if fixed.sample_words > 1 else noise[0]).astype(np.int64)


def decibels(fixed, pcm):
    return fixed.levels.to_db(fixed.levels.measure(fixed.analyze(pcm)))


def design(levels, bank=SMALL_STFT, **keys):
    return fbgen.design({"name": "x", "sample_rate": 16000, "bank": bank, "levels": levels} | keys)


def test_the_logarithm_is_within_its_stated_error():
    powers = np.unique(np.geomspace(1, 2**63 - 1024, 50000).astype(np.int64))
    errors = logarithm.fine_decibels(powers) / 2**logarithm.FINE_BITS - 10 * np.log10(powers)
    assert np.abs(errors).max() < 0.003


@pytest.mark.parametrize("kind", ["stft", "wide", "tree", "iq"])
@pytest.mark.parametrize("weighted", [False, True])
def test_levels_follow_their_definition(kind, weighted):
    bands, rng = len(small_bank(kind).bands), np.random.default_rng(1)
    weights = np.eye(bands)
    if weighted:
        weights = 10 ** rng.uniform(-3, 0, (6, bands)) * 10 ** rng.uniform(-4, 4, (6, 1))
        weights[rng.random(weights.shape) < 0.2] = 0
    fixed = small_bank(kind, levels={"weights": weights} if weighted else {})
    pcm = fading_noise(fixed)
    # Words keep their highest 31 bits.
    dropped = max(fixed.subband_bits - 31, 0)
    subbands = [words >> dropped << dropped for words in fixed.analyze(pcm)]
    expected = 10 * np.log10(band_powers(fixed, subbands) @ weights.T + 1e-20)
    np.testing.assert_allclose(decibels(fixed, pcm), expected, atol=0.007)


@pytest.mark.parametrize("kind", ["short", "wide", "tree"])
@pytest.mark.slow
def test_silence_reads_the_floor_and_no_words_overflow(kind):
    bands = len(small_bank(kind).bands)
    fixed = small_bank(kind, levels={"weights": np.ones((1, bands)), "time_constant": "10 us"})
    shapes = [(20 * band.samples, 2)[: 1 + band.complex] for band in fixed.bands]
    lowest = [np.full(shape, -(2 ** (fixed.subband_bits - 1))) for shape in shapes]
    expected = 10 * np.log10(band_powers(fixed, lowest).sum(axis=1))
    beyond = fixed.levels.measure([1000 * words for words in lowest])
    assert fixed.levels.to_db(beyond[-1]) == pytest.approx(expected[-1], abs=0.007)
    assert beyond.max() <= fixed.levels.highest
    burst = np.pad(fading_noise(fixed, 40), (0, 400))
    assert decibels(fixed, burst)[-1] == fixed.levels.floor_db == -200


def test_attack_and_release_smooth_the_power():
    fixed = small_bank(levels={"attack": "0.5 ms", "release": "10 ms"})
    pcm, smoothed, expected = np.tile(fading_noise(fixed), 2), 0, []
    for power in band_powers(fixed, fixed.analyze(pcm)):
        kept = np.exp(-fixed.period / RATE / np.where(power > smoothed, 0.5e-3, 10e-3))
        smoothed = kept * smoothed + (1 - kept) * power
        expected.append(10 * np.log10(smoothed + 1e-20))
    np.testing.assert_allclose(decibels(fixed, pcm), expected, atol=0.007)

    analyzer, meter = fixed.analyzer(), fixed.levels.meter()
    parts = [meter.process(analyzer.process(part)) for part in np.split(pcm, [1, 1, 7, 500])]
    np.testing.assert_array_equal(fixed.levels.to_db(np.vstack(parts)), decibels(fixed, pcm))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weighting", "responses", "decay_db"),
    [
        ("fast", {200: -1.0, 50: -4.8, 10: -11.1, 2: -18.0, 0.25: -27.0}, 34.7),
        ("slow", {200: -7.4, 50: -13.1, 10: -20.0, 2: -27.0}, 4.3),
    ],
)
def test_tone_bursts_read_as_iec_61672_asks(weighting, responses, decay_db):
    """The standard gives the highest level of a 4 kHz burst of so many ms, and the decay in a second."""
    fixed = small_bank("crossover", levels={"time_constant": weighting})
    for milliseconds, response_db in responses.items():
        times = np.arange(round(milliseconds * RATE / 1000)) / RATE
        burst = np.pad(np.rint(16384 * np.sin(2 * np.pi * 4000 * times)), (0, 1440))
        levels = decibels(fixed, burst)[:, 1]
        assert levels.max() - 10 * np.log10(0.5**2 / 2) == pytest.approx(response_db, abs=0.1)
    assert (levels[-961] - levels[-1]) * 50 == pytest.approx(decay_db, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "theirs"),
    [
        ({"scale": "mel"}, {}),
        ({"scale": "mel", "low": "300 Hz", "high": "8 kHz"}, {"fmin": 300}),
        ({"scale": "mel-htk", "high": "7 kHz"}, {"fmax": 7000, "htk": True, "norm": None}),
    ],
)
def test_mel_triangles_are_librosa_s(keys, theirs):
    from librosa.filters import mel

    table = {"family": "stft", "size": 128, "hop": 64, "window": "hann", "sides": "analysis"}
    bank = design({"count": 20, **keys}, table)
    expected = mel(sr=16000, n_fft=128, n_mels=20, dtype=float, **theirs)
    np.testing.assert_allclose(level_weights(bank.spec, bank.bands).toarray(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "keys", "groups"),
    [
        ("stft", {"edges": ["5 kHz", "12 kHz"]}, [[0], [1], [2, 3, 4]]),
        ("stft", {"edges": ["0 Hz", 0.6, "24 kHz"]}, [[0, 1, 2], [3, 4]]),
        ("stft", {"low": "1 kHz", "edges": [], "high": "18 kHz"}, [[1, 2, 3]]),
        ("iq", {"edges": ["-6 kHz"]}, [[2, 3], [0, 1]]),
    ],
)
def test_edges_group_the_bands_by_their_centres(kind, keys, groups):
    fixed = small_bank(kind, levels=keys)
    weights = level_weights(fixed.spec, fixed.bands).toarray()
    assert weights.tolist() == [[band in own for band in range(len(fixed.bands))] for own in groups]


def test_each_band_belongs_to_its_strongest_level_or_the_nearest():
    fixed = small_bank(levels={"weights": [[0, 3, 1, 0, 0], [0, 0, 0, 0, 0], [0, 0, 2, 2, 0]]})
    assert fixed.levels.of_bands.tolist() == [0, 0, 2, 2, 2]


def test_weights_come_from_files_and_are_stored_in_the_design(tmp_path):
    weights = np.random.default_rng(0).random((3, 5))
    np.savetxt(tmp_path / "rows.csv", weights, delimiter=",")
    np.save(tmp_path / "columns.npy", weights.T)
    expected = decibels(small_bank(levels={"weights": weights}), fading_noise(small_bank()))
    for source in ("rows.csv", {"file": "columns.npy", "layout": "columns"}):
        fbgen.save(small_bank(folder=tmp_path, levels={"weights": source}), tmp_path / "x.json")
        fixed = fbgen.load(tmp_path / "x.json")
        np.testing.assert_array_equal(decibels(fixed, fading_noise(fixed)), expected)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"weights": np.ones((5, 2))}, "each of the 5 bands. It seems to be transposed"),
        ({"weights": [[1, 1, -1, 1, 1]]}, "band 2 in level 0 is -1"),
        ({"weights": [[1, 1, 1, 1, 1], [1]]}, "band 1 in level 1 is missing"),
        ({"weights": [[0] * 5]}, "a weight that is not zero"),
        ({"weights": {"file": "w.csv", "row": 1}}, "and not row"),
        ({"scale": "mel"}, "`scale` and `count` go together"),
        ({"scale": "mel", "count": 2, "edges": [0.5]}, "both group the bands"),
        ({"scale": "mel", "count": 2, "high": "9 kHz"}, r"beyond Nyquist \(8000 Hz\)"),
        ({"scale": "mel", "count": 2, "low": 0.3, "high": 0.4}, "no band is centred within"),
        ({"edges": [500]}, '"300 Hz"'),
        ({"edges": [0.6, 0.3]}, "must rise"),
        ({"edges": ["100 Hz", "900 Hz"]}, "no band is centred between 100 and 900 Hz"),
        ({"low": "100 Hz"}, "bound a `scale` or `edges`"),
        ({"time_constant": 0.125}, "needs its unit"),
        ({"time_constant": "medium"}, "is no time"),
        ({"attack": "5 ms"}, "both `attack` and `release`"),
        ({"time_constnat": "fast"}, "time_constant"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(levels, message):
    with pytest.raises(fbgen.InputError, match=message):
        design(levels)


def test_levels_that_cannot_be_made_are_refused():
    for call, message in (
        (lambda: design({"time_constant": "fast"}, sample_rate=None), "needs `sample_rate`"),
        (lambda: design({}, SMALL_STFT | {"sides": "synthesis"}), "subbands of analysis"),
        (lambda: small_bank(levels={"weights": [[1e29] * 5]}).levels, "scale them down"),
        (lambda: small_bank(levels={"time_constant": "9000 s"}).levels, "the most is 699050 ms"),
        (lambda: small_bank(levels={}).levels.measure([[1], [1], [1], [1], [1]]), "whole frames"),
    ):
        with pytest.raises(fbgen.InputError, match=message):
            call()


def test_an_empty_mel_band_is_warned_of(caplog):
    design({"scale": "mel-htk", "count": 6})
    assert "No band has any weight in 2 of the levels, first in level 0" in caplog.text


def test_the_manual_s_python_runs():
    page = (ROOT / "docs" / "levels.md").read_text()
    exec(page.partition("```python")[2].partition("```")[0], names := {})
    assert names["decibels"][-1, 4] == pytest.approx(20 * np.log10(0.5 / 2), abs=0.01)


def test_a_stored_design_still_gives_its_levels_and_ramps():
    released = ROOT / "tests" / "fixed" / "released"
    fixed = fbgen.load(released / "3-levels.design.json")
    stored = json.loads((released / "3-levels.words.json").read_text())
    assert fixed.levels.measure(stored["subbands"]).tolist() == stored["levels"]
    ramped = fixed.gains.ramp().process(stored["subbands"], stored["gains"])
    assert [band.tolist() for band in ramped] == stored["ramped"]


@pytest.mark.slow
def test_run_writes_each_channel_s_levels_and_a_spectrogram(tmp_path):
    fixed = small_bank(levels={"edges": ["9 kHz"], "time_constant": "1 ms"})
    pcm = np.random.default_rng(0).integers(-9000, 9000, (70001, 2), np.int16) // np.int16([1, 30])
    fbgen.save(fixed, tmp_path / "x.json")
    soundfile.write(tmp_path / "in.wav", pcm, RATE)
    done = CliRunner().invoke(group, ["run", str(tmp_path / "x.json"), str(tmp_path / "in.wav")])
    assert "levels.png" in done.output
    header, *rows = (tmp_path / "run" / "levels.csv").read_text().splitlines()
    assert header == "seconds,channel,level 0 (3000 Hz),level 1 (18000 Hz)"
    table = np.loadtxt(rows, delimiter=",")
    for channel in range(2):
        own = table[table[:, 1] == channel]
        np.testing.assert_allclose(own[:, 0], np.arange(1, 35002) * 2 / RATE)
        np.testing.assert_allclose(own[:, 2:], decibels(fixed, pcm[:, channel]), atol=6e-4)
    assert (tmp_path / "run" / "levels.png").read_bytes().startswith(b"\x89PNG")
