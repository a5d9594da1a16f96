"""WAV files through `fbgen run`, against the reference on whole arrays."""

import re
import wave

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from scipy import signal
from support import example_fixed

import fbgen
from fbgen import audio
from fbgen.cli import group
from fbgen.formats import wav

PCM = np.random.default_rng(0).integers(-64, 64, (1001, 3)) * 256
KAISER = {
    "family": "cosine",
    "bands": 4,
    "prototype": signal.firwin(63, 0.142, window=("kaiser", 9)),
}


def quantized(bank, **fixed):
    return fbgen.quantize(
        fbgen.design({"name": "x", "sample_rate": 8000, "bank": bank, "fixed": fixed})
    )


@pytest.fixture(scope="module")
def fixed():
    return quantized(KAISER)


@pytest.fixture
def run(tmp_path):
    def run(fixed, samples=None, subtype="PCM_16", rate=8000):
        fbgen.save(fixed, tmp_path / "x.json")
        if samples is not None:
            soundfile.write(tmp_path / "in.wav", samples / 32768, rate, subtype)
        return CliRunner().invoke(
            group, ["run", str(tmp_path / "x.json"), str(tmp_path / "in.wav")]
        )

    return run


def check_files(fixed, folder, pcm):
    """Return the SNR of the round trip. `pcm` has 16 bits."""
    words, full = pcm * 2**fixed.input_bits // 2**16, 2 ** (fixed.input_bits - 1)
    outputs = soundfile.read(folder / "round_trip.wav", always_2d=True)[0] * full
    files = [soundfile.read(path, always_2d=True)[0] for path in sorted(folder.glob("band_*.wav"))]
    for channel, samples in enumerate(words.T):
        bands = fixed.analyze(np.pad(samples, (0, fixed.offset)))
        assert np.array_equal(
            outputs[:, channel], fixed.synthesize(bands)[fixed.offset :][: len(pcm)]
        )
        for file, band, scale in zip(files, bands, fixed.subband_scale, strict=True):
            own = file.reshape(len(file), pcm.shape[1], -1)[:, channel]
            assert np.array_equal(np.rint(own * full / scale), band.reshape(len(band), -1))
    return 10 * np.log10(np.sum(words**2.0) / max(np.sum((outputs - words) ** 2), 1e-9))


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_every_sample_format_gives_the_same_words(run, fixed, tmp_path, subtype):
    result = run(fixed, PCM, subtype)
    assert result.exit_code == 0 and "note" not in result.stderr
    printed = float(re.search(r"SNR +([0-9.]+) dB", result.stdout)[1])
    assert (
        printed == pytest.approx(check_files(fixed, tmp_path / "run", PCM), abs=0.06)
        and printed > 60
    )
    assert soundfile.info(tmp_path / "run/band_03.wav").samplerate == 2000
    assert (
        b"PEAK" not in (tmp_path / "run/band_03.wav").read_bytes()[:200]
    )  # which would hold the time of day


@pytest.mark.parametrize("length", [1, 3, 40, 41, 1001])
def test_block_edges_leave_no_trace(run, fixed, tmp_path, monkeypatch, length):
    monkeypatch.setattr(wav, "_BLOCK_WORDS", 60)
    monkeypatch.setattr(audio, "_GATHERED_WORDS", 200)
    assert run(fixed, PCM[:length]).exit_code == 0
    check_files(fixed, tmp_path / "run", PCM[:length])


@pytest.mark.parametrize("bits", [14, 24, 32])
@pytest.mark.slow
def test_full_scale_is_full_scale_at_any_width(run, tmp_path, bits):
    fixed = quantized({"family": "custom", "lowpass": [1, 1]}, input_bits=bits, lossless=True)
    pcm = np.r_[PCM, [[-32768, 32764, 0]]]
    assert "came back exactly" in run(fixed, pcm).stdout
    check_files(fixed, tmp_path / "run", pcm)
    assert np.array_equal(soundfile.read(tmp_path / "run/round_trip.wav", dtype="int16")[0], pcm)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["oversampled32", "rational3", "merged_rolloff_iir"])
def test_complex_rational_and_recursive_banks(run, tmp_path, name):
    assert run(example_fixed(name), PCM).exit_code == 0
    check_files(example_fixed(name), tmp_path / "run", PCM)


