"""Chains in `custom`, `crossover` and `octave`, against the same filters run one after the other by SciPy."""

import logging

import numpy as np
import pytest
from chain_support import RATE, chains, cookbook, through
from hypothesis import given, settings
from hypothesis import strategies as st
from import_support import NOISE
from scipy import signal

import fbgen
from fbgen.bank import advice
from fbgen.quantizer.evidence import evidence
from fbgen.report.chain_chart import chain_figure
from fbgen.report.data import design_data
from fbgen.spec.load import read_spec, spec_data

PEAK = {"type": "peak", "frequency": "1000 Hz", "q": 2.0, "gain_db": 6.0}
HIGHPASS = {"type": "highpass", "frequency": "200 Hz", "shape": "butterworth", "order": 3}
PAD = {"type": "gain", "gain_db": -8.0}
LATE = {"type": "delay", "samples": 30}
SPEAKER = {"edges": ["2 kHz"], "before": [HIGHPASS, PEAK], "outputs": [[], [PAD, LATE]]}

# Table 3 of IEC 61672-1:2013, at 1 kHz times 10^(n / 10) for n from -20 to 13.
A_DB = [-70.4, -63.4, -56.7, -50.5, -44.7, -39.4, -34.6, -30.2, -26.2, -22.5, -19.1, -16.1, -13.4, -10.9, -8.6, -6.6,
        -4.8, -3.2, -1.9, -0.8, 0, 0.6, 1, 1.2, 1.3, 1.2, 1, 0.5, -0.1, -1.1, -2.5, -4.3, -6.6, -9.3]  # fmt: skip
C_DB = [-14.3, -11.2, -8.5, -6.2, -4.4, -3, -2, -1.3, -0.8, -0.5, -0.3, -0.2, -0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0, -0.1,
        -0.2, -0.3, -0.5, -0.8, -1.3, -2, -3, -4.4, -6.2, -8.5, -11.2]  # fmt: skip
THIRDS = 1000 * 10 ** (np.arange(-20, 14) / 10)
# No limit of class 1 is tighter than 0.7 dB. This allows for the table's rounding, the fit and the coefficients.
WEIGHTING_DB = 0.25


def design(family, rate=RATE, fixed=None, **keys):
    bank = {"family": family, **keys}
    return fbgen.design({"name": "chained", "sample_rate": rate, "bank": bank, "fixed": fixed})


def lone(chain, rate=RATE, fixed=None):
    return design("custom", rate, fixed, analysis=[{"chain": chain}])


def gains_db(bank, hertz, rate=RATE):
    taps = bank.analyze(np.eye(1, 1 << 15)[0])[0]
    return 20 * np.log10(np.abs(signal.freqz(taps, worN=np.array(hertz, float), fs=rate)[1]))


@settings(max_examples=20)
@given(chains(most=5))
@pytest.mark.slow
def test_a_drawn_chain_is_its_filters_in_series_and_is_stored_whole(chain):
    bank = lone(chain)
    np.testing.assert_allclose(bank.analyze(NOISE)[0], through(chain, NOISE), atol=1e-9)
    stored = read_spec(spec_data(bank.spec))
    assert stored == bank.spec
    assert not advice.warnings(bank)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    chains(),
    st.lists(chains(most=2), min_size=3, max_size=3),
    st.sampled_from([{"order": 3}, {"order": 4}, {"kind": "fir", "delay": 150}]),
)
def test_a_drawn_crossover_runs_its_chains_around_the_split_without_a_warning(
    before, outputs, keys
):
    keys = {"edges": ["1 kHz", "4 kHz"], **keys}
    bank = design("crossover", before=before, outputs=outputs, **keys)
    split = design("crossover", **keys).analyze(through(before, NOISE))
    expected = list(map(through, outputs, split))
    np.testing.assert_allclose(bands := bank.analyze(NOISE), expected, atol=1e-9)
    np.testing.assert_allclose(bank.synthesize(bands), sum(expected), atol=1e-9)
    assert not advice.warnings(bank)


@pytest.mark.slow
@settings(max_examples=5)
@given(chains(), chains(most=2), chains(most=2), st.sampled_from([16, 24]))
def test_a_drawn_crossover_keeps_each_output_clean_in_integers(before, low, high, bits):
    keys = {"edges": ["2 kHz"], "before": before, "outputs": [low, high], "sides": "analysis"}
    bank = design("crossover", fixed={"input_bits": bits}, **keys)
    fixed, pcm = fbgen.quantize(bank), np.rint(NOISE * 2 ** (bits - 4))
    for words, scale, exact in zip(
        fixed.analyze(pcm), fixed.subband_scale, bank.analyze(pcm), strict=True
    ):
        assert np.std(words * scale - exact) < 10 ** (-(6 * bits - 24) / 20) * np.std(exact)


