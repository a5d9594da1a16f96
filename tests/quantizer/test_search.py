"""Word lengths, coefficient tuning and refusals, measured from outside."""

from dataclasses import replace

import numpy as np
import pytest
from random_banks import random_fixed
from scipy import signal
from support import example_bank, example_fixed

import fbgen
from fbgen.quantizer.evidence import evidence
from fbgen.quantizer.search import Search
from fbgen.spec.tables import FixedTable


def quantized(name, requirements=None, **fixed):
    """An example with another `[fixed]` table and only the given requirements of `[bank]`."""
    return fbgen.quantize(changed(name, requirements, **fixed))


def changed(name, requirements=None, **fixed):
    bank = example_bank(name)
    table = bank.spec.bank.model_copy(
        update={"min_reconstruction_snr_db": None, **(requirements or {})}
    )
    return replace(
        bank, spec=bank.spec.model_copy(update={"bank": table, "fixed": FixedTable(**fixed)})
    )


def measured_snr_db(fixed):
    half = 2 ** (fixed.input_bits - 2)
    pcm = np.random.default_rng(7).integers(-half, half, 4000 * fixed.period)
    words, exact = fixed.analyze(pcm), fixed.bank.analyze(pcm)
    scaled = np.concatenate(
        [band * scale for band, scale in zip(words, fixed.subband_scale, strict=True)]
    )
    pairs = (scaled, np.concatenate(exact)), (fixed.synthesize(words), fixed.bank.synthesize(exact))
    return min(10 * np.log10(np.sum(true**2) / np.sum((got - true) ** 2)) for got, true in pairs)


def test_cosine8_keeps_70_db_in_16_bits():
    fixed = example_fixed("cosine8")
    assert measured_snr_db(fixed) >= 70
    for graph in fixed.graphs.values():
        assert max(graph.widths) == 16
        assert all(
            stage.coefficient_bits <= 16 and stage.accumulator_bits <= 32 for stage in graph.stages
        )


@pytest.mark.slow
@pytest.mark.parametrize("favour", ["c", "fpga"])
@pytest.mark.parametrize(
    ("bits", "target", "rounding", "spare_db"),
    [
        (8, 35, "nearest", 3),
        # The stopband keeps the coefficients long, so the noise is that of two equal roundings.
        # One bit less in either would add 4 dB, and the search keeps a margin of 0.25 dB.
        (16, 50, "even", 4.25),
        (16, 78, "floor", 3),
        (16, 88, "nearest", 3),
        (32, 150, "nearest", 3),
    ],
)
def test_the_asked_snr_is_met_without_waste(bits, target, rounding, spare_db, favour):
    fixed = quantized(
        "cosine8", input_bits=bits, min_snr_db=target, rounding=rounding, favour=favour
    )
    assert target <= measured_snr_db(fixed) <= target + spare_db


@pytest.mark.slow
def test_each_target_gets_the_words_that_its_hardware_has():
    for_c = quantized("cosine8", min_snr_db=70, favour="c")
    assert max(width for graph in for_c.graphs.values() for width in graph.widths) <= 16
    for graph in quantized("cosine8", min_snr_db=82, favour="fpga").graphs.values():
        assert max(*graph.widths, *(stage.coefficient_bits for stage in graph.stages)) <= 18


@pytest.mark.slow
def test_attenuation_is_required_of_the_quantized_coefficients():
    fixed = quantized("cosine8", {"min_attenuation_db": 70}, min_snr_db=40)
    assert fixed.linear.figures.attenuation_db >= 70
    with pytest.raises(
        fbgen.RequirementError,
        match=r"min_attenuation_db = 70 is missed by .* remove fixed.coefficient_bits = 9",
    ):
        quantized("cosine8", {"min_attenuation_db": 70}, coefficient_bits=9)


@pytest.mark.slow
def test_tuned_coefficients_beat_rounded_ones():
    bank = changed("cosine8", coefficient_bits=10, data_bits=24)
    plain, fixed = Search.of(bank).finest, fbgen.quantize(bank)
    assert all(stage.coefficient_bits <= 10 for stage in fixed.analysis.stages)
    assert fixed.linear.figures.attenuation_db >= plain.figures.attenuation_db + 2


def stopband_db(taps, edge):
    frequencies, response = signal.freqz(taps, worN=8192, fs=2)
    return 20 * np.log10(np.abs(response).max() / np.abs(response[frequencies >= edge]).max())


