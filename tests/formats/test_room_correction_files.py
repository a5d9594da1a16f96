"""The filter lists of Equalizer APO and REW, and impulse responses as REW and CamillaDSP's tools write them."""

import io

import numpy as np
import pytest
import soundfile
from chain_support import RATE, cookbook
from import_support import followed, lines, response_of, write
from scipy import signal

import fbgen
from fbgen.formats import wav

HERTZ = np.array([20, 60, 300, 1000, 4000, 15000])
TAPS = signal.firwin(63, 0.2) + 0.01 * np.sin(np.arange(63)) / np.arange(1, 64)
PEAK = "Filter 1: ON PK Fc 60 Hz Gain -6.0 dB Q 4.00\n"
PEAK_ROW = cookbook("peak", 60, 4, -6)
REW_HEADING = (
    "Filter Settings file\n\nRoom EQ V5.31\nDated: 3 May 2026 10:12:00\n\nNotes:seat 2, Fc 60 mode\n\n"
    "Equaliser: Generic\nLeft\n"
)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def step(name, contents, **hints):
    return {"chain": [{"file": write(name, contents), **hints}]}


def shelf(kind, hertz, gain_db, slope):
    """The cookbook's shelf of slope `S`."""
    big = 10 ** (gain_db / 40)
    return cookbook(kind, hertz, ((big + 1 / big) * (1 / slope - 1) + 2) ** -0.5, gain_db)


def assert_is_sections(source, sections):
    expected = signal.sosfreqz(np.reshape(sections, (-1, 6)), HERTZ, fs=RATE)[1]
    np.testing.assert_allclose(response_of(source, HERTZ), expected, rtol=1e-4, atol=1e-9)


def assert_is_taps(source, taps=TAPS, tolerance=1e-6):
    expected = signal.freqz(taps, worN=HERTZ, fs=RATE)[1]
    np.testing.assert_allclose(response_of(source, HERTZ), expected, atol=tolerance)


@pytest.mark.parametrize(
    ("text", "sections"),
    [
        (
            REW_HEADING
            + PEAK
            + "Filter  2: OFF PK Fc 300 Hz Gain 9 dB Q 1\nFilter  3: ON  None   \n",
            PEAK_ROW,
        ),
        (
            "Preamp: -4 dB\n# Preamp: -9 dB\nPreamp: -2.0206 db\n" + PEAK,
            [PEAK_ROW, [0.5, 0, 0, 1, 0, 0]],
        ),
        ("Filter: ON Modal Fc 60 Hz Gain -6 dB Q 4 T60 target 300 ms", PEAK_ROW),
        ("Filter: ON PEQ Fc 100 Hz Gain 3 dB BW Oct 1", cookbook("peak", 100, 2**0.5, 3)),
        ("Filter 1: ON PK Fc 1.250 Hz Gain 3,0 dB Q 2,50", cookbook("peak", 1250, 2.5, 3)),
        ("Filter 1: ON PK Fc 1,250 Hz Gain 3.0 dB Q 2.50", cookbook("peak", 1250, 2.5, 3)),
        ("Filter 1: ON PK Fc 1\xa0250 Hz Gain +3,0 dB Q 2,50", cookbook("peak", 1250, 2.5, 3)),
        ("Filter 1: ON PK Fc 62.500 Hz Gain 3.0 dB Q 2.50", cookbook("peak", 62.5, 2.5, 3)),
        ("Filter: ON LP Fc 8 kHz", cookbook("lowpass", 8000, 0.5**0.5)),
        ("Filter: ON HPQ Fc 30 Hz Q 0.5", cookbook("highpass", 30, 0.5)),
        ("Filter: ON HP Q Fc 30.00 Hz Q 0.900", cookbook("highpass", 30, 0.9)),
        ("Filter: ON LP1 Fc 900 Hz", signal.butter(1, 900, fs=RATE, output="sos")),
        ("Filter: ON BP Fc 900 Hz Q 0.1", cookbook("bandpass", 900, 0.1)),
        ("Filter: ON NO Fc 59 Hz", cookbook("notch", 59, 30)),
        ("Filter: ON All pass Fc 900 Hz Q 2", cookbook("allpass", 900, 2)),
        ("Filter: ON LSC Fc 105 Hz Gain 5.5 dB Q 0.71", cookbook("low-shelf", 105, 0.71, 5.5)),
        ("Filter: ON HS Q Fc 3000 Hz Gain -4 dB Q 0.6", cookbook("high-shelf", 3000, 0.6, -4)),
        ("Filter: ON LS Fc 300 Hz Gain 5 dB", shelf("low-shelf", 300, 5, 0.9)),
        ("Filter: ON HSC 6 dB Fc 900 Hz Gain -6 dB", shelf("high-shelf", 900, -6, 0.5)),
        # A corner lies half the slope's length from the middle: 8 dB at 12 dB an octave take a fifth of a decade.
        ("Filter: ON LS 12dB Fc 200 Hz Gain 8 dB", shelf("low-shelf", 200 * 10**0.1, 8, 1)),
        ("Filter: ON HS 6dB Fc 5000 Hz Gain -8 dB", shelf("high-shelf", 5000 / 10**0.2, -8, 0.5)),
        ("Filter: ON IIR Order 1 Coefficients 1 0.5 2 -1", [0.5, 0.25, 0, 1, -0.5, 0]),
        ("Delay: 2 samples\n" + PEAK, [PEAK_ROW, [0, 0, 1, 1, 0, 0]]),
        (
            "Device: Speakers\nChannel: all\n" + PEAK + "Delay: 0.02 ms",
            [PEAK_ROW, [0, 1, 0, 1, 0, 0]],
        ),
        ("Filter 1: OFF PK Fc 60 Hz Gain -6.0 dB Q 4.00", [1, 0, 0, 1, 0, 0]),
        (
            "Generic\nNumber\tEnabled\tControl\tType\tFrequency(Hz)\tGain(dB)\tQ\tBandwidth(Hz)\n"
            "1\tTrue\tAuto\tPK\t60.00\t-6.0\t4.00\t15.0\n2\tFalse\tAuto\tPK\t90\t3\t1\t90\n3\tTrue\tAuto\tNone\n",
            PEAK_ROW,
        ),
    ],
    ids=range(26),
)
def test_filter_lists(text, sections):
    assert_is_sections(step("eq.txt", text), sections)


