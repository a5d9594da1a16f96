"""Candidates as rows of a table, and one of them as a commented spec."""

import json
import re
import textwrap
from typing import Any

from fbgen.report.text import in_db
from fbgen.spec.model import Heading
from fbgen.suggest.needs import SCALES
from fbgen.suggest.sizing import Candidate

HEADER = (
    "",
    "family",
    "bands",
    "delay",
    "latency",
    "attenuation",
    "ripple",
    "SNR",
    "worst gain",
    "edited SNR",
    "products",
    "edges, Hz",
)
_SHOWN_EDGES = 6
_MEANINGS = {
    "rates": "each band's share of the spectrum, and of the sample rate",
    "taps": "more buy attenuation, and cost products",
    "delay": "in samples",
    "levels": "octaves; the other keys describe one of them",
    "min_attenuation_db": "the build fails if the quantized bank misses a min_ key",
}


def edges_hz(candidate: Candidate) -> list[float]:
    return [band.high * candidate.needs.nyquist for band in candidate.bank.bands[:-1]]


def row(rank: int, candidate: Candidate) -> list[str]:
    """Return a row of the table. A candidate that does not fit has no rank."""
    edges = [f"{edge:.0f}" for edge in edges_hz(candidate)]
    if len(edges) > _SHOWN_EDGES:
        edges = [*edges[: _SHOWN_EDGES - 2], "...", *edges[-2:]]
    bands, figures = candidate.bank.bands, candidate.bank.figures
    edited = figures.edited
    edited_snr = "no aliasing" if candidate.recipe.full_rate else in_db(figures.edited_snr_db)
    return [
        str(rank) if candidate.fits else "short",
        candidate.recipe.label,
        f"{len(bands)}{' complex' if _is_complex(candidate) else ''}",
        str(candidate.bank.delay),
        _latency(candidate),
        f"{candidate.attenuation_db:.1f} dB",
        in_db(figures.passband_ripple_db),
        _snr(candidate),
        f"{edited.worst_gain:.2f}" if edited else "-",
        edited_snr,
        f"{candidate.products:.1f}",
        " ".join(edges),
    ]


def remarks(candidate: Candidate) -> list[str]:
    """Say where the bank is not quite what was asked for, or what one would expect."""
    needs, bank, recipe = candidate.needs, candidate.bank, candidate.recipe
    if not recipe.round_trip:
        return [
            f"These are the standard's class 1 bands, from {candidate.keys['low']} up; lower ones take more --latency.",
            "An analyser has no synthesis."
            + (" For a round trip, give --snr." if needs.bands in SCALES else ""),
        ]
    found = [*_band_remarks(candidate), *_moved_edges(candidate), *candidate.warnings]
    if _is_complex(candidate) and not needs.editable:
        words = bank.frame_words / bank.period
        found.append(f"The subbands are complex, with {words:.2g} words for each input sample.")
    if isinstance(needs.bands, int) and needs.editable and not needs.transition_hz:
        first = bank.bands[0]
        if first.stop_high - first.high > 0.6 / needs.bands:
            hertz = (first.stop_high - first.high) * needs.nyquist
            found.append(
                f"To fit the latency, the transition is {hertz:.0f} Hz, which is more than half a band."
            )
    if candidate.keys["family"] == "stft":
        found.append(
            f"The {len(bank.bands)} bins are centred on 0 Hz, Nyquist and the edges of the bands asked for."
        )
    if recipe.full_rate and not needs.crossover:
        found.append(
            "Every band runs at the input's rate. For subbands at lower rates, add --decimated."
        )
    if bank.allpass is not None:
        found.append(
            "The bands sum to an allpass, whose group delay is greatest at low frequencies and is not counted."
        )
    if bank.allpass is not None and not needs.transition_hz:
        found.append("Each stopband starts an octave beyond its edge.")
    if needs.input_bits > 16 and not needs.bits:
        found.append(
            f"The samples are {needs.input_bits}-bit, as 16 bits would bury this attenuation in rounding noise."
        )
    return found


def _is_complex(candidate: Candidate) -> bool:
    return any(band.complex for band in candidate.bank.bands)