def test_a_chain_keeps_its_level_beside_filters_that_are_normalised_and_at_a_lower_rate():
    lowpass = [
        {"type": "lowpass", "frequency": "4000 Hz", "shape": "bessel", "order": 8},
        PAD,
        LATE,
    ]
    taps = signal.firwin(63, 0.25, pass_zero=False)
    bank = design("custom", analysis=[{"chain": lowpass}, 1024 * taps], rates=[4, 1], edges=[0.25])
    low, high = bank.analyze(NOISE)
    np.testing.assert_allclose(low, through(lowpass, NOISE)[3::4], atol=1e-9)
    np.testing.assert_allclose(high, signal.lfilter(taps, 1, NOISE), atol=1e-9)
    both = design("custom", analysis=[{"chain": [PEAK]}], synthesis=[{"chain": [PAD]}], rates=1)
    output = both.synthesize(both.analyze(NOISE))
    np.testing.assert_allclose(output, through([PEAK, PAD], NOISE), atol=1e-9)
    assert not advice.warnings(both)


def test_widths_as_the_cookbook_gives_them():
    """A bandwidth lies between the points of half the decibels, and a slope of 1 is a Q of 0.707."""
    wide = lone([{"type": "peak", "frequency": "1 kHz", "gain_db": 12, "bandwidth": 2}])
    assert gains_db(wide, [500, 1000, 2000]) == pytest.approx([6, 12, 6], abs=0.03)
    shelf = {"type": "high-shelf", "frequency": "3000 Hz", "gain_db": -5}
    expected = through([shelf | {"q": 0.5**0.5}], NOISE)
    for step in shelf, shelf | {"slope": 1}:
        np.testing.assert_allclose(lone([step]).analyze(NOISE)[0], expected, atol=1e-9)
    for kind in "lowpass", "highpass", "bandpass":
        [band] = lone([{"type": kind, "frequency": "900 Hz", "q": 3}]).analyze(NOISE)
        np.testing.assert_allclose(band, signal.sosfilt(cookbook(kind, 900, 3), NOISE), atol=1e-9)


def test_delays_and_inversions_cost_no_product():
    plain = design("crossover", edges=["2 kHz"])
    outputs = [[{"type": "delay", "time": "0.26 ms"}], [LATE, {"type": "invert"}]]
    late = design("crossover", edges=["2 kHz"], before=[LATE], outputs=outputs)
    assert late.analysis.products == plain.analysis.products
    assert late.delay == 30 + 12
    assert late.notes == ("bank.outputs[0][0]: a delay of 12.48 samples is rounded to 12.",)
    assert lone([LATE]).analysis.products == 0