@pytest.mark.parametrize(
    ("samples", "subtype", "rate", "said"),
    [
        (PCM[:0], "PCM_16", 8000, "is empty"),
        (0 * PCM, "PCM_16", 8000, "silent"),
        (PCM, "PCM_16", 44100, "44100 Hz, and the spec 8000 Hz"),
        (PCM + 0.25, "PCM_24", 8000, "rounded to the bank's 16 bits"),
        (4 * PCM, "FLOAT", 8000, "were clipped"),
    ],
)
def test_unusual_files_run_with_a_note(run, fixed, tmp_path, samples, subtype, rate, said):
    result = run(fixed, samples, subtype, rate)
    assert result.exit_code == 0 and said in result.output
    info = soundfile.info(tmp_path / "run/round_trip.wav")
    assert (info.frames, info.channels, info.samplerate) == (len(samples), 3, rate)


def test_a_file_that_is_cut_short_is_said_to_be(run, fixed, tmp_path):
    run(fixed, PCM)
    (tmp_path / "in.wav").write_bytes((tmp_path / "in.wav").read_bytes()[:3000])
    assert "cut short" in run(fixed).stderr


def test_a_failure_midway_leaves_earlier_output_as_it_was(run, fixed, tmp_path, monkeypatch):
    run(fixed, PCM)
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    monkeypatch.setattr(wav, "_BLOCK_WORDS", 60)
    result = run(fixed, np.r_[PCM[::-1], [[0, np.nan, 0]]], "FLOAT")
    assert result.exit_code == 2 and "sample 1001 is not a finite number" in result.stderr
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == before


def test_a_full_disk_is_one_message_and_leaves_nothing(run, fixed, tmp_path):
    resource = pytest.importorskip("resource")
    soundfile.write(tmp_path / "in.wav", np.tile(PCM, (40, 1)) / 32768, 8000)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        result = run(fixed)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (
        result.exit_code == 2 and "disk full" in result.stderr and not (tmp_path / "run").exists()
    )


@pytest.mark.parametrize(
    ("contents", "said"), [(None, "does not exist"), (b"", "empty"), (b"RIFFjunk" * 9, "WAV")]
)
def test_what_is_no_audio_writes_nothing(run, fixed, tmp_path, contents, said):
    if contents is not None:
        (tmp_path / "in.wav").write_bytes(contents)
    result = run(fixed)
    assert result.exit_code == 2 and said in result.stderr and not (tmp_path / "run").exists()


def test_one_side_alone(run, tmp_path):
    assert (
        "no synthesis"
        in run(quantized({"family": "custom", "analysis": [[1, 1], [1, -1]]}), PCM).stdout
    )
    assert [path.name for path in sorted((tmp_path / "run").glob("*.wav"))] == [
        "band_00.wav",
        "band_01.wav",
    ]
    assert (
        "no analysis"
        in run(quantized({"family": "custom", "synthesis": [[1, 1], [1, -1]]}), PCM).stderr
    )


@pytest.mark.parametrize("block_words", [900, 1 << 17])
@pytest.mark.slow
def test_a_crossover_is_held_against_its_allpass(run, tmp_path, monkeypatch, block_words):
    monkeypatch.setattr(wav, "_BLOCK_WORDS", block_words)
    result = run(quantized({"family": "crossover", "edges": ["500 Hz"]}), PCM // 2)
    poles = signal.butter(2, 500, fs=8000)[1]  # a Linkwitz-Riley pair sums to their allpass
    wanted = signal.lfilter(poles[::-1], poles, PCM // 2, axis=0)
    errors = soundfile.read(tmp_path / "run/round_trip.wav", dtype="int16")[0] - wanted
    printed = float(re.search(r"SNR +([0-9.]+) dB against the allpass", result.stdout)[1])
    assert printed == pytest.approx(10 * np.log10(np.sum(wanted**2) / np.sum(errors**2)), abs=0.1)
    assert printed > 70


def test_a_stimulus_is_the_channels_in_turn_at_the_banks_width(tmp_path):
    with wave.open(str(tmp_path / "in.wav"), "wb") as file:
        file.setparams((2, 1, 8000, 0, "NONE", ""))
        file.writeframes(bytes([0, 255, 128, 129, 127, 128]))
    with wav.reading(tmp_path / "in.wav", 12) as reader:
        words, notes = reader.stimulus(8000)
    assert (words.tolist(), notes) == ([-2048, 0, -16, 2032, 16, 0], [])
    with wav.reading(tmp_path / "in.wav", 8) as reader:
        words, notes = reader.stimulus(None, most=4)
    assert words.tolist() == [-128, 0, 127, 1] and "Only the first 2" in notes[0]