def _moved_edges(candidate: Candidate) -> list[str]:
    needs, edges = candidate.needs, edges_hz(candidate)
    if not isinstance(needs.bands, tuple):
        return []
    nearest = {asked: min(edges, key=lambda edge: abs(edge - asked)) for asked in needs.bands}
    moved = [
        f"{asked:g} Hz to {edge:.5g} Hz"
        for asked, edge in nearest.items()
        if f"{asked:.5g}" != f"{edge:.5g}"
    ]
    way = "Lower --tolerance to move them less" + (
        "." if needs.exact or needs.decimated else "; --crossover keeps them."
    )
    return [f"Edges have moved: {', '.join(moved)}. {way}"] if moved else []


def _band_remarks(candidate: Candidate) -> list[str]:
    needs, bands = candidate.needs, candidate.bank.bands
    if coarse := candidate.coarse_bands:
        width, end = (
            value * needs.nyquist for value in (coarse[0].high - coarse[0].low, coarse[-1].high)
        )
        cause = "--resolution" if needs.resolution_hz else "the latency"
        text = f"Below {end:.0f} Hz, {cause} keeps the bands {width:.0f} Hz wide, which is wider than the scale's."
        hint = (
            "With --editable, bands overlap more, and are about half as wide at the same latency."
        )
        is_final = needs.editable or needs.exact or needs.resolution_hz or needs.crossover
        return [text] if is_final else [text, hint]
    if isinstance(needs.bands, tuple) and len(bands) > len(needs.bands) + 1:
        edges = edges_hz(candidate)
        firsts = [
            1 + min(range(len(edges)), key=lambda k: abs(edges[k] - edge)) for edge in needs.bands
        ]
        groups = ", ".join(
            f"{a} to {b - 1}" if b > a + 1 else f"{a}"
            for a, b in zip([0, *firsts], [*firsts, len(bands)], strict=True)
        )
        return [f"Your bands are made of the subbands {groups}."]
    return []


def bank_name(stem: str) -> str:
    """Return a valid `name` that is near to a file's."""
    near = "_".join(re.findall("[A-Za-z0-9]+", stem))[:40].rstrip("_")
    try:
        return Heading(name=near).name
    except ValueError:
        return f"bank_{near}".rstrip("_")


def spec_text(candidate: Candidate, name: str) -> str:
    needs = candidate.needs
    round_trip = f"round trip {_snr(candidate)}, " if candidate.recipe.round_trip else ""
    about = [
        f"{candidate.attenuation_db:.1f} dB of attenuation, {round_trip}latency {_latency(candidate)}, "
        f"{candidate.products:.1f} products a sample in all.",
        "Band edges in Hz: " + ", ".join(f"{edge:.0f}" for edge in edges_hz(candidate)) + ".",
        *remarks(candidate),
    ]
    lines = [
        f"# {needs.command()}",
        *(f"# {line}" for text in about for line in textwrap.wrap(text, 116)),
    ]
    lines += [f'name = "{name}"', f"sample_rate = {needs.sample_rate:.12g}", "", "[bank]"]
    for key, value in candidate.keys.items():
        meaning = _MEANINGS.get(key)
        if key == "transition":
            hertz = (
                candidate.bank.bands[0].stop_high - candidate.bank.bands[0].high
            ) * needs.nyquist
            meaning = f"the lowest band's stopband starts {hertz:.0f} Hz beyond its edge"
        lines.append(f"{key} = {_toml(value)}" + (f" # {meaning}" if meaning else ""))
    lines += ["", "[fixed]", f"input_bits = {needs.input_bits}"]
    if needs.exact:
        lines.append("lossless = true # every input sample comes back bit for bit")
    return "\n".join(lines) + "\n"


def _latency(candidate: Candidate) -> str:
    return f"{1000 * candidate.latency / candidate.needs.sample_rate:.2f} ms"


def _snr(candidate: Candidate) -> str:
    if not candidate.recipe.round_trip:
        return "-"
    if candidate.bank.allpass is not None:
        return "allpass"
    return (
        "exact"
        if candidate.recipe.full_rate or candidate.bank.exact
        else f"{candidate.snr_db:.1f} dB"
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_toml(item)},\n" for item in value) + "]"
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)
