"""What the search for word lengths promises, on drawn specs of every family."""

import math
import re

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from quantizer_support import measured_snr_db, noise, quantized, ratio_db
from scipy import signal
from specs_every import FAMILIES, RATE, imported_fir_specs, imported_iir_specs

import fbgen

pytestmark = pytest.mark.slow
every_family = pytest.mark.parametrize("family", FAMILIES)


def drawn(count):
    return settings(max_examples=count, phases=[Phase.generate])


@every_family
@drawn(2)
@given(data=st.data(), widths=st.sampled_from([(26, 36), (36, 26), (32, 32), (22, 40)]))
def test_the_search_reaches_what_pinned_widths_reach(family, data, widths):
    bank = fbgen.design(data.draw(FAMILIES[family]()))
    pinned = quantized(bank, input_bits=24, data_bits=widths[0], coefficient_bits=widths[1])
    # 138.5 dB is the ceiling of 24-bit samples, which only a bank that changes nothing passes.
    reached_db = min(measured_snr_db(pinned), 138) - 1
    assert (
        measured_snr_db(quantized(bank, input_bits=24, min_snr_db=reached_db)) >= reached_db - 0.3
    )


def coefficients_db(fixed):
    """The subbands' SNR with quantized coefficients and no other rounding."""
    _, samples = noise(fixed.bank, 16, 8000)
    return ratio_db(*(np.concatenate(bank.analyze(samples)) for bank in (fixed.bank, fixed.linear)))


@every_family
@drawn(1)
@given(data=st.data())
def test_a_narrower_input_or_a_higher_target_gives_no_worse_coefficients(family, data):
    check_no_worse_coefficients(fbgen.design(data.draw(FAMILIES[family]())))


def test_a_window_that_is_tuned_to_16_bits_is_tuned_at_every_input_width():
    sections = [
        {"channels": 6, "decimation": 3, "taps": 24, "used": 2},
        {"channels": 3, "decimation": 2, "taps": 16},
    ]
    table = {"family": "oversampled", "delay": 24, "sections": sections}
    table["transition_filters"] = [{"width": "1/3", "decimation": 2}]
    check_no_worse_coefficients(fbgen.design({"name": "x", "bank": table}))


def check_no_worse_coefficients(bank):
    tables = [(24, 25), (8, 25), (24, 120)]
    plain, narrow, high = (quantized(bank, input_bits=b, min_snr_db=snr) for b, snr in tables)
    # The same budget may be shared out otherwise among the stages, which then round differently.
    assert coefficients_db(narrow) >= min(coefficients_db(plain), 100) - 4
    assert coefficients_db(high) >= max(min(coefficients_db(plain), 140), 119)
    kept_db = bank.spec.bank.min_attenuation_db or min(bank.figures.attenuation_db, 100) - 2
    assert min(fixed.figures.attenuation_db for fixed in (plain, narrow, high)) >= kept_db


@every_family
@drawn(1)
@given(data=st.data())
def test_a_refusal_claims_no_ceiling_and_its_advice_works(family, data):
    bank = fbgen.design(data.draw(FAMILIES[family]()))
    table = {"data_bits": 12, "coefficient_bits": 12, "min_snr_db": 79}
    with pytest.raises(fbgen.RequirementError) as refusal:
        quantized(bank, **table)
    message = str(refusal.value)
    assert not re.search("ceiling|out of reach", message)
    removed = re.search(r"remove fixed\.(.*?)[,;] or ", message)[1]
    unpinned = {key: value for key, value in table.items() if key not in removed}
    assert measured_snr_db(quantized(bank, **unpinned)) >= 78.7
    if less := re.search(r"ask for (\d+) dB", message):
        assert quantized(bank, **table | {"min_snr_db": int(less[1])}).min_snr_db == int(less[1])


def prototype(fixed, up, down):
    """The one filter behind a rate changer, from its responses to an impulse at each phase."""
    taps = np.zeros(2000)
    for phase in range(down):
        outputs = fixed.analyze(np.eye(1, 300 * down, phase)[0])[0]
        places = np.arange(len(outputs)) * down - phase * up + up * down
        taps[places[places < len(taps)]] = outputs[places < len(taps)]
    return taps


@drawn(8)
@given(spec=imported_fir_specs(), bits=st.sampled_from([8, 16, 24]))
def test_an_imported_filter_keeps_its_stopband_and_the_steps_of_its_input(spec, bits):
    up, down = map(int, spec["bank"]["rates"].split("/"))
    fixed = quantized(fbgen.design(spec), input_bits=bits)

    def attenuation_db(taps):
        frequencies, response = signal.freqz(taps, worN=1 << 14, fs=2)
        stopband = np.abs(response[frequencies >= 1 / max(up, down, 2)])
        return 20 * np.log10(np.abs(response).max() / stopband.max())

    designed_db = attenuation_db(spec["bank"]["analysis"][0])
    assert attenuation_db(prototype(fixed.linear, up, down)) >= min(designed_db, 100) - 3
    assert fixed.subband_scale[0] <= 1


