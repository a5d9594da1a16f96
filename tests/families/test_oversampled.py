import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import firwin, upfirdn, windows
from support import EXAMPLES

import fbgen
from fbgen.families.oversampled.structure import bank_of
from fbgen.spec.load import read_spec, read_toml


def spec(delay, *sections, bridges=(), **keys):
    def tables(names, rows):
        return [
            {key: value for key, value in zip(names, row, strict=False) if value} for row in rows
        ]

    bank = {
        "family": "oversampled",
        "delay": delay,
        "sections": tables(
            ("channels", "used", "decimation", "taps", "min_attenuation_db"), sections
        ),
        "transition_filters": tables(("width", "decimation", "taps"), bridges),
    }
    return {"name": "x", "bank": bank | keys}


def random_taps(run, rng):
    return rng.normal(size=run.taps) + (0 if run.modulated else 1j * rng.normal(size=run.taps))


@pytest.mark.parametrize(
    ("source", "saved", "waits"),
    [
        (spec(30, (5, 5, 7, 43)), 6, [(0, 0)]),
        (spec(11, (16, 16, 4, 12)), 3, [(0, 0)]),
        (
            spec(40, (24, 12, 16, 70), (8, 3, 6, 25), bridges=[("1/8", 4, 45)]),
            3,
            [(0, 12), (0, 0), (8, 10)],
        ),
        (
            spec(20, (4, 1, 3, 21), (8, 2, 6, 30), (4, 1, 2, 21), bridges=[("1/8", 6), ("1/8", 3)]),
            1,
            [(0, 1), (0, 4), (0, 4), (0, 1), (0, 0)],
        ),
    ],
)
def test_graphs_match_the_textbook_form(source, saved, waits):
    rng, parsed = np.random.default_rng(5), read_spec(source)
    filters = [(random_taps(run, rng), random_taps(run, rng)) for run in parsed.bank.runs]
    bank = bank_of(parsed, filters)
    assert bank.offset == bank.delay - saved
    signal = rng.normal(size=20 * bank.period)
    subbands, output = bank.analyze(signal), np.zeros(len(signal))
    found = iter(subbands)
    for run, (analysis, synthesis), (before, after) in zip(
        parsed.bank.runs, filters, waits, strict=True
    ):
        lags, step = np.arange(run.taps), run.decimation
        for centre in run.centres:
            wave = (
                np.exp(1j * np.pi * centre * (lags - min(bank.delay, run.taps - 1) / 2))
                if run.modulated
                else 1
            )
            gain = abs((analysis * wave) @ np.exp(-1j * np.pi * centre * lags))
            band = np.convolve(np.r_[np.zeros(before), signal], analysis * wave / gain)[
                step - 1 : len(signal) : step
            ]
            assert np.allclose(next(found), band)
            back = 2 * step * gain * upfirdn(synthesis * wave, band, step).real
            output += np.r_[np.zeros(after), back][: len(signal)]
    assert np.allclose(bank.synthesize(subbands), output)


def test_a_section_costs_a_window_and_a_fast_transform():
    parsed = read_spec(spec(255, (64, 64, 32, 256)))
    taps = np.random.default_rng(6).normal(size=256)
    assert bank_of(parsed, [(taps, taps)]).analysis.products < 256 + 128 * 128 / 8


@pytest.mark.slow
def test_delay_beyond_the_filters_costs_nothing():
    short, long = (fbgen.design(spec(delay, (4, 4, 4, 28))) for delay in (27, 200))
    assert long.figures.attenuation_db == pytest.approx(short.figures.attenuation_db)
    assert long.offset == short.offset == 24


@pytest.mark.slow
def test_three_sections_meet_their_own_attenuations():
    sections = (32, 8, 16, 120, 40), (16, 3, 8, 80, 55), (8, 3, 4, 48, 70)
    bank = fbgen.design(spec(96, *sections, bridges=[("1/16", 8), ("1/8", 4)], max_error=0.005))
    assert [band.required_db for band in bank.bands][7:14] == [
        (40, 40),
        (40, 55),
        *[(55, 55)] * 3,
        (55, 70),
        (70, 70),
    ]
    assert bank.figures.round_trip.alias < 0.005


def test_linear_phase_holds_in_sections_and_transition_filters():
    bank = fbgen.design(spec(32, (8, 4, 4), (4, 1, 2, 21), bridges=[("1/4", 2)], linear_phase=True))
    assert bank.figures.round_trip.snr_db > 45
    for band, taps in zip(
        bank.bands, zip(*map(bank.analyze, np.eye(4, 64)), strict=True), strict=True
    ):
        response = np.array(taps)[4 // band.samples - 1 :: -1].T.ravel()[:33]
        assert np.allclose(response, response[::-1].conj(), atol=1e-12)


@pytest.mark.slow
def test_subbands_can_be_changed_without_aliasing():
    bank = fbgen.design(spec(63, (16,)))
    tone = np.cos(np.pi / 4 * np.arange(2048))
    gains = np.random.default_rng(7).uniform(0, 2, 16)
    output = bank.synthesize(
        [gain * band for gain, band in zip(gains, bank.analyze(tone), strict=True)]
    )
    spectrum = np.abs(np.fft.rfft(output[1024:])) / 512
    assert spectrum[128] > 0.1
    assert np.delete(spectrum, 128).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"linear_phase": True}, {"min_attenuation_db": 30}])
