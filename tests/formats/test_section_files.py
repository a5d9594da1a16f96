"""Tables of sections are read by their labels and rows, with what is stored beside them, or refused."""

import io
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from chain_support import RATE, cookbook
from hypothesis import given
from hypothesis import strategies as st
from import_support import followed, lines, response_of, rows, write
from scipy import signal
from scipy.io import savemat

import fbgen
from fbgen.formats.coefficients import read_filters
from fbgen.formats.table import Hints

EQ = np.array(
    [cookbook("peak", 1000, 2, 6), cookbook("peak", 5000, 1.5, -4), cookbook("peak", 9000, 1, 2)]
)
HERTZ = np.array([100, 1000, 3000, 5000, 12000])
GAIN = float(EQ[:, 0].prod())
MONIC = np.c_[EQ[:, :3] / EQ[:, :1], EQ[:, 3:]]
NAMES = "b0", "b1", "b2", "a0", "a1", "a2"
ADDED = np.c_[EQ[:, :3], -EQ[:, 4:]]
SWAPPED = np.roll(EQ, 3, axis=1)
NUMBERED = np.c_[1:4, EQ]
TAPS = [0.1, 0.6, 0.25, -0.05]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def listed(table, names, pair="{}={!r},\n", title="biquad{},\n"):
    return "".join(
        title.format(number) + "".join(pair.format(*each) for each in zip(names, row, strict=True))
        for number, row in enumerate(table.tolist(), 1)
    )


def assert_is_eq(source):
    expected = signal.sosfreqz(EQ, HERTZ, fs=RATE)[1]
    np.testing.assert_allclose(response_of(source, HERTZ), expected, rtol=1e-5)


def refusal(contents, **keys):
    with pytest.raises(fbgen.InputError) as caught:
        response_of({"sos": write("eq.txt", contents), **keys}, HERTZ)
    return str(caught.value)


