"""Everything that is exported reads back unchanged, and means what it says."""

from fractions import Fraction

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import signal
from scipy.io import loadmat
from support import example_fixed

import fbgen
from fbgen.cli import group
from fbgen.export import export, tables
from fbgen.formats.coefficients import read_filters
from fbgen.formats.output import fill
from fbgen.formats.table import Hints

NOISE = np.random.default_rng(0).standard_normal(1440)
FORMATS = ("coe", "hex", "csv", "mat")
SLOW = ["cosine8", "cosine8_lossless", "rational3", "oversampled32"]


def small(**keys):
    bank = keys or {
        "family": "cosine",
        "bands": 4,
        "prototype": signal.firwin(63, 0.142, window=("kaiser", 9)),
    }
    return fbgen.quantize(fbgen.design({"name": "small", "bank": bank}))


def check_read_back(fixed, folder):
    fill(folder, export(fixed, FORMATS))
    for table in tables(fixed):
        count, variable = len(table.rows), table.name.replace("/", ".")
        for path in (f"{table.name}.coe", f"{table.name}.hex", f"{fixed.name}.mat"):
            layout = "rows" if count > 1 and path.endswith("mat") else None
            assert np.array_equal(
                read_filters(folder / path, Hints(count, variable, layout=layout)), table.matrix
            ), path
        found = read_filters(folder / f"{table.name}.csv", Hints(count))
        assert all(
            np.array_equal(*pair) for pair in zip(found, table.rows.values(), strict=True)
        ), table.name


@pytest.mark.slow
def test_small_banks_read_back(tmp_path):
    for fixed in (
        small(),
        small(family="custom", lowpass=[1, 1]),
        small(family="custom", analysis=[1, 2, 3, 4], rates=2),
    ):
        check_read_back(fixed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW)
def test_examples_read_back(name, tmp_path):
    check_read_back(example_fixed(name), tmp_path)


@pytest.mark.slow
def test_the_command_writes_the_designs_own_words(tmp_path):
    fixed = small()
    fbgen.save(fixed, tmp_path / "small.json")
    assert CliRunner().invoke(group, ["export", str(tmp_path / "small.json")]).exit_code == 0
    stage, path = fixed.analysis.stages[0], tmp_path / "export/quantized/stages/analysis_window.csv"
    terms = np.loadtxt(path, np.int64, delimiter=",", skiprows=1).T
    assert np.array_equal(terms, [stage.rows, stage.sources, stage.positions, stage.coefficients])
    lines = path.with_suffix(".hex").read_text().splitlines()
    words = [int(line, 16) for line in lines if not line.startswith("//")]
    assert (
        words
        == (
            stage.coefficients % 2 ** (int(np.abs(stage.coefficients).max()).bit_length() + 1)
        ).tolist()
    )
    saved = loadmat(tmp_path / "export/small.mat", simplify_cells=True)
    assert np.array_equal(saved["quantized"]["stages"]["analysis_window"], stage.coefficients)
    lowpass = saved["float"]["prototype"]
    np.testing.assert_allclose(lowpass / lowpass.sum(), fixed.spec.bank.prototype, atol=1e-12)
    assert b"Created on" not in (tmp_path / "export/small.mat").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["float", "quantized"])
@pytest.mark.parametrize("name", ["cosine8", "lifting2", "rational3"])
def test_exported_filters_make_the_same_bank(name, kind, tmp_path):
    fixed = example_fixed(name)
    fill(tmp_path, export(fixed, ["csv"]))
    bank = fixed.bank if kind == "float" else fixed.linear
    sides = {side: tmp_path / kind / f"{side}.csv" for side in ("analysis", "synthesis")}
    rates = [Fraction(band.samples, bank.period) for band in bank.bands]
    again = fbgen.design(
        {"name": "again", "bank": {"family": "custom", "rates": rates, "normalize": False, **sides}}
    )
    subbands = bank.analyze(NOISE)
    np.testing.assert_allclose(
        np.concatenate(again.analyze(NOISE)), np.concatenate(subbands), atol=1e-10
    )
    np.testing.assert_allclose(again.synthesize(subbands), bank.synthesize(subbands), atol=1e-10)


@pytest.mark.slow
def test_a_time_varying_band_has_a_filter_for_each_sample():
    fixed = small(family="merged-cosine", rates=["2/4", "2/4"], taps=32)
    filters, period = next(tables(fixed)).rows, fixed.period
    varying = [name.split("_") for name in filters if "sample" in name]
    assert varying
    for _, band, _, sample in varying:
        output = signal.lfilter(filters[f"band_{band}_sample_{sample}"], 1, NOISE)[
            period - 1 :: period
        ]
        expected = fixed.bank.analyze(NOISE)[int(band)][
            int(sample) :: fixed.bands[int(band)].samples
        ]
        np.testing.assert_allclose(output, expected[: len(output)], atol=1e-10)
