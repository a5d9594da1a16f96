"""`fbgen suggest`."""

import re
from pathlib import Path
from typing import Any

import click

from fbgen.cli.console import note, show_table
from fbgen.cli.options import PATH, example
from fbgen.cli.suggest_resampler import RESAMPLER_OPTIONS, suggest_resampler
from fbgen.errors import InputError

_DEFAULT_OUT = Path("bank.toml")


class _Quantity(click.ParamType):
    """A number, with or without its unit."""

    def __init__(self, name: str, units: dict[str, float]) -> None:
        self.name, self.units = name, {"": 1.0, **units}

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        match = re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*(\S*)\s*", str(value).lower())
        if not match or match[2] not in self.units:
            self.fail(f"{value!r} is no positive number of {self.name}", param, ctx)
        return round(float(match[1]) * self.units[match[2]], 9)


_HERTZ = _Quantity("Hz", {"hz": 1, "k": 1e3, "khz": 1e3, "m": 1e6, "mhz": 1e6})
_DECIBELS = _Quantity("dB", {"db": 1})


@click.command(
    epilog=example(
        "fbgen suggest --sample-rate 48k --edges 1k,4k --latency 4 --attenuation 60",
        "fbgen suggest --sample-rate 16k --bands bark --latency 8 --attenuation 45 --editable -o bark.toml",
        "fbgen suggest --sample-rate 48k --output-rate 16k",
    )
)
@click.option("--sample-rate", type=_HERTZ, required=True, help="Of the input: 48000 or 48k.")
@click.option("--output-rate", type=_HERTZ, help="Resample to this rate, in place of --bands.")
@click.option(
    "--passband", type=_HERTZ, help="Of a resampler.  [default: 0.9 of the lower Nyquist]"
)
@click.option("--pdm", is_flag=True, help="A resampler's input is a microphone's bits.")
@click.option(
    "--bands",
    metavar="COUNT|bark|erb|octave",
    help="So many equal bands, or a scale; also third-octave, sixth-octave or twelfth-octave.",
)
@click.option("--edges", metavar="HZ,HZ,...", help="Where the bands meet, in place of --bands.")
@click.option(
    "--latency",
    type=_Quantity("ms", {"ms": 1}),
    help="The most, from input to output.  [required for bands]",
)
@click.option(
    "--attenuation", type=_DECIBELS, help="The least, in every stopband.  [required for bands]"
)
@click.option(
    "--snr",
    type=_DECIBELS,
    help="The least, of the round trip.  [default: the attenuation, but at least 40, or 60 with --editable]",
)
@click.option(
    "--edited-snr",
    type=_DECIBELS,
    help="The least, with --editable.  [default: the attenuation less 10, but at least 30]",
)
@click.option(
    "--bits",
    type=int,
    help="Of a sample.  [default: 16, or more if the attenuation or SNR needs it]",
)
@click.option(
    "--tolerance",
    type=_Quantity("percent", {"%": 1}),
    default="10",
    show_default=True,
    help="How far an edge may move, or a scale's band be too wide.",
)
@click.option(
    "--transition",
    type=_HERTZ,
    help="From an edge to the stopband.  [default: half the narrowest band]",
)
@click.option(
    "--resolution",
    type=_HERTZ,
    help="A scale's narrowest band.  [default: what the latency allows]",
)
@click.option("--exact", is_flag=True, help="The input must come back bit for bit.")
@click.option("--linear-phase", is_flag=True, help="Every band must have linear phase.")
@click.option(
    "--editable", is_flag=True, help="Subbands will be changed freely, and must not alias."
)
@click.option(
    "--crossover",
    is_flag=True,
    help="Every band must run at the input's rate, with the edges kept exactly.",
)
@click.option("--decimated", is_flag=True, help="Subbands must run below the input's rate.")
@click.option(
    "--pick",
    type=click.IntRange(1),
    default=1,
    metavar="RANK",
    help="The row to write.  [default: 1]",
)
@click.option(
    "-o",
    "--out",
    type=PATH,
    metavar="FILE.toml",
    help="The spec, and so its name.  [default: bank.toml]",
)
def command(
    bands: str | None, edges: str | None, pick: int, out: Path | None, **given: Any
) -> None:
    """Find the cheapest bank for your bands, latency and attenuation; write its spec.

    Banks of every family that fits are designed and ranked: first those that a build would not warn of, then those
    that follow a scale furthest down, and then by their products a sample, both directions together.
    """
    from fbgen.formats.output import write_file
    from fbgen.suggest import Needs, suggest, text

    _check_options(bands=bands, edges=edges, **given)
    if out is None and _DEFAULT_OUT.exists():
        raise InputError(
            f"{_DEFAULT_OUT} exists already; name the file to write with -o, which replaces it"
        )
    if (out := out or _DEFAULT_OUT).is_dir():
        raise InputError(f"{out} is a folder; name a file, such as {out / _DEFAULT_OUT}")
    if given["output_rate"] is not None:
        suggest_resampler(given, pick, out)
        return
    needs = Needs(
        sample_rate=given["sample_rate"],
        bands=_bands(bands, edges),
        latency_ms=given["latency"],
        attenuation_db=given["attenuation"],
        tolerance=given["tolerance"] / 100,
        transition_hz=given["transition"],
        resolution_hz=given["resolution"],
        snr_db=given["snr"],
        edited_snr_db=given["edited_snr"],
        **{
            key: given[key]
            for key in ("bits", "exact", "linear_phase", "editable", "crossover", "decimated")
        },
    )
    found = suggest(needs, rows=pick)
    show_table([text.row(rank, candidate) for rank, candidate in enumerate(found, 1)], text.HEADER)
    if pick > (count := sum(candidate.fits for candidate in found)):
        raise InputError(f"--pick is {pick}, but the last rank is {count}")
    for remark in text.remarks(found[pick - 1]):
        note(remark)
    write_file(out, text.spec_text(found[pick - 1], text.bank_name(out.stem)))
    click.echo(f"Wrote row {pick} to {out}; `fbgen build` turns it into C and Verilog.")


def _check_options(**given: Any) -> None:
    named = {key for key, value in given.items() if value is not None and value is not False}
    if len(named & {"bands", "edges", "output_rate"}) != 1:
        raise click.UsageError("give either --bands or --edges, or --output-rate to resample")
    if "output_rate" in named:
        stray = named - {*RESAMPLER_OPTIONS, "tolerance"}
        purpose = "bands, not a resampler"
    else:
        stray, purpose = named & {"passband", "pdm"}, "a resampler, with --output-rate"
        for key in sorted({"latency", "attenuation"} - named, reverse=True):
            raise click.UsageError(f"Missing option '--{key}'.")
    if stray:
        raise click.UsageError(f"--{min(stray).replace('_', '-')} is for {purpose}; drop it")


def _bands(bands: str | None, edges: str | None) -> int | tuple[float, ...] | str:
    if bands is not None:
        return int(bands) if re.fullmatch("[0-9]{1,9}", bands) else bands.lower()
    return tuple(_HERTZ.convert(edge, None, None) for edge in str(edges).split(","))
