import logging
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal
from support import example_bank

import fbgen
from fbgen import designfile
from fbgen.bank import window_figures
from fbgen.families.stft import bank_of
from fbgen.families.stft.aliasing import Aliasing
from fbgen.families.stft.conditions import Framing
from fbgen.families.stft.figures import predicted_figures
from fbgen.families.stft.windows import normalised
from fbgen.optimize.hessians import SparseSum
from fbgen.spec.load import read_spec


def spec(size, hop, **keys):
    return {"name": "x", "bank": {"family": "stft", "size": size, "hop": hop, **keys}}


def design(size, hop, **keys):
    return fbgen.design(spec(size, hop, **keys))


def noise(length):
    return np.random.default_rng(1).normal(size=length)


def frames(samples, taps, hop):
    """The last `taps` samples at the end of each hop."""
    return np.lib.stride_tricks.sliding_window_view(np.r_[np.zeros(taps - hop), samples], taps)[
        ::hop
    ]


def round_trip_error(bank):
    samples = noise(bank.period * (3 * bank.delay // bank.period + 6))
    output = bank.synthesize(bank.analyze(samples))
    return np.abs(output - np.r_[np.zeros(bank.offset), samples][: len(samples)]).max()


def mauler_martin(size, hop):
    """The usual low-delay pair: a long rise and a short fall, and a synthesis window over the last two hops."""
    long, short = signal.get_window("hann", 2 * (size - hop)), signal.get_window("hann", 2 * hop)
    analysis = np.sqrt(np.r_[long[: size - hop], short[hop:]])
    return analysis, np.r_[np.zeros(size - 2 * hop), short / analysis[-2 * hop :]]


@pytest.mark.parametrize(
    ("size", "hop", "taps", "delay"),
    [(2, 1, 2, 1), (8, 3, 21, 9), (30, 7, 19, 18), (48, 48, 48, 47)],
)
def test_graphs_match_the_textbook_form(size, hop, taps, delay):
    windows = noise(2 * taps).reshape(2, taps)
    bank = bank_of(read_spec(spec(size, hop, taps=taps, delay=delay)), windows)
    samples, lags = noise(12 * hop), np.arange(taps)
    subbands, output = bank.analyze(samples), np.zeros(len(samples))
    for index, band in enumerate(subbands):
        omega, real = 2 * np.pi * index / size, index in (0, size // 2)
        assert np.iscomplexobj(band) != real
        analysis = windows[0] * np.exp(1j * omega * (lags - (taps - 1)))
        synthesis = windows[1] * np.exp(1j * omega * (lags - (delay - (taps - 1))))
        assert np.allclose(band, np.convolve(samples, analysis)[hop - 1 : len(samples) : hop])
        output += (1 if real else 2) * signal.upfirdn(synthesis, band, hop).real[: len(samples)]
    assert np.allclose(bank.synthesize(subbands), output)


@pytest.mark.parametrize(
    ("size", "hop", "name", "window"),
    [
        (96, 24, "hann", signal.get_window("hann", 96)),
        (20, 10, "sqrt-hann", np.sqrt(signal.get_window("hann", 20))),
        (16, 5, "sine", signal.windows.cosine(16)),
        (16, 4, ["kaiser", 6], signal.get_window(("kaiser", 6), 16)),
        (8, 2, [1, 3, 5, 7, 9, 8, 6, 2], np.array([1, 3, 5, 7, 9, 8, 6, 2])),
    ],
)
@pytest.mark.slow
def test_bins_are_numpys_and_the_round_trip_is_exact(size, hop, name, window):
    bank, samples = design(size, hop, window=name), noise(10 * hop)
    expected = np.fft.rfft(window * frames(samples, size, hop)) / window.sum()
    assert np.allclose(np.transpose(bank.analyze(samples)), expected, atol=1e-13)
    assert bank.offset == size - hop
    assert round_trip_error(bank) < 1e-12


@pytest.mark.slow
def test_a_window_from_a_file_sets_the_taps_and_survives_the_design_file(tmp_path):
    window, path = signal.get_window("hamming", 12), tmp_path / "window.txt"
    np.savetxt(path, window)
    bank, samples = design(16, 4, window=str(path)), noise(40)
    assert np.allclose(
        np.transpose(bank.analyze(samples)),
        np.fft.rfft(window * frames(samples, 12, 4), 16) / window.sum(),
    )
    (tmp_path / "x.json").write_text(designfile.dumps(fbgen.quantize(bank)))
    path.unlink()
    assert np.array_equal(designfile.load(tmp_path / "x.json").spec.bank.window, window)


@pytest.mark.slow
def test_half_a_window_is_refused_unless_it_is_meant():
    half = signal.windows.cosine(16)[:8]
    with pytest.raises(fbgen.InputError, match="half of a"):
        design(16, 4, window=half)
    assert design(16, 4, window=half, as_given=True).delay == 7


def test_a_low_delay_pair_is_taken_with_or_without_its_leading_zeros():
    analysis, synthesis = mauler_martin(32, 4)
    for written in (synthesis, synthesis[-8:]):
        bank = design(32, 4, delay=7, window=analysis, synthesis_window=written)
        assert bank.offset == 4
        assert round_trip_error(bank) < 1e-12


def test_a_rounded_pair_is_corrected_and_a_wrong_one_refused():
    rounded = np.round(32767 * signal.windows.cosine(32))
    bank = design(32, 16, window=rounded, synthesis_window=rounded)
    assert round_trip_error(bank) < 1e-12
    assert any("corrected" in note for note in bank.notes)
    with pytest.raises(fbgen.InputError, match="Remove synthesis_window"):
        design(32, 16, window="hann", synthesis_window="hann")
    assert round_trip_error(design(32, 16, window="hann")) < 1e-12
    assert (
        round_trip_error(
            design(32, 16, window="hann", synthesis_window="hann", reconstruction="near")
        )
        > 0.1
    )


def test_a_window_with_no_inverse_serves_analysis_alone():
    with pytest.raises(fbgen.InputError, match="smaller hop"):
        design(16, 16, window="hann")
    assert design(16, 16, window="hann", sides="analysis").synthesis is None


def test_the_synthesis_window_is_the_least_squares_partner():
    """Against the same problem solved with dense matrices, from its definition."""
    size, hop = 16, 4
    analysis = signal.windows.cosine(size)
    phases = np.array(
        [
            linalg.convolution_matrix(analysis * (np.arange(size) % hop == p), size)
            for p in range(hop)
        ]
    )
    spread, conditions = (phases - phases.mean(axis=0)).reshape(-1, size), phases[:, size - 1]
    through = np.linalg.solve(spread.T @ spread, conditions.T)
    synthesis = through @ np.linalg.solve(conditions @ through, np.ones(hop))
    expected = design(size, hop, window="sine", synthesis_window=synthesis).figures.edited_snr_db
    assert design(size, hop, window="sine").figures.edited_snr_db == pytest.approx(
        expected, abs=0.05
    )
    assert design(size, hop, synthesis_window="sine").figures.edited_snr_db == pytest.approx(
        expected, abs=0.05
    )


def test_predicted_figures_are_the_measured_ones():
    framing = Framing(16, 6, 40, 29)
    windows = normalised(framing, signal.firwin(40, 0.08) + 0.003 * noise(80).reshape(2, 40))
    figures = bank_of(read_spec(spec(16, 6, taps=40, delay=29)), windows).figures
    predicted, trip = predicted_figures(framing, windows * [[1], [16]]), figures.round_trip
    measured = trip.snr_db, trip.error, trip.ripple, trip.alias, figures.worst_gain
    measured += figures.attenuation_db, figures.passband_ripple_db
    assert list(predicted.values()) == pytest.approx(measured, rel=0.01, abs=1e-3)


def test_the_hessian_is_that_of_the_alias_terms():
    taps, hop = 7, 3
    windows, model = noise(2 * taps).reshape(2, taps), Aliasing(Framing(8, hop, taps, 6))

    def terms(flat):
        phases = np.array(
            [
                np.convolve(flat[:taps] * (np.arange(taps) % hop == p), flat[taps:])
                for p in range(hop)
            ]
        )
        return (phases - phases.mean(axis=0)).ravel()

    here = terms(windows.ravel())
    jacobian = np.transpose([terms(windows.ravel() + step) - here for step in np.eye(2 * taps)])
    rows, core = model.low_rank_hessian(windows)
    assert model.energy(windows) == pytest.approx(here @ here)
    assert np.allclose(model.gradient(windows, windows), here @ jacobian)
    assert np.allclose(model.sparse_hessian(windows) + rows.T @ core @ rows, jacobian.T @ jacobian)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "documented_db"),
    [
        ({"hop": 32, "window": "sine", "synthesis_window": "sine"}, 18.3),
        ({"hop": 32}, 19.9),
        ({"hop": 32, "taps": 192}, 54.2),
        ({"hop": 16, "window": "sine", "synthesis_window": "sine"}, 32.9),
        ({"hop": 16, "window": "sine"}, 35.6),
        ({"hop": 16}, 55.0),
        ({"hop": 16, "taps": 128, "delay": 63}, 63.9),
    ],
)
def test_documented_edited_snr(keys, documented_db):
    figures = design(64, **keys).figures
    assert figures.edited_snr_db == pytest.approx(documented_db, abs=1)
    assert figures.worst_gain < 1.04


@pytest.mark.slow
def test_examples():
    aid, denoiser = example_bank("stft_aid"), example_bank("stft_denoiser")
    assert (aid.offset, len(aid.bands), denoiser.offset, len(denoiser.bands)) == (80, 33, 160, 161)
    assert aid.figures.edited_snr_db == pytest.approx(74.7, abs=1)
    assert max(round_trip_error(aid), round_trip_error(denoiser)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "hop", "taps"), [(480, 160, 480), (160, 67, 320), (1024, 256, 1024)]
)
def test_large_and_uneven_sizes_are_exact(size, hop, taps):
    assert (
        round_trip_error(fbgen.families.stft.design(read_spec(spec(size, hop, taps=taps)))) < 1e-11
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"hop": 4, "taps": 24, "min_attenuation_db": 55},
        {"hop": 4, "taps": 32, "delay": 15, "max_gain": 1.01},
        {"hop": 4, "taps": 32, "delay": 15, "min_edited_snr_db": 70},
        {"hop": 12, "taps": 24, "max_passband_ripple_db": 0.3},
        {"hop": 8, "taps": 24, "reconstruction": "near", "max_alias": 1e-5},
    ],
)
def test_bounds_that_the_default_windows_miss_are_met(keys):
    """`design` raises if one is not."""
    *_, key = keys
    free = design(16, **{name: value for name, value in keys.items() if name != key})
    bounded = design(16, **keys)
    checks = fbgen.bank.requirements.checks
    assert all(check.passed for check in checks(bounded))
    assert not all(check.passed for check in checks(bounded, free.figures))


