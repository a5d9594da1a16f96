"""Impulse responses as room-correction tools write them: WAV files, raw samples, and REW's text."""

import io
import re
from dataclasses import replace

import numpy as np

from fbgen.arrays import Floats
from fbgen.formats import delimited
from fbgen.formats.table import NUMBER, Hints, NumberTable, number, with_hint
from fbgen.formats.text import blanked

# By CamillaDSP's names: the bytes that a sample takes, and its bits if it is an integer.
RAW_FORMATS = {
    "FLOAT32LE": (4, None),
    "FLOAT64LE": (8, None),
    "S16LE": (2, 16),
    "S24LE": (4, 24),
    "S24LE3": (3, 24),
    "S32LE": (4, 32),
}
_FORMAT_OF_ENDING = {".f32": "FLOAT32LE", ".f64": "FLOAT64LE", ".dbl": "FLOAT64LE"}
_RAW_ENDINGS = (*_FORMAT_OF_ENDING, ".raw", ".pcm", ".bin")
# The largest tap of a filter lies in this range. Bytes that are read in a wrong format seldom do.
_PEAKS = 1e-6, 1e4
_DATA_START = re.compile(r"^\W*Data start\W*?$", re.IGNORECASE | re.MULTILINE)


def is_wav(data: bytes) -> bool:
    return data[:4] in (b"RIFF", b"RF64") and data[8:12] == b"WAVE"


def read_wav(data: bytes, hints: Hints) -> NumberTable:
    """A filter a channel. Full scale is 1."""
    import soundfile  # specs without WAV files are read without it

    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            cells, rate = file.read(always_2d=True), file.samplerate
            is_cut_short = re.search(r"^data\s*: \d+ \(should be", file.extra_info, re.MULTILINE)
    except soundfile.SoundFileError:
        raise ValueError("it is a damaged WAV file; save it again as PCM or float") from None
    if is_cut_short or np.isnan(cells).any():
        raise ValueError("it is cut short, or holds a sample that is no number; save it again")
    channels = cells.shape[1]
    if isinstance(hints.channel, int) and 0 <= hints.channel < channels:
        cells = cells[:, [hints.channel]]
    elif hints.channel is not None or (hints.count == 1 < channels and hints.column is None):
        hint = with_hint("channel", 0)
        raise ValueError(f"it has {channels} channels, which count from 0; pick one, as in {hint}")
    return replace(_recording(cells), rates=[rate])


def _recording(cells: Floats) -> NumberTable:
    """Such files are filled up with zeros, which would only count against the limit on taps."""
    length = np.flatnonzero(cells.any(axis=1)).max(initial=0) + 1
    return NumberTable(cells[:length], "columns", is_recording=True)


def is_raw(data: bytes, suffix: str) -> bool:
    """Whether the file has an ending for samples without a header, and is not plain text."""
    return suffix in _RAW_ENDINGS and bool(re.search(rb"[\x00-\x08\x0e-\x19]|[\x80-\xff]{4}", data))


def read_raw(data: bytes, suffix: str, hints: Hints) -> NumberTable:
    """Without a hint, the samples must be floats, of the one size at which they make sense."""
    readings = {name: _filter(data, name) for name in RAW_FORMATS}
    floats = [name for name in ("FLOAT32LE", "FLOAT64LE") if readings[name] is not None]
    # Doubles look like singles if they have so few digits that every other single is nearly empty.
    is_unclear = len(floats) == 2 and not any(data[0::8] + data[1::8] + data[2::8])
    likely = floats[0] if floats and not is_unclear else None
    name = hints.format or _FORMAT_OF_ENDING.get(suffix) or likely
    if name and (samples := readings[name]) is not None:
        return _recording(samples[:, None])
    problem = f"it is no filter in {name}" if name else "it is not a text file, nor clearly floats"
    if likely:
        raise ValueError(f"{problem}; write " + with_hint("format", likely))
    raise ValueError(f"{problem}; give its `format`, one of {', '.join(RAW_FORMATS)}")


def _filter(data: bytes, name: str) -> Floats | None:
    """The samples in units of full scale; None if the data ends within one, or they can be no taps."""
    size, bits = RAW_FORMATS[name]
    if len(data) % size:
        return None
    if bits:
        used = np.frombuffer(data, np.uint8).reshape(-1, size)[:, : bits // 8]
        samples = np.pad(used, [(0, 0), (4 - bits // 8, 0)]).view("<i4").ravel() / 2.0**31
    else:
        with np.errstate(invalid="ignore"):
            samples = np.frombuffer(data, f"<f{size}").astype(float)
    return samples if _PEAKS[0] < np.abs(samples).max(initial=0) < _PEAKS[1] else None


def read_rew_impulse(text: str, hints: Hints) -> NumberTable | None:
    """The samples after `Data start`, or None. Each number above it has a remark that says what it is."""
    if not (start := _DATA_START.search(text)):
        return None
    heading = text[: start.start()]

    def stated(words: str) -> float | None:
        pattern = rf"^[ \t]*({NUMBER})[ \t]*//.*\b(?:{words})"
        found = re.search(pattern, heading.replace(",", "."), re.IGNORECASE | re.MULTILINE)
        return number(found[1]) if found else None

    table = delimited.read_table(blanked(text[: start.end()]) + text[start.end() :], hints)
    length, interval = stated("length"), stated("interval|seconds (?:a|per) sample")
    if length not in (None, len(table.cells)):
        raise ValueError(f"it has {len(table.cells)} taps but states {length:g}; is it cut short?")
    cells, peak = table.cells, stated("peak value before")
    if peak and re.search("IR is normali[sz]ed", heading) and table.numbers.any():
        cells = cells * abs(peak) / np.abs(table.numbers).max()
    return replace(table, cells=cells, rates=[1 / interval] if interval else [], is_recording=True)
