"""The manual's links lead somewhere, and its Python runs."""

import re
import shutil

import numpy as np
import pytest
from support import EXAMPLES, ROOT

from fbgen.spec.load import read_spec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def python_of(page):
    block = re.search(
        r"^( *)```python\n(.*?)^ *```", (ROOT / "docs" / page).read_text(), re.MULTILINE | re.DOTALL
    )
    return re.sub(f"(?m)^{block[1]}", "", block[2])


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


@pytest.mark.slow
def test_the_python_page_runs(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec(python_of("python.md"), names := {})
    offset = names["bank"].offset
    np.testing.assert_allclose(names["y"][offset:], names["x"][:-offset], atol=2e-3)


@pytest.mark.slow
def test_the_gains_page_runs():
    exec(python_of("gains.md"), names := {})
    rms = [np.sqrt(np.mean(names[name][100:].astype(float) ** 2)) for name in ("pcm", "louder")]
    assert 20 * np.log10(rms[1] / rms[0]) == pytest.approx(
        12 / np.pi, abs=0.3
    )  # the tone is at 1 / pi of Nyquist


def test_the_architecture_pages_family_reconstructs():
    exec(python_of("architecture.md"), names := {})
    spec = read_spec(EXAMPLES / "lifting2.toml")  # it stands in for one of the new family
    bank, samples = names["design"](spec), np.arange(8.0) ** 2
    np.testing.assert_allclose(bank.synthesize(bank.analyze(samples)), samples)