@pytest.mark.slow
@pytest.mark.parametrize(("curve", "table"), [("a", A_DB), ("c", C_DB)], ids="AC")
@pytest.mark.parametrize(("rate", "bits"), [(44100, 16), (48000, 24), (96000, 16)])
def test_weightings_meet_class_1_in_integers(curve, table, rate, bits):
    """All the table's tones at once, each measured in its own bin after the filter has settled."""
    fixed = fbgen.quantize(lone([{"type": f"{curve}-weighting"}], rate, {"input_bits": bits}))
    size = 2 * rate
    bins, spectrum = np.rint(2 * THIRDS).astype(int), np.zeros(rate + 1, complex)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
    tones = np.fft.irfft(spectrum)
    pcm = np.rint(tones / np.abs(tones).max() * 0.9 * 2 ** (bits - 1))
    output = fixed.analyze(np.r_[pcm[-rate // 4 :], pcm])[0][-size:] * fixed.subband_scale[0]
    measured = 20 * np.log10(np.abs(np.fft.rfft(output) / np.fft.rfft(pcm))[bins])
    expected = np.interp(np.log(bins / 2), np.log(THIRDS), table)
    # Under 20 Hz the weighted tones are near a step of 16 bits, and class 1 allows 2 dB or more.
    np.testing.assert_allclose(measured[:3], expected[:3], atol=1)
    np.testing.assert_allclose(measured[3:], expected[3:], atol=WEIGHTING_DB)


@pytest.mark.slow
def test_a_weighted_analyser_reads_the_weighting_and_its_own_bands_meet_class_1():
    keys = {"fraction": 1, "low": "125 Hz", "high": "16 kHz", "before": [{"type": "a-weighting"}]}
    fixed = fbgen.quantize(design("octave", 44100, **keys))
    for band, third in (0, 11), (3, 20), (7, 32):
        tone = np.rint(20000 * np.sin(2 * np.pi * THIRDS[third] / 44100 * np.arange(1 << 15)))
        words = fixed.analyze(tone)[band] * fixed.subband_scale[band]
        power = np.average(words**2, weights=np.hanning(len(words)))
        assert 10 * np.log10(2 * power / 20000**2) == pytest.approx(A_DB[third], abs=WEIGHTING_DB)


@pytest.mark.slow
def test_a_shaped_sum_is_drawn_and_stored_and_draws_no_warning(tmp_path, caplog):
    with caplog.at_level(logging.WARNING, "fbgen"):
        fixed = fbgen.quantize(design("crossover", **SPEAKER))
    assert not caplog.messages
    fbgen.save(fixed, tmp_path / "speaker.json")
    loaded = fbgen.load(tmp_path / "speaker.json")
    assert loaded.spec == fixed.spec and loaded.figures.end_to_end_snr_db > 78
    assert loaded.linear.figures.round_trip.error < 1e-3
    data = design_data(loaded, evidence(loaded))
    assert data["quantized"]["passband_ripple_db"] is data["bands"][0]["passband_ripple_db"] is None

    gain, delay = chain_figure(loaded).axes
    bands = fixed.bank.analyze(np.eye(1, 1 << 14)[0])
    assert [line.get_label() for line in gain.lines] == ["Output 0", "Output 1", "Sum"]
    for line, taps in zip(gain.lines, [*bands, sum(bands)], strict=True):
        hertz, shown = line.get_data()
        expected = 20 * np.log10(np.abs(signal.freqz(taps, worN=hertz, fs=RATE)[1]) + 1e-20)
        np.testing.assert_allclose(shown[expected > -40], expected[expected > -40], atol=0.1)
    hertz, milliseconds = (values[400::50] for values in delay.lines[0].get_data())
    samples = signal.group_delay((sum(bands), 1), hertz, fs=RATE)[1]
    np.testing.assert_allclose(milliseconds, samples / 48, atol=0.02)


@pytest.mark.parametrize(
    ("chain", "reason"),
    [
        (
            [{"type": "lowshelf"}],
            'step 0: type = "lowshelf" is not known; did you mean "low-shelf"',
        ),
        ([PAD, PEAK | {"gain": 3}], "step 1: gain is not a known key; did you mean gain_db"),
        ([PEAK | {"frequency": 1000}], 'such as "300 Hz"'),
        ([PEAK | {"frequency": "30 kHz"}], "Nyquist"),
        ([PEAK | {"q": None}], "`q` or `bandwidth`"),
        ([PEAK | {"frequency": 1e-12}], "ring for ever"),
        ([PEAK | {"type": "low-shelf", "slope": 1}], "not both"),
        ([PEAK | {"type": "low-shelf", "q": None, "slope": 50}], "lower `slope`"),
        ([HIGHPASS | {"shape": "linkwitz-riley"}], "the next is 4"),
        ([HIGHPASS | {"order": 9}], "the most is 8"),
        ([HIGHPASS | {"q": 1}], "remove it"),
        ([{"type": "delay"}], "either `samples`"),
        ([{"type": "delay", "time": 0.001}], "is no time"),
        ([{"type": "delay", "time": "1 s"}], "at most 32767"),
        ([{"type": "delay", "samples": 20000}] * 2, "add up"),
        ([PEAK] * 65, "the most is 64"),
        ([{"type": "gain", "gain_db": -194}], "at most -194 dB"),
        ([{"taps": [8192, 16384, 8192]}], r"at most \+90 dB.*never normalised"),
        ([{"frequency": "1 kHz"}], "give a table with a `type`"),
        ("eq.txt", "give an array"),
    ],
)
def test_wrong_chains_are_refused_with_the_way_out(chain, reason):
    with pytest.raises(fbgen.InputError, match=reason):
        lone(chain)


def test_chains_that_lack_what_they_need():
    for chain in [{"type": "a-weighting"}], [{"type": "delay", "time": "1 ms"}]:
        with pytest.raises(fbgen.InputError, match="sample_rate"):
            lone(chain, rate=None)
    with pytest.raises(fbgen.InputError, match="put each named filter in a chain"):
        design("custom", analysis=[PEAK])
    with pytest.raises(fbgen.InputError, match="a chain for each band"):
        design("crossover", edges=["2 kHz"], outputs=[PAD, PAD])