@st.composite
def lengths(draw):
    size = 2 * draw(st.integers(2, 10))
    hop = draw(st.integers(1, size))
    taps = draw(st.integers(hop, 3 * size))
    return size, hop, taps, draw(st.integers(hop - 1, taps - 1))


@pytest.mark.slow
@settings(max_examples=6)
@given(lengths())
def test_any_lengths_are_exact_and_no_worse_than_the_textbook(drawn):
    size, hop, taps, delay = drawn
    bank = design(size, hop, taps=taps, delay=delay)
    assert round_trip_error(bank) < 1e-11
    assert bank.offset == delay - hop + 1
    assert bank.figures.worst_gain < 1.05
    textbook = design(
        size, hop, taps=min(size, delay + 1), window="sine", max_gain=1.04, reconstruction="near"
    )
    if textbook.figures.round_trip.snr_db > 50:
        assert bank.figures.edited_snr_db > min(textbook.figures.edited_snr_db, 120) - 0.5


@pytest.mark.slow
def test_a_poor_window_for_the_delay_warns_of_its_gain(caplog):
    with caplog.at_level(logging.WARNING):
        bank = design(16, 4, window="hann", delay=7)
    assert bank.figures.edited_snr_db > 25
    assert "worst gain" in caplog.text
    assert "remove `window`" in caplog.text


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (spec(63, 16), "use 62 or 64"),
        (spec(64, 65), "the most is 64"),
        (spec(64, 16, taps=8), "at least 16"),
        (spec(64, 16, delay=95), "use 96 taps"),
        (spec(64, 16, delay=10), "the least is 15"),
        (spec(64, 16, window="hanning2"), '"sqrt-hann"'),
        (spec(64, 16, window="kaiser"), "parameters"),
        (spec(64, 16, window="missing.txt"), "missing.txt"),
        (spec(4, 2, taps=4, window=[1, 2, 1]), "set it to 3"),
        (spec(4, 2, window=[1, -1, 1, -1]), "no lowpass"),
    ],
)
def test_wrong_specs_name_the_way_out(wrong, message):
    with pytest.raises(fbgen.InputError, match=message):
        read_spec(wrong)