FIVE = np.delete(NAMES, 3)
MINIDSP = listed(ADDED, FIVE).rstrip(",\n")
FILES = {
    "denominator first": "a0,a1,a2,b0,b1,b2\n" + rows(SWAPPED),
    "header in a remark": "# a0 a1 a2 b0 b1 b2\n" + rows(SWAPPED).replace(",", " "),
    "header with a spare comma": "A0,A1,A2,B0,B1,B2,\n" + rows(SWAPPED),
    "units under the header": "a0,a1,a2,b0,b1,b2\n-,-,-,-,-,V\n" + rows(SWAPPED),
    "remark in C": f"/* a0, a1, a2, b0, b1, b2 */\nfloat c[] = {{{rows(SWAPPED).replace(chr(10), ', ')}}};",
    "negated labels": "-a1,-a2,b0,b1,b2\n" + rows(np.roll(ADDED, 2, axis=1)),
    "counted from 1": "b(1),b(2),b(3),a(1),a(2),a(3)\n" + rows(EQ),
    "index": "section,b0,b1,b2,a0,a1,a2\n" + rows(NUMBERED),
    "index without a header": rows(NUMBERED),
    "index beside five": rows(np.c_[1:4, ADDED]),
    "index that the header leaves out": "b0 b1 b2 a1 a2\n"
    + rows(np.c_[0:3, ADDED]).replace(",", " "),
    "notes": "b0,b1,b2,a0,a1,a2,note\n" + rows(EQ).replace("\n", ",checked\n", 1),
    "labels within headers": "coef_a1 (negated),coef_a2 (negated),b10,b11,b12\n"
    + rows(np.roll(ADDED, 2, axis=1)),
    "b and a by name": "a,b\n" + rows(np.transpose(signal.sos2tf(EQ)[::-1])),
    "scale factor": f"Scale factor = {GAIN!r}\n" + rows(MONIC),
    "gain in a longer name": saved(savemat, {"sos": MONIC, "overallGain": GAIN, "fullScale": 1000}),
    "gain as a variable in dB": saved(savemat, {"sos": MONIC, "gain_db": 20 * np.log10(GAIN)}),
    "numbers that are no gains": f"#define K 3\n#define SCALE 32767\nfloat c[] = {{{rows([EQ.ravel()])}}};",
    "hex words": "a0 a1 a2 b0 b1 b2\n"
    + "".join(
        " ".join(f"{round(value * 2**29) % 2**32:08x}" for value in row) + "\n" for row in SWAPPED
    ),
    "pandas": "0,1,2,3,4,5\n" + rows(EQ),
    "names": "name,b0,b1,b2,a0,a1,a2\n" + "".join(f"eq,{rows([row])}" for row in EQ),
    "a section a column": "".join(
        f"{name},{rows([row])}" for name, row in zip(NAMES[::-1], EQ.T[::-1], strict=True)
    ),
    "b over a": rows(EQ.reshape(-1, 3)),
    "gain column": "gain,b0,b1,b2,a0,a1,a2\n" + rows(np.c_[EQ[:, 0], MONIC]),
    "gain above": f"gain = {GAIN!r}\n" + rows(MONIC),
    "gain below": rows(MONIC) + f"Gain,{GAIN!r},,,,\n",
    "gain in dB": f"Gain: {20 * np.log10(GAIN):.9f} dB\n" + rows(MONIC),
    "gain in a remark": f"# k: {GAIN!r}\n" + rows(MONIC),
    "gain in C": f"#define EQ_GAIN {GAIN!r}f\nfloat c[] = {{{rows(MONIC).replace(chr(10), ', ')}}};",
    "gain in JSON": json.dumps({"fs": RATE, "gain": GAIN, "sos": MONIC.tolist()}),
    "gain beside B and A": saved(savemat, {"B": MONIC[:, :3], "A": MONIC[:, 3:], "g": GAIN}),
    "gains beside B and A": saved(np.savez, B=MONIC[:, :3], A=MONIC[:, 3:], g=EQ[:, 0], fs=RATE),
    "an array a label": saved(np.savez, **dict(zip(NAMES, EQ.T, strict=True))),
    "miniDSP": MINIDSP,
    "miniDSP with an unused section": MINIDSP + ",\nbiquad4,\nb0=1,\nb1=0,\nb2=0,\na1=0,\na2=0",
    "miniDSP on one line": MINIDSP.replace("\n", " "),
    "miniDSP with decimal commas": MINIDSP.replace(".", ","),
    "miniDSP in UTF-16": MINIDSP.replace("\n", "\r\n").encode("utf-16"),
    "a label a line": listed(SWAPPED, np.roll(NAMES, 3), "{},{!r}\n", ""),
    "JSON records": json.dumps([dict(zip(NAMES, row, strict=True)) for row in EQ.tolist()]),
    "YAML rows": "".join(f"- {row}\n" for row in EQ.tolist()),
    "YAML rows under a key": f"gain: {GAIN!r}\nsos:\n"
    + "".join(f"  - {row}\n" for row in MONIC.tolist()),
    "YAML's block style": "sos:\n" + "".join("- " + lines(row, "  - {!r}")[2:] for row in EQ),
    "gain among other facts": f"Room EQ (gain={GAIN!r} fs=48000)\n" + rows(MONIC),
    "a whole k": saved(savemat, {"sos": EQ * [[0.5, 0.5, 0.5, 1, 1, 1], [1] * 6, [1] * 6], "k": 2}),
    "a spacer between b and a": rows(EQ).replace(",1.0,", ",,1.0,"),
    "rows without outer brackets": ",\n".join(map(str, EQ.tolist())),
}


@pytest.mark.parametrize("name", FILES)
def test_labels_and_gains_are_followed(name):
    assert_is_eq({"sos": write("eq.txt", FILES[name])})


@given(st.permutations(range(6)), st.sampled_from([",", ";", "\t", " "]), st.booleans())
@pytest.mark.slow
def test_any_order_of_labelled_columns(order, delimiter, in_remark):
    text = ",".join(np.take(NAMES, order)) + "\n" + rows(EQ[:, order])
    assert_is_eq(
        {"sos": write("eq.csv", ("% " if in_remark else "") + text.replace(",", delimiter))}
    )


