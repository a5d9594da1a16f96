"""Candidates as rows of a table, and one of them as a commented spec."""

import json
import re
import textwrap
from typing import Any

from fbgen.spec.model import Heading
from fbgen.suggest.sizing import Candidate

HEADER = ("", "family", "bands", "delay", "latency", "attenuation", "SNR", "products", "edges, Hz")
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
    """A candidate that does not fit has no rank."""
    edges = [f"{edge:.0f}" for edge in edges_hz(candidate)]
    if len(edges) > _SHOWN_EDGES:
        edges = [*edges[: _SHOWN_EDGES - 2], "...", *edges[-2:]]
    bands = candidate.bank.bands
    return [
        str(rank) if candidate.fits else "short",
        candidate.recipe.label,
        f"{len(bands)}{' complex' if bands[0].complex else ''}",
        str(candidate.bank.delay),
        _latency(candidate),
        f"{candidate.attenuation_db:.1f} dB",
        _snr(candidate),
        f"{candidate.products:.1f}",
        " ".join(edges),
    ]


def remarks(candidate: Candidate) -> list[str]:
    """Where the bank is not quite what its needs said, or what one would expect."""
    bank, found = candidate.bank, _band_remarks(candidate)
    if bank.bands[0].complex and not candidate.needs.editable:
        found.append(
            f"The subbands are complex, with {bank.frame_words / bank.period:.2g} words for each input sample."
        )
    return found


def _band_remarks(candidate: Candidate) -> list[str]:
    needs, bands = candidate.needs, candidate.bank.bands
    if isinstance(needs.bands, str):
        coarse = [band for band in bands if band.high - band.low > needs.widest(band.low) + 1e-9]
        if coarse and needs.bands != "octave":
            width, end = (value * needs.nyquist for value in (coarse[0].high - coarse[0].low, coarse[-1].high))
            cause = "--resolution" if needs.resolution_hz else "the latency"
            text = f"Below {end:.0f} Hz, {cause} keeps the bands {width:.0f} Hz wide, which is wider than the scale's."
            hint = "With --editable, bands overlap more, and are about half as wide at the same latency."
            return [text] if needs.editable or needs.exact or needs.resolution_hz else [text, hint]
    elif isinstance(needs.bands, tuple) and len(bands) > len(needs.bands) + 1:
        edges = edges_hz(candidate)
        firsts = [1 + min(range(len(edges)), key=lambda k: abs(edges[k] - edge)) for edge in needs.bands]
        groups = ", ".join(
            f"{a} to {b - 1}" if b > a + 1 else f"{a}" for a, b in zip([0, *firsts], [*firsts, len(bands)], strict=True)
        )
        return [f"Your bands are made of the subbands {groups}."]
    return []


def bank_name(stem: str) -> str:
    """A valid `name` near to a file's."""
    near = "_".join(re.findall("[A-Za-z0-9]+", stem))[:40].rstrip("_")
    try:
        return Heading(name=near).name
    except ValueError:
        return f"bank_{near}".rstrip("_")


def spec_text(candidate: Candidate, name: str) -> str:
    needs = candidate.needs
    about = [
        f"{candidate.attenuation_db:.1f} dB of attenuation, round trip {_snr(candidate)}, latency "
        f"{_latency(candidate)}, {candidate.products:.1f} products a sample for both directions.",
        "Band edges in Hz: " + ", ".join(f"{edge:.0f}" for edge in edges_hz(candidate)) + ".",
        *remarks(candidate),
    ]
    lines = [f"# {needs.command()}", *(f"# {line}" for text in about for line in textwrap.wrap(text, 116))]
    lines += [f'name = "{name}"', f"sample_rate = {needs.sample_rate:.12g}", "", "[bank]"]
    for key, value in candidate.keys.items():
        meaning = _MEANINGS.get(key)
        if key == "transition":
            hertz = (candidate.bank.bands[0].stop_high - candidate.bank.bands[0].high) * needs.nyquist
            meaning = f"the lowest band's stopband starts {hertz:.0f} Hz beyond its edge"
        lines.append(f"{key} = {_toml(value)}" + (f" # {meaning}" if meaning else ""))
    lines += ["", "[fixed]", "input_bits = 16"]
    if needs.exact:
        lines.append("lossless = true # every input sample comes back bit for bit")
    return "\n".join(lines) + "\n"


def _latency(candidate: Candidate) -> str:
    return f"{1000 * candidate.latency / candidate.needs.sample_rate:.2f} ms"


def _snr(candidate: Candidate) -> str:
    return "exact" if candidate.bank.exact else f"{candidate.snr_db:.1f} dB"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_toml(item)},\n" for item in value) + "]"
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)