def test_the_vorbis_window_is_the_codecs_and_undoes_itself_at_half_overlap():
    bank = design(32, 16, window="vorbis", synthesis_window="vorbis")
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(32) + 0.5) / 32) ** 2)
    samples = noise(160)
    expected = np.fft.rfft(frames(samples, 32, 16) * window) / window.sum()
    assert np.transpose(bank.analyze(samples)) == pytest.approx(expected, abs=1e-12)
    assert round_trip_error(bank) < 1e-12
    assert not bank.notes


@pytest.mark.filterwarnings("ignore:NOLA")  # of the signal's first sample, which is not compared
@pytest.mark.parametrize(
    ("size", "hop", "taps", "name"),
    [(64, 16, 64, "hann"), (64, 20, 50, "hamming"), (40, 20, 40, "hann"), (32, 7, 32, "blackman")],
)
@pytest.mark.slow
def test_the_dual_window_inverts_masked_bands_as_scipy_does(size, hop, taps, name):
    bank = design(size, hop, taps=taps, window=name, synthesis_window="dual")
    bands = np.array(bank.analyze(noise(40 * hop)))
    masked = bands * np.random.default_rng(2).uniform(size=bands.shape)
    ours = bank.synthesize(
        [band if own.complex else band.real for band, own in zip(masked, bank.bands, strict=True)]
    )
    _, theirs = signal.istft(
        masked, window=name, nperseg=taps, noverlap=taps - hop, nfft=size, boundary=False
    )
    assert ours[taps:] == pytest.approx(theirs[taps : len(ours)], abs=1e-10)
    assert bank.exact