@pytest.mark.parametrize("name", ["miniDSP", "denominator first", "gain beside B and A"])
def test_a_labelled_file_serves_as_a_step_of_a_chain_and_as_b_and_a(name):
    write("eq.txt", FILES[name])
    assert_is_eq({"chain": [{"file": "eq.txt"}]})
    assert_is_eq({"b": "eq.txt", "a": "eq.txt"})


@pytest.mark.parametrize(
    "text",
    [
        "b0,b1,b2,b3\n10,60,25,15\n",
        "c1 10\nc2 60\nc3 25\nc4 15\n",
        "b0 b1 b2 b3\n000a 003c 0019 000f\n",
    ],
)
def test_names_beside_taps_are_not_hex_words(text):
    assert read_filters(Path(write("h.txt", text)), Hints(1))[0].tolist() == [10, 60, 25, 15]


def test_two_sections_that_start_with_1_are_not_b_and_a():
    expected = signal.sosfreqz(MONIC[:2], HERTZ, fs=RATE)[1]
    np.testing.assert_allclose(
        response_of({"chain": [write("eq.csv", rows(MONIC[:2]))]}, HERTZ), expected
    )


def test_each_of_several_filters_gets_its_own_gain():
    arrays = {"sos_low": MONIC, "g_low": GAIN, "sos_high": MONIC, "g_high": 0.1}
    assert_is_eq({"sos": write("eq.mat", saved(savemat, arrays)), "variable": "sos_low"})


def test_a_gain_beside_polynomials_and_beside_taps():
    b, a = signal.sos2tf(MONIC)
    write("eq.mat", saved(savemat, {"b": b, "a": a, "k": GAIN}))
    assert_is_eq({"b": "eq.mat", "a": "eq.mat"})
    expected = signal.freqz(TAPS, worN=HERTZ, fs=RATE)[1]
    peak = np.abs(signal.freqz(TAPS)[1]).max()
    for arrays in {"h": np.multiply(TAPS, 4), "gain": 0.25}, {"h": TAPS, "gain": peak}:
        np.testing.assert_allclose(
            response_of(write("h.mat", saved(savemat, arrays)), HERTZ), expected
        )


def designed(source, rate=RATE, **keys):
    bank = {"family": "custom", "analysis": source, **keys}
    return fbgen.design({"name": "t", "sample_rate": rate, "bank": bank})


@pytest.mark.parametrize("title", ["Gain: 2\n", "# gain = 2\n", "Gain (dB), 6.0206\n"])
def test_a_gain_above_taps_is_applied_with_a_warning_whose_hints_settle_it(title):
    [warning] = designed(write("h.txt", title + lines(TAPS))).warnings
    sources = [tomllib.loads(f"a = {hint}")["a"] for hint in re.findall("{.*?}", warning)]
    for source, gain in zip(["h.txt", *sources], [2, 2, 1], strict=True):
        np.testing.assert_allclose(response_of(source, [0]), gain * sum(TAPS), rtol=1e-5)
    assert not any(designed(source).warnings for source in sources)


@pytest.mark.parametrize(
    ("text", "key", "warnings"),
    [
        ("Gain: 0.9\n" + lines(TAPS), "taps", 0),
        ("/* 0 to 1 kHz\n gain = 1\n from 2 kHz\n gain = 0\n*/\nfloat h[] = {0.1, 0.6, 0.25, -0.05};", "taps", 0),
        (f"h = {TAPS}\ngain = 1 / sum(h)\n", "taps", 1),
        ("".join(f"# gain: {db} dB\n{rows([row])}" for db, row in zip([6, -4, 2], EQ, strict=True)), "sos", 1),
    ],
    ids=range(4),
)  # fmt: skip
def test_a_gain_that_describes_its_filter_or_is_no_one_factor_changes_nothing(text, key, warnings):
    name = write("f.txt", text)
    source, clean = (name, TAPS) if key == "taps" else ({"sos": name}, {"sos": EQ})
    np.testing.assert_allclose(response_of(source, HERTZ), response_of(clean, HERTZ))
    assert len(designed(source).warnings) == warnings