@pytest.mark.slow
@pytest.mark.parametrize("bits", [12, 14])
@pytest.mark.parametrize(("length", "cutoff", "beta"), [(48, 0.5, 7), (63, 0.52, 10)])
def test_short_coefficients_do_as_well_as_rounded_ones_with_a_bit_more(length, cutoff, beta, bits):
    taps = signal.firwin(length, cutoff, window=("kaiser", beta))
    table = {
        "family": "custom",
        "analysis": [taps, taps * (-1) ** np.arange(length)],
        "transition": 0.12,
    }
    fixed = fbgen.quantize(
        fbgen.design({"name": "pair", "bank": table, "fixed": {"coefficient_bits": bits}})
    )
    assert max(stage.coefficient_bits for stage in fixed.analysis.stages) <= bits
    impulses = 32767 * np.eye(2, 80, dtype=int)
    ours = np.column_stack([fixed.analyze(pcm)[0] for pcm in impulses[::-1]]).ravel()
    rounded = np.rint(np.ldexp(taps, bits - np.frexp(taps.max())[1]))
    assert stopband_db(ours, 0.62) >= stopband_db(rounded, 0.62)


@pytest.mark.slow
def test_gains_between_stages_leave_the_scale_and_the_prediction_right():
    fixed = quantized("cosine8", coefficient_bits=10)
    assert "Stages carry gains" in fixed.notes[0]
    assert abs(evidence(fixed).predicted.worst_db - measured_snr_db(fixed)) <= 1
    assert measured_snr_db(fixed) >= 6.02 * 10 - 12


@pytest.mark.slow
def test_pinned_subbands_keep_a_binary_scale():
    fixed = quantized("cosine8", coefficient_bits=10, subband_bits=16)
    assert np.all(np.frexp(fixed.subband_scale)[0] == 0.5)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"min_snr_db": 100}, "ceiling of 90.3 dB that rounding the output to input_bits = 16"),
        (
            {"min_snr_db": 80, "subband_bits": 12},
            r"the rounding of analysis .* to 12 bits.*remove fixed.subband_bits = 12",
        ),
        (
            {"min_snr_db": 80, "coefficient_bits": 8},
            "the largest error is the rounding of the coefficients",
        ),
    ],
)
@pytest.mark.slow
def test_an_unreachable_snr_names_its_cause(fixed, message):
    with pytest.raises(fbgen.RequirementError, match=message):
        quantized("cosine2", **fixed)


@pytest.mark.slow
def test_chosen_words_are_long_enough_for_the_pinned_coefficients():
    fixed = quantized("cosine8", input_bits=24, coefficient_bits=10)
    assert (
        max(stage.coefficient_bits for graph in fixed.graphs.values() for stage in graph.stages)
        == 10
    )


@pytest.mark.slow
def test_coefficients_wider_than_pinned_are_reported():
    fixed = quantized("cosine2", coefficient_bits=4, data_bits=6)
    assert fixed.synthesis.stages[-1].coefficient_bits > 4
    assert "synthesis stage 'window' use" in fixed.notes[-1]


def test_lossless_on_a_near_bank_names_the_families_that_can():
    with pytest.raises(
        fbgen.InputError,
        match=r'"lifting", "merged-cosine", or "cosine" with reconstruction = "perfect"',
    ):
        quantized("cosine2", lossless=True)


def test_synthesis_saturates_and_never_flips_sign():
    fixed = example_fixed("cosine8")
    time = np.arange(1600)
    for pcm in (
        np.rint(32767 * np.sin(0.05 * time)),
        np.where(time // 50 % 2, 32767, -32768),
        np.full(1600, -32768),
    ):
        output = fixed.synthesize(fixed.analyze(pcm))
        assert np.abs(output[fixed.offset :] - pcm[: -fixed.offset]).max() < 200
    for rail, expected in ((32767, 32767), (-32768, -32768)):
        assert (
            fixed.synthesize([np.full(40, rail * (band == 0)) for band in range(8)])[-8:].tolist()
            == [expected] * 8
        )


def test_an_impulse_at_every_phase_peaks_at_the_offset():
    fixed = example_fixed("cosine8")
    for phase, pcm in enumerate(20000 * np.eye(8, 160, dtype=int)):
        assert np.argmax(fixed.synthesize(fixed.analyze(pcm))) == phase + fixed.offset


@pytest.mark.slow
@pytest.mark.parametrize("rounding", ["nearest", "even", "floor"])
def test_limit_cycles_stay_within_the_reported_bound(rounding):
    fixed = random_fixed(2, rounding=rounding)
    burst = np.random.default_rng(0).choice([-32768, 32767], (30, 12))
    loops = evidence(fixed).feedback
    assert len(loops) == 2
    for loop in loops:
        tail = fixed.runner(loop.direction)(np.pad(burst, [(0, 200), (0, 0)]))[-50:]
        assert loop.pole_radius < 0.71  # as the random bank draws them
        assert loop.limit_cycle <= 1 / (1 - loop.pole_radius) ** 2  # the l1 norm of a double pole
        assert np.abs(tail).max() <= loop.output_limit_cycle
