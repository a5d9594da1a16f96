"""Everything that the report says, as plain data."""

from dataclasses import asdict
from typing import Any

from fbgen import prove
from fbgen.backends import c, hdl
from fbgen.bank import Bank, window_figures
from fbgen.bank.responses import decibels
from fbgen.fixed.bank import FixedBank
from fbgen.quantizer.evidence import Evidence
from fbgen.report.resampler import resampler_data
from fbgen.report.results import Results
from fbgen.spec.load import spec_data
from fbgen.version import __version__

_FIGURES = (
    "attenuation_db",
    "analysis_attenuation_db",
    "synthesis_attenuation_db",
    "leakage_db",
    "passband_ripple_db",
    "analysis_passband_ripple_db",
    "synthesis_passband_ripple_db",
    "worst_gain",
    "edited_snr_db",
)
_ROUND_TRIP_FIGURES = {
    "reconstruction_snr_db": "snr_db",
    "error": "error",
    "ripple": "ripple",
    "alias": "alias",
}


def design_data(fixed: FixedBank, found: Evidence) -> dict[str, Any]:
    """What follows from the design alone."""
    bank, rate = fixed.bank, fixed.spec.sample_rate
    window = window_figures.of_bank(fixed.linear)
    stages = [stage for graph in fixed.graphs.values() for stage in graph.stages]
    data: dict[str, Any] = {
        "name": fixed.name,
        "fbgen": __version__,
        "family": fixed.spec.bank.family,
        "sample_rate": rate,
        "period": fixed.period,
        "sample_words": fixed.sample_words,
        "frame_words": fixed.frame_words,
        "delay": fixed.delay,
        "offset": fixed.offset,
        "delay_ms": rate and 1000 * fixed.delay / rate,
        "requirements": [{**asdict(check), "passed": bool(check.passed)} for check in found.checks],
        "warnings": list(found.warnings),
        "end_to_end_snr_db": found.simulated.end_to_end_db,
        "snr_by_level": [
            {"level_db": level, "snr_db": snr} for level, snr in fixed.figures.snr_by_level
        ],
        "allpass": bank.allpass is not None and not fixed.spec.bank.has_chains,
        "chains": fixed.spec.bank.has_chains,
        "float": _figures(bank),
        "quantized": _figures(fixed.linear),
        "window": window and asdict(window),
        "bands": _bands(fixed),
        "word_lengths": {
            "input": fixed.input_bits,
            "subband": fixed.subband_bits,
            "data": max(stage.bits for stage in stages),
            "coefficient": max(stage.coefficient_bits for stage in stages),
            "accumulator": max(stage.accumulator_bits for stage in stages),
        },
        "products_per_sample": {
            direction: graph.products / fixed.period for direction, graph in fixed.graphs.items()
        },
        "snr": {"predicted": asdict(found.predicted), "simulated": asdict(found.simulated)},
        "ranges": [asdict(entry) for entry in found.ranges],
        "noise": [asdict(entry) for entry in found.noise],
        "feedback": [asdict(entry) for entry in found.feedback],
        "lossless": found.lossless and asdict(found.lossless),
        "notes": [*bank.notes, *fixed.notes],
        "gains": _gains(fixed),
        "levels": _levels(fixed),
        "resampler": resampler_data(fixed),
        "c": c.cost(fixed),
        "hdl": hdl.cost(fixed),
        "spec": spec_data(fixed.spec),
    }
    # Chains shape a passband on purpose, so its ripple is a figure only if the spec bounds it.
    if fixed.spec.bank.has_chains and not fixed.spec.bank.max_passband_ripple_db:
        for figures in (data["float"], data["quantized"], *data["bands"]):
            figures |= {key: None for key in figures if key.endswith("passband_ripple_db")}
    return data


def with_results(data: dict[str, Any], results: Results) -> dict[str, Any]:
    measured = {
        "verification": results.verification,
        "not_verified": results.not_verified,
        "synthesis": results.synthesis,
        "proof": {
            "parts": results.proofs,
            **prove.standing(results.fixed, results.proofs, results.emitted),
            "trusted": list(prove.TRUSTED),
        },
    }
    return data | measured


def _figures(bank: Bank) -> dict[str, float | None]:
    figures = bank.figures
    return {
        **{name: getattr(figures, name) for name in _FIGURES},
        **{
            key: getattr(figures.round_trip, name, None)
            for key, name in _ROUND_TRIP_FIGURES.items()
        },
    }


def _gains(fixed: FixedBank) -> dict[str, float] | None:
    if not (fixed.gains and fixed.spec.gains):
        return None
    gains = fixed.gains
    return {
        "max_db": fixed.spec.gains.max_db,
        "bits": gains.bits,
        "unity": gains.unity,
        "limit": gains.limit,
        "ramp_frames": gains.slope.frames if gains.slope else 0,
    }


def _levels(fixed: FixedBank) -> dict[str, float] | None:
    if not (levels := fixed.levels):
        return None
    step_db, highest_db = levels.to_db([1, levels.highest]).tolist()
    return {
        "count": levels.count,
        "step_db": step_db,
        "floor_db": levels.floor_db,
        "highest_db": highest_db,
    }


def _bands(fixed: FixedBank) -> list[dict[str, Any]]:
    figures, entries = fixed.linear.figures, []
    for index, band in enumerate(fixed.bands):
        designed, quantized = fixed.bank.figures.bands[index], figures.bands[index]
        synthesis = figures.synthesis_bands[index] if figures.synthesis_bands else None
        entries.append(
            {
                "low": band.low,
                "high": band.high,
                "samples": band.samples,
                "complex": band.complex,
                "scale": float(fixed.subband_scale[index]),
                "mirrored": designed.mirrored,
                "time_varying": designed.time_varying,
                "peak_db": float(decibels(quantized.peak)),
                "float_attenuation_db": designed.attenuation_db,
                "attenuation_db": quantized.attenuation_db,
                "leakage_db": quantized.leakage_db,
                "passband_ripple_db": quantized.passband_ripple_db,
                "synthesis_attenuation_db": synthesis and synthesis.attenuation_db,
                "synthesis_passband_ripple_db": synthesis and synthesis.passband_ripple_db,
            }
        )
    return entries