def test_five_numbers_that_are_stable_with_either_sign_draw_a_warning():
    either = [[0.5, 0.2, 0.1, 0.3, -0.2]]
    for source in {"sos": either}, {"chain": [{"sos": write("eq.csv", rows(either))}]}:
        [warning] = designed(source).warnings
        assert 'feedback = "subtracted"' in warning
    for sure in {"sos": either, "feedback": "added"}, {"sos": ADDED}:
        assert not designed(sure).warnings


def test_a_header_that_is_not_understood_draws_a_warning():
    [warning] = designed({"sos": write("eq.csv", "N0,N1,N2,D1,D2\n" + rows(ADDED))}).warnings
    assert "header is not understood" in warning


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"b{n} = {tap},\n" for n, tap in enumerate(TAPS)),
        "taps:\n" + lines(TAPS, "- {}"),
        "h,gain\n" + lines(np.multiply(TAPS, 4)).replace("\n", ",0.25\n", 1),
        rows(np.c_[np.arange(4) / RATE, TAPS]),
    ],
    ids=["miniDSP", "YAML", "gain column", "time column"],
)
def test_taps_beside_names_gains_and_times(text):
    source = followed({"chain": [{"file": write("h.txt", text)}]})
    np.testing.assert_allclose(response_of(source, HERTZ), response_of(TAPS, HERTZ))


def test_another_rate_in_a_table_for_decimated_bands_draws_a_warning():
    lowpass = signal.firwin(64, 1 / 8, window=("kaiser", 9))
    name = write("h.mat", saved(savemat, {"h": lowpass, "fs": 44100}))
    for keys in (
        {"family": "custom", "analysis": name, "rates": 4},
        {"family": "cosine", "bands": 4, "prototype": name},
    ):
        for rate in 44100, 48000:
            bank = fbgen.design({"name": "t", "sample_rate": rate, "bank": keys}, check=False)
            assert any("made for 44100 Hz" in each for each in bank.warnings) == (rate == 48000)


WORDS = np.rint(ADDED * 2**23).astype(int)


@pytest.mark.parametrize(
    ("contents", "keys"),
    [
        (rows(np.c_[MONIC[:, 1:3], -EQ[:, 4:]]), {"scale": GAIN}),
        (rows(np.c_[MONIC[:, 1:3], EQ[:, 4:]]), {"scale": GAIN}),
        (rows(SWAPPED), {}),
        (rows(EQ.T), {}),
        (rows([ADDED.ravel()[:8]]) + rows([ADDED.ravel()[8:]]), {"layout": "wrapped"}),
        (listed(np.delete(EQ, 3, axis=1), FIVE), {}),
        (rows(WORDS), {}),
        (rows(WORDS), {"post_shift": 1}),
        (rows(WORDS), {"post_shift": 12}),
        (rows(WORDS * [1, 1, 1, -1, -1]), {}),
        ("gain = 0.5\n" + rows(EQ * [[2, 2, 2, 1, 1, 1], [1] * 6, [1] * 6]), {}),
    ],
    ids=range(11),
)
def test_the_first_hint_of_a_refusal_leads_to_the_filter(contents, keys):
    assert_is_eq(followed({"sos": write("eq.txt", contents), **keys}))


