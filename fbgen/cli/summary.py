"""The short table that ends a build and its steps."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fbgen import prove
from fbgen.bank.responses import EXACT_DB
from fbgen.cli.console import note, show_table
from fbgen.cli.resampler_summary import resampler_rows
from fbgen.pipeline import Done
from fbgen.report import PAGE_FILE
from fbgen.report.text import as_attenuation, as_ripple, in_db

_Row = tuple[str, str]
_SIDES = "analysis", "synthesis"


def show_summary(done: Done) -> None:
    report = done.report
    for text in report["notes"]:
        note(text)
    parts = (
        [resampler_rows] if report["resampler"] else [_bank_rows, _quality_rows, _arithmetic_rows]
    )
    rows = [
        *(row for part in parts for row in part(report)),
        *_verification_rows(report),
        *_proof_rows(report, done.folder),
        *_processor_rows(report),
        *_fpga_rows(report),
        *(("Warning", text) for text in report["warnings"]),
        ("Report", str(done.folder / PAGE_FILE)),
    ]
    show_table(rows)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _side_title(report: dict[str, Any], direction: str) -> str:
    return "resampler" if report["resampler"] else direction


def _bank_rows(report: dict[str, Any]) -> Iterator[_Row]:
    milliseconds = f" ({report['delay_ms']:.3g} ms)" if report["delay_ms"] else ""
    yield "Bank", f"{report['name']}: {report['family']}, {_counted(len(report['bands']), 'band')}"
    yield "Delay", f"{_counted(report['delay'], 'sample')}{milliseconds}, offset {report['offset']}"


def _by_side(figures: dict[str, Any], key: str, shown: Callable[[float], str]) -> str:
    values = {side: figures[f"{side}_{key}"] for side in _SIDES}
    return ", ".join(
        f"{side} {shown(value)}" for side, value in values.items() if value is not None
    )


def _band_rows(report: dict[str, Any]) -> Iterator[_Row]:
    """An STFT is judged by its window, and shows the other figures only if its spec bounds them."""
    quantized, window, keys = report["quantized"], report["window"], report["spec"]["bank"]
    if window:
        sidelobes = f"sidelobes {in_db(window['sidelobe_db'])} down"
        yield (
            "Window",
            f"{sidelobes if window['sidelobe_db'] else 'no sidelobes'}, "
            f"noise bandwidth {window['noise_bandwidth_bins']:.2f} bins, "
            f"scalloping {in_db(window['scalloping_db'], 2)}",
        )
    if not window or "min_attenuation_db" in keys:
        attenuations = _by_side(quantized, "attenuation_db", as_attenuation)
        in_float = as_attenuation(report["float"]["attenuation_db"])
        has_stopband = report["float"]["attenuation_db"] != EXACT_DB
        yield "Attenuation", f"{attenuations} (float {in_float})" if has_stopband else in_float
    if (leakage := in_db(quantized["leakage_db"])) != in_db(quantized["attenuation_db"]):
        yield "Leakage", f"{leakage} down, with all of a band's unwanted tones summed"
    ripples = _by_side(quantized, "passband_ripple_db", as_ripple)
    if ripples and (not (window or report["chains"]) or "max_passband_ripple_db" in keys):
        yield "Passband ripple", ripples


def _quality_rows(report: dict[str, Any]) -> Iterator[_Row]:
    quantized, designed = report["quantized"], report["float"]
    if report["lossless"]:
        yield "Reconstruction", "lossless"
    elif report["end_to_end_snr_db"] is not None:
        reference = "its allpass" if report["allpass"] else "the input"
        reference = "its designed sum" if report["chains"] else reference
        in_float = in_db(designed["reconstruction_snr_db"])
        yield (
            "Reconstruction",
            f"{in_db(report['end_to_end_snr_db'])} in integers, against {reference} (float {in_float})",
        )
    yield from _band_rows(report)
    if quantized["worst_gain"] is not None:
        edited_db = quantized["edited_snr_db"]
        edited = "no aliasing" if edited_db == EXACT_DB else f"edited SNR {in_db(edited_db)}"
        yield "Changed bands", f"worst gain {quantized['worst_gain']:.2f}, {edited}"
    for check in report["requirements"]:
        if check["key"] == "bank.min_mask_margin_db":
            yield "Class 1 mask", f"margin {check['measured']:.2f} dB, {check['scope']}"


def _arithmetic_rows(report: dict[str, Any]) -> Iterator[_Row]:
    snr = report["snr"]["simulated"]
    snrs = {"subbands": snr["subbands_db"], "round trip": snr["round_trip_db"]}
    yield (
        "Fixed against float",
        ", ".join(f"{where} {in_db(db)}" for where, db in snrs.items() if db is not None),
    )
    yield (
        "Word lengths",
        ", ".join(f"{kind} {bits}" for kind, bits in report["word_lengths"].items()),
    )
    cycles = {loop["direction"]: loop["output_limit_cycle"] for loop in report["feedback"]}
    if cycles:
        bounds = (
            f"{direction} within {_counted(steps, 'step')} of zero"
            for direction, steps in cycles.items()
        )
        yield "Output in silence", ", ".join(bounds)
    if gains := report["gains"]:
        ramp = (
            f"; ramp of {_counted(gains['ramp_frames'], 'frame')}" if gains["ramp_frames"] else ""
        )
        yield (
            "Band gains",
            f"up to {gains['max_db']:g} dB, in {gains['bits']} bits; {gains['unity']} is 0 dB{ramp}",
        )
    if levels := report["levels"]:
        text = "{count} a frame, from {floor_db:g} dB in silence to at most {highest_db:.2f} dB"
        yield "Levels", text.format(**levels)
    products = (
        f"{direction} {count:.3g}" for direction, count in report["products_per_sample"].items()
    )
    yield "Multiplications a sample", ", ".join(products)


def _verification_rows(report: dict[str, Any]) -> Iterator[_Row]:
    if not report["verification"]:
        yield "Words verified", "none: run `fbgen verify`"
    for index, entry in enumerate(report["verification"]):
        result = f"{entry['words']:,}" if entry["passed"] else "FAILED"
        yield "" if index else "Words verified", f"{result} in {entry['title']}"


def _proof_rows(report: dict[str, Any], folder: Path) -> Iterator[_Row]:
    yield "Proved", prove.summary(report["proof"], folder / f"{report['name']}.json")
    for part in report["proof"]["parts"]:
        if part["status"] != "proved":
            yield part["status"].capitalize(), f"{part['part']}: {part['message']}"


def _processor_rows(report: dict[str, Any]) -> Iterator[_Row]:
    for entry in report["verification"]:
        for direction, found in entry["figures"].items():
            if "instructions_per_sample" not in found:
                continue
            key, each = ("output", "an output") if report["resampler"] else ("sample", "a sample")
            parts = [f"{found[f'instructions_per_{key}']:.1f} instructions {each}"]
            if "cycles_per_sample" in found:
                worst = f"worst call {found['worst_call_cycles']:,.0f} for {found['call_samples']:.0f} samples"
                parts.insert(
                    0, f"{found[f'cycles_per_{key}']:.1f} cycles {each} (modelled), {worst}"
                )
            sizes = {kind: found.get(f"{kind.lower()}_bytes") for kind in ("flash", "RAM", "stack")}
            parts.append(
                "bytes: "
                + ", ".join(
                    f"{kind} {size:.0f}" for kind, size in sizes.items() if size is not None
                )
            )
            yield f"{entry['target']} {_side_title(report, direction)}", "; ".join(parts)


def _fpga_rows(report: dict[str, Any]) -> Iterator[_Row]:
    for entry in report["synthesis"]:
        for direction in report["products_per_sample"]:
            found = entry[direction]
            text = "{logic_cells} logic cells, {flip_flops} flip-flops, {dsp_blocks} DSP, {ram_blocks} RAM"
            if found["fits"] is False:
                text += ", does not fit"
            elif found["fmax_mhz"]:
                text += ", {fmax_mhz} MHz"
                if len(rates := found.get("fmax_mhz_by_seed", ())) > 1:
                    text += f" with seed {rates.index(max(rates)) + 1} of {len(rates)} (worst {min(rates)})"
            yield f"{entry['device']} {_side_title(report, direction)}", text.format(**found)
