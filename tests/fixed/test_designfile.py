"""Design files: exact, checked on loading, and readable by every later release."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import example_fixed

import fbgen
from fbgen import designfile
from fbgen.backends import c

RELEASED = Path(__file__).parent / "released"


@cache
def text():
    return designfile.dumps(example_fixed("cosine2"))


def resealed(data):
    """As another program would write it, with a checksum that matches."""
    data.pop("sha256", None)
    return json.dumps({**data, "sha256": designfile._checksum(data)})


@pytest.mark.slow
def test_save_load_emit_is_byte_identical(tmp_path):
    fixed = example_fixed("cosine2")
    fbgen.save(fixed, tmp_path / "design.json")
    loaded = fbgen.load(tmp_path / "design.json")
    assert designfile.dumps(loaded) == (tmp_path / "design.json").read_text()
    assert c.emit(loaded) == c.emit(fixed)
    samples = np.random.default_rng(0).normal(size=100)
    np.testing.assert_array_equal(loaded.bank.analyze(samples), fixed.bank.analyze(samples))


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.design.json")), ids=lambda path: path.name)
def test_a_released_file_still_gives_its_words(path):
    fixed = fbgen.load(path)
    expected = json.loads(path.with_name(path.name.replace(".design", ".words")).read_text())
    if fixed.analysis:
        assert [band.tolist() for band in fixed.analyze(expected["input"])] == expected["subbands"]
    if fixed.synthesis:
        assert fixed.synthesize(expected["subbands"]).tolist() == expected["output"]


@pytest.mark.slow
def test_every_version_has_fixtures_and_they_open_whole():
    paths = list(RELEASED.glob("*.design.json"))
    assert {int(path.name.split("-")[0]) for path in paths} == set(range(1, designfile.VERSION + 1))
    for path in paths:
        stored, written = (
            json.loads(path.read_text()),
            json.loads(designfile.dumps(fbgen.load(path))),
        )
        for part in ("spec", "bank", "fixed"):
            assert is_within(stored[part], written[part]), (path.name, part)


def test_a_design_that_was_stored_with_all_paths_gets_those_of_small_cores_too():
    assert {"cortex-m0", "riscv32"} < set(fbgen.load(RELEASED / "2-fft.design.json").spec.c.paths)


@pytest.mark.parametrize("name", ["1-cosine", "2-fft"])
def test_an_older_file_s_windows_get_loops(name):
    fixed = fbgen.load(RELEASED / f"{name}.design.json")
    for graph in (*fixed.graphs.values(), fixed.bank.analysis, fixed.bank.synthesis):
        [window] = (stage for stage in graph.stages if stage.name == "window")
        assert window.loops and not window.is_fft_pass


def is_within(old, new):
    """Later versions may add keys and loops, and must keep every value."""
    if isinstance(old, dict):
        kept = {key: value for key, value in old.items() if (key, value) != ("loops", [])}
        return all(key in new and is_within(value, new[key]) for key, value in kept.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_reformatting_and_windows_line_ends_do_no_harm(tmp_path):
    (tmp_path / "design.json").write_text(
        json.dumps(json.loads(text()), indent=4), "utf-8-sig", newline="\r\n"
    )
    assert designfile.dumps(fbgen.load(tmp_path / "design.json")) == text()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "no JSON"),
        (lambda text: "[]", "not a design file"),
        (lambda text: text.replace('"version": ', '"version": 1', 1), "from a newer fbgen"),
        (lambda text: text.replace('"shift": ', '"shift": 1', 1), "do not match its checksum"),
    ],
)
def test_damage_is_named(damage, message):
    with pytest.raises(fbgen.InputError, match=message):
        designfile.loads(damage(text()))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("positions", 99, "reads ahead"),
        ("sources", 2, "not written before it"),
        ("rows", 9, "out of order"),
        ("coefficients", 0, "zero"),
    ],
)
def test_an_inconsistent_graph_is_refused(key, value, message):
    data = json.loads(text())
    data["fixed"]["analysis"]["stages"][0][key][0] = value
    with pytest.raises(fbgen.InputError, match=message):
        designfile.loads(resealed(data))


@settings(max_examples=120)
@given(
    st.randoms(use_true_random=False),
    st.sampled_from([None, -1, 0, 3, 2**70, 0.5, "x", [], {}, True, [[1]]]),
)
@pytest.mark.slow
def test_a_mangled_file_gives_a_bank_or_a_clear_error(random, value):
    data = json.loads(text())
    holder, key = data, random.choice(["bank", "fixed", "fixed", "spec"])
    while isinstance(holder[key], dict | list) and holder[key] and random.random() < 0.9:
        holder = holder[key]
        key = random.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
    holder[key] = value
    try:
        fixed = designfile.loads(resealed(data))
    except fbgen.InputError as error:
        assert "the design" in str(error)
    else:
        assert len(fixed.synthesize(fixed.analyze(np.arange(40)))) == 40