def test_a_filter_list_serves_wherever_a_filter_does_and_keeps_its_preamp():
    write("eq.txt", "Preamp: -20 dB\n" + PEAK)
    for source in "eq.txt", {"file": "eq.txt"}, {"sos": "eq.txt"}:
        assert_is_sections(source, [PEAK_ROW, [0.1, 0, 0, 1, 0, 0]])


def test_channels_of_a_filter_list():
    text = "Preamp: -20 dB\nChannel: L C\n" + PEAK + "Channel: 2\nPreamp: 20 dB\n"
    assert_is_sections(followed(step("eq.txt", text)), [PEAK_ROW, [0.1, 0, 0, 1, 0, 0]])
    for right in "R", 1:
        assert_is_sections(step("eq.txt", text, channel=right), [1, 0, 0, 1, 0, 0])
    with pytest.raises(fbgen.InputError, match="no channel 'left'"):
        response_of(step("eq.txt", text, channel="left"), HERTZ)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("Filter 2: ON PK Fc 6O Hz Gain -6 dB Q 4", "damaged"),
        ("Filter 2: ON PK Fc 60 Hz Gain -6 dB Q", "damaged"),
        ("Filter 2: ON PK Fc 60 Hz Gain -6 dB", "`q` or `bandwidth`"),
        ("Filter 2: ON PK Fc 60 Hz Q 4", "gain_db is missing"),
        ("Filter 2: ON PK Fc 30000 Hz Gain 1 dB Q 4", "not below Nyquist"),
        ("Filter 2: ON L-T Fc 50 Hz Q 1.2 Fp 30 Qp 0.5", "does not know"),
        ("Filter 2: ON BP Fc 50 Hz Gain 3 dB Q 1", "gain_db is not a known key"),
        ("Filter 2 ON PK Fc 60 Hz Gain -6 dB Q 4", "cannot be read"),
        ("Filter: ON IIR Order 2 Coefficients 1 0 0 1 0", "needs 6"),
        ("Preamp: loud", "cannot be read"),
        ("Include: more.txt", "does not follow"),
        ("GraphicEQ: 25 6; 40 4.5", "does not follow"),
        ("Device: Microphone", "another device"),
        ("Equaliser: DCX2496", "shapes of its own"),
    ],
)
def test_a_line_that_would_change_the_sound_is_never_skipped(line, reason):
    with pytest.raises(fbgen.InputError, match=f"line 2.*{reason}"):
        response_of(step("eq.txt", PEAK + line), HERTZ)


def test_a_frequency_that_may_have_thousands_needs_its_hint():
    source = followed(step("eq.txt", "Filter: ON HP Fc 20.000 Hz"))
    assert_is_sections(source, cookbook("highpass", 20, 0.5**0.5))