def deviation_db(fixed, sections):
    wanted = signal.sosfreqz(sections, np.arange(10, 20001), fs=RATE)[1]
    found = np.fft.rfft(fixed.linear.analyze(np.eye(1, RATE)[0])[0])[10:20001]
    return np.abs(20 * np.log10(np.abs(found / wanted))).max()


@drawn(5)
@given(spec=imported_iir_specs(), bits=st.sampled_from([16, 8, 24]))
def test_an_imported_recursive_filter_stays_within_a_tenth_of_a_decibel(spec, bits):
    fixed = quantized(fbgen.design(spec), input_bits=bits)
    assert deviation_db(fixed, spec["bank"]["analysis"][0]["sos"]) <= 0.1


def imported(analysis, **keys):
    table = {"family": "custom", "analysis": [analysis], **keys}
    return fbgen.design({"name": "own", "sample_rate": RATE, "bank": table})


def test_the_low_end_of_an_a_weighting_is_kept():
    poles = -2 * math.pi * np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194])
    sections = signal.zpk2sos(*signal.bilinear_zpk([0] * 4, poles, 7.39e9, RATE))
    fixed = quantized(imported({"sos": sections.tolist()}, rates=1, normalize=False))
    assert deviation_db(fixed, sections) <= 0.1


def test_pins_that_cost_a_filter_its_response_get_a_warning(caplog):
    lowpass = signal.firwin(101, 0.2, window=("kaiser", 12)).tolist()
    fixed = quantized(imported(lowpass, rates=4), coefficient_bits=10)
    assert fixed.figures.attenuation_db < 80
    assert re.search(r"lowers the attenuation .* remove coefficient_bits = 10", caplog.text)
    sections = signal.butter(4, 300, "highpass", fs=RATE, output="sos")
    fixed = quantized(imported({"sos": sections.tolist()}, rates=1), coefficient_bits=9)
    assert deviation_db(fixed, sections) > 0.1
    assert re.search(r"moves the response .* remove coefficient_bits = 9", caplog.text)


def test_a_low_requirement_does_not_cost_an_imported_filter_its_stopband():
    lowpass = signal.firwin(101, 0.2, window=("kaiser", 9)).tolist()
    bank = imported(lowpass, rates=4, transition=0.1, min_attenuation_db=40)
    assert bank.figures.attenuation_db > 85
    assert quantized(bank, input_bits=8).figures.attenuation_db >= bank.figures.attenuation_db - 3


def crossover(*edges, **tables):
    table = {"family": "crossover", "edges": [f"{edge} Hz" for edge in edges]}
    return fbgen.design({"name": "ways", "sample_rate": RATE, "bank": table, **tables})


def test_a_16_bit_crossover_keeps_the_default_snr_in_32_bit_arithmetic(caplog):
    fixed = quantized(crossover(120, 500, 3000))
    assert fixed.min_snr_db == 80
    assert measured_snr_db(fixed) >= 79.5
    assert max(max(each.bits, each.coefficient_bits) for each in fixed.analysis.stages) <= 32
    assert not caplog.text


def test_long_pinned_words_do_not_spoil_the_feedback_of_a_16_bit_equaliser():
    bank = crossover(177, 707, 2828, gains={"max_db": 12})
    fixed = quantized(bank, data_bits=32, subband_bits=32, coefficient_bits=32)
    assert measured_snr_db(fixed) >= 85


def test_a_lowered_default_is_a_warning_whose_figure_can_be_asked_for(caplog):
    bank = crossover(400)
    lowered = quantized(bank, input_bits=32)
    figure = float(re.search(r"of 176 dB is lowered .*min_snr_db = ([\d.]+)\.", caplog.text)[1])
    assert lowered.min_snr_db == figure <= measured_snr_db(lowered) + 0.5
    caplog.clear()
    assert quantized(bank, input_bits=32, min_snr_db=figure).min_snr_db == figure
    assert not caplog.text


def test_a_default_that_the_output_lowers_names_the_ceiling(caplog):
    table = {"family": "channelizer", "channels": 4, "sides": "synthesis"}
    quantized(fbgen.design({"name": "combiner", "bank": table}), input_bits=12)
    # The output of synthesis alone is tested at a quarter of the range: 6.02 * (12 - 2) dB.
    assert re.search(r"is lowered .* ceiling of 60\.[12] dB .* input_bits = 12", caplog.text)


def test_pins_that_leave_a_bank_noisy_get_a_warning_unless_that_is_asked_for(caplog):
    table = {"family": "stft", "size": 32, "hop": 16, "window": "sqrt-hann"}
    bank = fbgen.design({"name": "short", "bank": table})
    fixed = quantized(bank, data_bits=10)
    figure = float(re.search(r"The bank has an SNR of only ([\d.]+) dB", caplog.text)[1])
    assert figure == pytest.approx(measured_snr_db(fixed), abs=0.5)
    caplog.clear()
    quantized(bank, data_bits=10, min_snr_db=figure - 1)
    assert not caplog.text