@pytest.mark.parametrize("keys", [{"delay": 15}, {"taps": 64}])
@pytest.mark.slow
def test_the_dual_also_reconstructs_at_a_short_delay_and_with_a_long_window(keys):
    bank = design(32, 4, window="hamming", synthesis_window="dual", **keys)
    assert round_trip_error(bank) < 1e-11
    assert designfile.loads(designfile.dumps(fbgen.quantize(bank))).spec == bank.spec


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"synthesis_window": "dual"}, "needs a window"),
        ({"window": "dual"}, "is a synthesis_window"),
        ({"window": "hann", "synthesis_window": "dual"}, "use a smaller hop"),
    ],
)
def test_a_dual_that_cannot_be_is_refused(keys, message):
    with pytest.raises(fbgen.InputError, match=message):
        design(16, 16, **keys)


@pytest.mark.slow
def test_a_low_delay_pair_without_its_delay_is_told_which_to_set():
    analysis, synthesis = mauler_martin(64, 4)
    padded = design(64, 4, window=analysis, synthesis_window=synthesis)
    assert any("set delay = 7 " in text for text in padded.warnings)
    with pytest.raises(fbgen.InputError, match=r"set delay = 7$"):
        design(64, 4, window=analysis, synthesis_window=synthesis[-8:])
    for window in (synthesis, synthesis[-8:]):
        bank = design(64, 4, window=analysis, synthesis_window=window, delay=7)
        assert round_trip_error(bank) < 1e-12
        assert not bank.warnings


@pytest.mark.parametrize("sides", ["both", "synthesis"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [("boxcar", (13.3, 1.0, 3.92)), ("hann", (31.5, 1.5, 1.42)), ("blackman", (58.1, 1.73, 1.10))],
)
@pytest.mark.slow
def test_window_figures_are_the_textbook_ones(name, expected, sides):
    bank = design(64, 8, window=name, synthesis_window=name, sides=sides)
    assert astuple(window_figures.of_bank(bank)) == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_a_stopband_of_many_points_is_not_solved_as_a_term_of_low_rank(monkeypatch):
    """Woodbury's own system would be larger than the whole, and many times slower to solve."""
    shapes, solver = [], SparseSum.solver

    def watched(total, ridge):
        shapes.append(total.rows.shape)
        return solver(total, ridge)

    monkeypatch.setattr(SparseSum, "solver", watched)
    assert design(176, 44, min_attenuation_db=35).figures.attenuation_db > 35
    assert all(rank < unknowns for rank, unknowns in shapes)
