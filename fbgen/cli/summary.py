"""The short table that ends a build and its steps."""

from collections.abc import Iterator
from typing import Any

from fbgen.cli.console import note, show_table
from fbgen.pipeline import Done
from fbgen.report import PAGE_FILE
from fbgen.report.page import in_db


def show_summary(done: Done) -> None:
    for text in done.report["notes"]:
        note(text)
    show_table([*_design_rows(done.report), *_result_rows(done.report), ("Report", str(done.folder / PAGE_FILE))])


def _design_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    quantized, bits, snr = report["quantized"], report["word_lengths"], report["snr"]["simulated"]
    milliseconds = f" ({report['delay_ms']:.3g} ms)" if report["delay_ms"] else ""
    count, designed = len(report["bands"]), report["float"]
    yield "Bank", f"{report['name']}: {report['family']}, {count} band{'s' * (count > 1)}"
    yield "Delay", f"{report['delay']} sample{'s' * (report['delay'] != 1)}{milliseconds}, offset {report['offset']}"
    yield "Attenuation", f"{in_db(quantized['attenuation_db'])} (float {in_db(designed['attenuation_db'])})"
    if quantized["reconstruction_snr_db"] is not None:
        snrs = (in_db(figures["reconstruction_snr_db"]) for figures in (quantized, designed))
        yield "Reconstruction", "lossless" if report["lossless"] else "{} SNR (float {})".format(*snrs)
    sides = {"subbands": snr["subbands_db"], "round trip": snr["round_trip_db"]}
    yield (
        "Fixed against float",
        ", ".join(f"{side} {in_db(value)}" for side, value in sides.items() if value is not None),
    )
    yield "Word lengths", ", ".join(f"{kind} {width}" for kind, width in bits.items())
    products = (f"{direction} {count:.3g}" for direction, count in report["products_per_sample"].items())
    yield "Multiplications a sample", ", ".join(products)


def _result_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if not report["verification"]:
        yield "Words verified", "none: run `fbgen verify`"
    for index, entry in enumerate(report["verification"]):
        result = f"{entry['words']:,}" if entry["passed"] else "FAILED"
        yield "" if index else "Words verified", f"{result} in {entry['title']}"
    for entry in report["verification"]:
        for direction, found in entry["figures"].items():
            if "instructions_per_sample" in found:
                memory = ", ".join(f"{kind} {found[f'{kind.lower()}_bytes']:.0f}" for kind in ("flash", "RAM", "stack"))
                yield (
                    f"{entry['target']} {direction}",
                    f"{found['instructions_per_sample']:.1f} instructions a sample; bytes: {memory}",
                )
    for entry in report["synthesis"]:
        for direction in report["products_per_sample"]:
            found = entry[direction]
            speed = (
                ", does not fit"
                if found["fits"] is False
                else f", {found['fmax_mhz']} MHz"
                if found["fmax_mhz"]
                else ""
            )
            size = "{logic_cells} logic cells, {flip_flops} flip-flops, {dsp_blocks} DSP, {ram_blocks} RAM".format(
                **found
            )
            yield f"{entry['device']} {direction}", size + speed