def rew_impulse(taps, length=None, rate=RATE, state="not normalised"):
    heading = (
        f"* Impulse Response data saved by REW\n* IR is {state}\n{TAPS.max()} // Peak value before normalisation\n"
        f"31 // Peak index\n{length or len(taps)} // Response length\n{1 / rate:E} // Sample interval (seconds)\n"
        "-0.001 // Start time (seconds)\n* Data start\n"
    )
    return heading + lines(taps)


def wav_bytes(samples, rate=RATE, subtype="FLOAT"):
    stream = io.BytesIO()
    soundfile.write(stream, samples, rate, subtype, format="WAV")
    return stream.getvalue()


def words(bits, size):
    return b"".join(
        int(word).to_bytes(size, "little", signed=True) for word in np.rint(TAPS * 2 ** (bits - 1))
    )


IMPULSES = {
    "rew.txt": (rew_impulse(TAPS), {}),
    "normalised.txt": (rew_impulse(TAPS / TAPS.max(), state="normalised"), {}),
    "commas.txt": (rew_impulse(TAPS).replace(".", ","), {}),
    "float.wav": (wav_bytes(TAPS), {}),
    "padded.wav": (wav_bytes(np.pad(TAPS, (0, 65536)), subtype="PCM_24"), {}),
    "right.wav": (wav_bytes(np.c_[-TAPS, TAPS]), {"channel": 1}),
    "single.raw": (TAPS.astype("<f4").tobytes(), {}),
    "even.pcm": (np.r_[TAPS, 0].astype("<f4").tobytes(), {}),
    "double.bin": (TAPS.tobytes(), {}),
    "rephase.dbl": (TAPS.tobytes(), {}),
    "named.dat": (TAPS.astype("<f4").tobytes(), {"format": "float32le"}),
    "s16.raw": (words(16, 2), {"format": "S16LE"}),
    "s24.raw": (words(24, 4), {"format": "S24LE"}),
    "s24_3.raw": (words(24, 3), {"format": "S24LE3"}),
    "s32.raw": (words(32, 4), {"format": "S32LE"}),
    "text.raw": (lines(TAPS), {}),
}


@pytest.mark.parametrize("name", IMPULSES)
def test_impulse_responses(name):
    contents, hints = IMPULSES[name]
    assert_is_taps(step(name, contents, **hints), tolerance=2e-4 if "16" in name else 1e-5)


def test_hints_on_impulse_responses_lead_to_the_taps():
    assert_is_taps(followed({"file": write("stereo.wav", wav_bytes(np.c_[TAPS, -TAPS]))}))
    assert_is_taps(followed({"file": write("h.raw", TAPS.tobytes()), "format": "FLOAT32LE"}))


@pytest.mark.parametrize(
    ("name", "contents", "reason"),
    [
        ("h.txt", rew_impulse(TAPS[:40], length=63), "states 63; is it cut short"),
        ("h.txt", rew_impulse(TAPS, rate=96000), "made for 96000"),
        ("h.wav", wav_bytes(TAPS, 44100), "made for 44100 Hz"),
        ("h.wav", wav_bytes(TAPS)[:-40], "cut short"),
        ("h.wav", wav_bytes(TAPS)[:30], "damaged"),
        ("h.raw", words(32, 4), "give its `format`"),
        ("h.raw", np.array([1, 2.5, 1]).tobytes(), "give its `format`"),
        ("h.f32", TAPS.astype("<f4").tobytes()[:-1], "no filter in FLOAT32LE"),
    ],
    ids=range(8),
)
def test_wrong_impulse_responses_are_refused(name, contents, reason):
    for source in step(name, contents), name:
        with pytest.raises(fbgen.InputError, match=reason):
            response_of(source, HERTZ)


def test_a_recording_at_another_rate_is_no_prototype():
    bank = {"family": "cosine", "bands": 4, "prototype": write("h.wav", wav_bytes(TAPS, 44100))}
    with pytest.raises(fbgen.InputError, match="made for 44100 Hz"):
        fbgen.design({"name": "t", "sample_rate": RATE, "bank": bank})


@pytest.mark.parametrize("riff_length", [0, 36, None])
def test_a_recording_whose_length_was_never_written_is_read_to_its_end(riff_length, tmp_path):
    samples = np.arange(-2400, 2400, dtype=np.int16)
    data = bytearray(wav_bytes(samples, subtype="PCM_16"))
    data[40:44] = bytes(4)
    if riff_length is not None:
        data[4:8] = riff_length.to_bytes(4, "little")
    with wav.reading(tmp_path / write("in.wav", bytes(data)), 16) as reader:
        assert np.array_equal(np.concatenate(list(reader.blocks())).ravel(), samples)
        [note] = reader.notes(RATE)
    assert "states no length" in note