def test_a_uniform_bank_can_be_exact(keys):
    bank = fbgen.design(spec(47, (8, 8, 8), reconstruction="perfect", **keys))
    signal = np.random.default_rng(8).normal(size=400)
    assert np.abs(bank.synthesize(bank.analyze(signal))[40:] - signal[:-40]).max() < 1e-12
    assert bank.figures.edited_snr_db > 40
    if "linear_phase" in keys:
        response = np.array([bank.analyze(impulse)[3] for impulse in np.eye(8, 48)])[::-1].T.ravel()
        assert np.allclose(response, response[::-1].conj(), atol=1e-9)


def test_an_imported_prototype_gives_a_window_and_a_dft(tmp_path):
    prototype = firwin(64, 1 / 14)
    np.savetxt(tmp_path / "p.txt", 3 * prototype)
    bank = fbgen.design(spec(63, (8,), prototype=str(tmp_path / "p.txt")))
    signal = np.random.default_rng(9).normal(size=200)
    for index, band in enumerate(bank.analyze(signal)):
        wave = np.exp(1j * np.pi * (index + 0.5) * (np.arange(64) - 31.5) / 8)
        assert np.allclose(band, np.convolve(signal, prototype * wave)[3:200:4])
    assert bank.figures.round_trip.snr_db > 60


@pytest.mark.slow
@settings(max_examples=5)
@given(st.sampled_from([4, 6, 32]), st.sampled_from([1, 2]), st.integers(2, 7), st.floats(2, 9))
def test_what_a_textbook_prototype_meets_is_never_refused(channels, oversampling, hops, beta):
    decimation = channels // oversampling
    taps = hops * decimation
    source = spec(taps - 1, (channels, channels, decimation))
    kaiser = firwin(taps, 0.57 / channels, window=("kaiser", beta))
    prototype = windows.cosine(taps) if taps <= 2 * channels else kaiser
    prototype /= np.sqrt(2 * channels * prototype @ prototype)
    textbook = bank_of(read_spec(source), [(prototype, prototype)]).figures
    source["bank"]["min_reconstruction_snr_db"] = asked_db = min(
        textbook.round_trip.snr_db - 1, 100
    )
    source["bank"]["min_attenuation_db"] = max(textbook.attenuation_db - 1, 1)
    assert fbgen.design(source).figures.round_trip.snr_db > asked_db


@pytest.mark.slow
def test_a_bound_on_aliasing_alone_keeps_the_round_trip():
    figures = fbgen.design(spec(639, (64, 64, 64), max_alias=1e-4)).figures
    assert figures.round_trip.snr_db > 75
    assert figures.edited_snr_db > 70


@pytest.mark.slow
def test_muting_a_band_of_two_sections_makes_no_tone_louder():
    bank = fbgen.design(spec(95, (32, 8), (8,), bridges=[("1/8",)], min_reconstruction_snr_db=50))
    assert bank.figures.worst_gain < 1.1
    assert bank.figures.edited_snr_db > 60
    for muted in (7, 8, 9):
        band = bank.bands[muted]
        subbands = bank.analyze(np.cos(np.pi * (band.low + band.high) / 2 * np.arange(1024)))
        output = bank.synthesize([each * (index != muted) for index, each in enumerate(subbands)])
        assert np.abs(output[300:]).max() < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"max_gain": 1.005}, {"min_edited_snr_db": 73}])
def test_bounds_on_edited_bands_are_met(keys):
    def passed(figures):
        return all(check.passed for check in fbgen.bank.requirements.checks(bounded, figures))

    free, bounded = (fbgen.design(spec(15, (4, 4, 3, 32), **more)) for more in ({}, keys))
    assert passed(bounded.figures)
    assert not passed(free.figures)


@pytest.mark.slow
def test_the_papers_procedure_reaches_its_figures():
    source = read_toml(EXAMPLES / "oversampled32.toml")
    source["bank"]["method"] = "paper"
    figures = fbgen.design(source).figures
    assert figures.round_trip.error < 0.01
    for side in figures.sides.values():
        assert min(band.attenuation_db for band in side[:25]) > 45
        assert min(side[24].above_db, *(band.attenuation_db for band in side[25:])) > 75


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (spec(64, (16, 8), (8,), bridges=[("1/8",)], reconstruction="perfect"), "give one section"),
        (spec(64, (16,), method="paper", reconstruction="perfect"), "remove it or reconstruction"),
        (spec(8, (2, 2, 2, 9), prototype=[1, 2, 2, 1]), "remove that key"),
        (spec(8, (2,), prototype=[1, 2, 3, 1], linear_phase=True), "symmetric prototype"),
        (spec(64, (8, 8, 16)), r"sections\[0\].decimation 16 .* the most is 15"),
        (spec(64, (8, 6)), r"sections\[0\].used is 6, but 8"),
        (spec(64, (16, 8), (8, 3)), "give 1"),
        (spec(64, (16,), (8, 3), bridges=[("1/8",)]), r"sections\[0\].used is missing"),
        (spec(64, (16, 7), (8,), bridges=[("1/8",)]), '"1/16" or "3/16"'),
        (spec(64, (16, 16), (8,), bridges=[("1/8",)]), "fewer or narrower"),
        (spec(64, (16, 8), (8,), bridges=[("1/8", 20)]), r"transition_filters\[0\].decimation 20"),
        (spec(64, (16, 16, 8, 80), linear_phase=True), "allows 65 taps"),
        (spec(5, (16, 16, 16, 64)), "the least is 15"),
        (spec(64, (16, 16, 16, 8)), "at least 16"),
        (spec(200, (128, 64, 127), (128,), bridges=[("1/128", 125)]), "common factors"),
    ],
)
def test_wrong_specs_name_the_nearest_valid_value(wrong, message):
    with pytest.raises(fbgen.InputError, match=message):
        read_spec(wrong)