@pytest.mark.parametrize(
    ("contents", "reason"),
    [
        ("b0,b1,b2,a0,a1,a2\n", "no numbers"),
        ("b0\nb1\nb2\na1\na2\n", "no numbers"),
        (rows(EQ[:1]) + rows(EQ[1:2, :4]), "line 2 has a section that lacks a number"),
        (rows(EQ).replace(",1.0,", ",,"), "line 1 has a section that lacks a number"),
        (
            "b0,b1,b2,a0,a1,a2\n" + rows(EQ).replace(",1.0,", ",,"),
            "line 2 has a section that lacks",
        ),
        ("b0,b1,b2,a0,a1,a2\n" + rows(ADDED), "do not go with the 6 labels"),
        ("b0,b1,b2,a1,a2\n" + rows(np.c_[ADDED, [3, 7, 2]]), "do not go with the 5 labels"),
        ("a0,a1,a2,b1,b2\n" + rows(np.delete(EQ, 3, axis=1)), "no b0"),
        ("b0,b1,b1,a0,a1,a2\n" + rows(EQ), "each once"),
        ("fc,b0,b1,b2,a1,a2\n" + rows(np.c_[[1000, 5000, 9000], ADDED]), "'fc' is no label"),
        ("on,b0,b1,b2,a1,a2\n" + "".join(f"no,{rows([row])}" for row in ADDED), "'on' is no label"),
        ("# b0 b1 b2 a1 a2\n# a1 a2 b0 b1 b2\n" + rows(ADDED), "both the labels"),
        (rows(np.c_[EQ, [2, 5, 3]]), "rows of 7"),
        (f"sos = {MONIC.tolist()}\ngain = 10 ** (-6 / 20)\n", "computes a gain"),
        ("".join(f"a,{rows([row[3:]])}b,{rows([row[:3]])}" for row in MONIC), "rows of 3"),
        ("Preamp: -3 dB\n" + MINIDSP, "line 3: 'b0="),
        (MINIDSP.rpartition(",")[0], "line 13 has a section that lacks"),
        (MINIDSP + ",\nbiquad4,\n", "line 19 has a section that lacks"),
        (MINIDSP.replace("b0=1", "b0=l", 1), "line 2"),
        (MINIDSP + "\n" + MINIDSP, "line 19: 'biquad1,' has no place"),
        (MINIDSP.replace("biquad2", "Tweeter\nbiquad2"), "line 7"),
        (MINIDSP + "\ngain=-6", "may be in dB"),
        ("fs = 96000\n" + rows(EQ), "made for 96000 Hz, and the filter would run at 48000"),
        ("# Sample rate: 44.1 kHz\n" + MINIDSP, "made for 44100 Hz"),
        (saved(savemat, {"sos": MONIC, "g": 1, "k": 0.5}), "several gains"),
        (json.dumps([{"b": row[:3], "a": row[3:]} for row in EQ.tolist()]), "several arrays"),
        (rows(EQ * [1e-4, 1e-4, 1e-4, 1, 1, 1]), "at most -234 dB"),
    ],
    ids=range(27),
)
def test_refusals_name_the_cause(contents, reason):
    assert reason in refusal(contents)


def test_a_flat_list_of_sections_in_a_chain_is_not_taken_for_taps():
    write("eq.txt", lines(ADDED.ravel()))
    with pytest.raises(fbgen.InputError, match="seems to hold a recursive filter"):
        response_of({"chain": [{"file": "eq.txt"}]}, HERTZ)
    assert_is_eq(followed({"chain": [{"file": "eq.txt"}]}))


def test_a_padded_tweeter_keeps_its_level_as_sections_and_is_named_as_taps():
    def bank(low, high):
        table = {"family": "custom", "rates": 1, "analysis": [low, high]}
        return fbgen.design({"name": "two_way", "sample_rate": RATE, "bank": table})

    low, high = (signal.butter(2, 2000, kind, fs=RATE, output="sos") for kind in ("low", "high"))
    tweeter = bank({"sos": low}, {"sos": high, "scale": 0.4}).analyze(np.eye(1, 256)[0])[1]
    assert np.abs(np.fft.rfft(tweeter)[-1]) == pytest.approx(0.4)
    low, high = (signal.firwin(63, 0.3, pass_zero=kind) for kind in ("lowpass", "highpass"))
    [warning] = bank(low, 0.4 * high).warnings
    assert "analysis[1] was raised by 8.0 dB" in warning and "normalize = false" in warning
