"""Sweeps: their points, their table, resuming, and where they run."""

import csv
import multiprocessing
import os
import socket
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import signal

import fbgen
from fbgen import workers
from fbgen.cli import group
from fbgen.explore import explore, pareto
from fbgen.explore.axes import parse_axes, points
from fbgen.formats.spreadsheet import csv_text

SPEC = 'name = "x"\n[bank]\nfamily = "cosine"\nbands = 4\nprototype = "taps.txt"\nmin_attenuation_db = 60\n'
VARY = ["bank.bands=4,8,1", "fixed.coefficient_bits=8,16"]


@pytest.fixture
def spec(tmp_path):
    np.savetxt(tmp_path / "taps.txt", signal.firwin(63, 0.142, window=("kaiser", 9)))
    (tmp_path / "x.toml").write_text(SPEC)
    return tmp_path / "x.toml"


@pytest.fixture
def computed(monkeypatch):
    """Runs points in this process, and lists them."""
    seen = []

    def here(function, tasks, jobs):
        for key, task in tasks.items():
            seen.append(task)
            yield key, function(task)

    monkeypatch.setattr(workers, "on_cores", here)
    return seen


def table(folder):
    with (folder / "explore.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def invoke(spec, *arguments):
    return CliRunner().invoke(
        group, ["explore", str(spec), "-o", str(spec.parent / "sweep"), *arguments]
    )


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("47, 63,47", (47, 63)),
        ("12:18:3,24", (12, 15, 18, 24)),
        ("3..5", (3, 4, 5)),
        ("0.1:0.3:0.1", (0.1, 0.2, 0.3)),
        ("9:5:-2", (9, 7, 5)),
        (
            'near,"a,b",3 kHz,true,none,../taps.txt',
            ("near", "a,b", "3 kHz", True, None, "../taps.txt"),
        ),
        ('["1/2","1/2"],[3,3,3]', (["1/2", "1/2"], [3, 3, 3])),
    ],
)
def test_values(text, values):
    assert parse_axes([f"bank.key={text}"])[0].values == values


def test_keys_reach_into_arrays_and_new_tables():
    data = {"bank": {"stages": [{"taps": 1}, {"taps": 2}]}}
    found = [
        spec for _, spec in points(data, parse_axes(["bank.stages[1].taps=5,6", "hdl.channels=2"]))
    ]
    assert found[1] == {"bank": {"stages": [{"taps": 1}, {"taps": 6}]}, "hdl": {"channels": 2}}
    assert len(found) == 2 and data["bank"]["stages"][1] == {"taps": 2}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["bank.delay"], "needs a key and values"),
        (["bank.dealy=1,2"], "did you mean delay"),
        (["bank.delay=5:1"], "no values"),
        (["bank.delay=1,,2"], "no value or range"),
        (["bank.delay=1:200", "--vary", "bank.taps=1:200"], "40000 points"),
        (["bank.delay=1", "--vary", "bank.delay=2"], "twice"),
        (["bank.bands.x=1"], "no place"),
        (["bank.bands=4", "--synth", "ecp"], 'did you mean "ecp5"'),
    ],
)
def test_a_wrong_sweep_is_refused_before_it_starts(spec, arguments, said):
    result = invoke(spec, "--vary", *arguments)
    assert result.exit_code == 2 and said in result.stderr and not (spec.parent / "sweep").exists()


@pytest.mark.slow
def test_a_sweep_on_the_local_cores(spec):
    assert invoke(spec, "--vary", VARY[0], "--vary", VARY[1], "-j", "2").exit_code == 0
    rows = table(spec.parent / "sweep")
    assert [row["status"] for row in rows] == ["missed", "ok", *["invalid"] * 4]
    assert float(rows[0]["attenuation_db"]) < 60 and "min_attenuation_db" in rows[0]["message"]
    assert "made for 4 bands" in rows[2]["message"] and "the least is 2" in rows[4]["message"]
    spec.write_text(SPEC + "[fixed]\ncoefficient_bits = 16\n")
    figures = fbgen.quantize(fbgen.design(spec)).linear.figures
    assert float(rows[1]["attenuation_db"]) == round(figures.attenuation_db, 2)
    assert (rows[1]["offset"], rows[1]["coefficient_bits"], rows[1]["pareto"]) == (
        "59",
        "16",
        "true",
    )
    assert (spec.parent / "sweep/pareto.png").read_bytes().startswith(b"\x89PNG")
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_and_changed_taps_do_not(spec, computed, monkeypatch):
    folder, vary, whole = spec.parent / "sweep", ["fixed.coefficient_bits=14:16"], workers.on_cores

    def interrupted(function, tasks, jobs):
        yield next(whole(function, tasks, jobs))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "on_cores", interrupted)
        explore(spec, vary, folder)
    with (folder / "explore.jsonl").open("a") as journal:
        journal.write('\n{"point": "cut sh')
    sweep = explore(spec, vary, folder)
    assert sweep.resumed == 1 and [task["fixed"]["coefficient_bits"] for task in computed] == [
        14,
        15,
        16,
    ]
    assert explore(spec, vary, folder).rows == sweep.rows and len(computed) == 3
    np.savetxt(spec.parent / "taps.txt", signal.firwin(63, 0.143, window=("kaiser", 9)))
    assert explore(spec, ["fixed.coefficient_bits=16"], folder).resumed == 0


def test_a_sweep_with_no_good_point_still_has_its_table(spec, computed):
    result = invoke(spec, "--vary", "bank.convention==1+1,@x")
    assert result.exit_code == 1
    assert [row["bank.convention"] for row in table(spec.parent / "sweep")] == ["'=1+1", "'@x"]


def test_a_file_in_the_journals_place_is_left_alone(spec):
    (spec.parent / "explore.jsonl").write_text("mine")
    with pytest.raises(fbgen.InputError, match="not the record of a sweep"):
        explore(spec, VARY, spec.parent)
    assert (spec.parent / "explore.jsonl").read_text() == "mine"


def test_text_stays_text_in_a_spreadsheet():
    text = csv_text(["a", "+b"], [[-1.5, "-1"], [None, "\t=x"], [True, 'a\n"b";=c']])
    assert text == 'a,\'+b\n-1.5,\'-1\n,\'=x\ntrue,"a ""b"";\'=c"\n'


def test_the_pareto_front():
    rows = [
        {"offset": cost, "attenuation_db": quality}
        for cost, quality in [(1, 40), (2, 40), (2, 60), (3, 50), (2, 60)]
    ]
    assert pareto.non_dominated(rows, ["offset", "attenuation_db"]).tolist() == [
        True,
        False,
        True,
        False,
        True,
    ]


@pytest.mark.slow
def test_a_worker_that_dies_costs_only_its_own_point():
    results = dict(workers.on_cores(os._exit, {"first": 1, "second": 1}, 1))
    assert list(results) == ["first", "second"] and all(
        isinstance(each, RuntimeError) for each in results.values()
    )


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows(spec, computed):
    from distributed import LocalCluster

    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "processes": False,
    }
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs=scheduler, **local
    ) as cluster:
        remote = explore(spec, VARY, spec.parent / "remote", scheduler=cluster.scheduler_address)
    assert not computed and remote.rows[1]["status"] == "ok"
    assert remote.rows == explore(spec, VARY, spec.parent / "local").rows


@pytest.mark.slow
def test_no_scheduler_or_no_dask(spec, monkeypatch):
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        arguments = (
            "--vary",
            "bank.bands=4",
            "--scheduler",
            f"tcp://127.0.0.1:{silent.getsockname()[1]}",
        )
        assert "no Dask scheduler answers" in invoke(spec, *arguments).stderr
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "fbgen[cluster]" in invoke(spec, *arguments).stderr


@pytest.mark.slow
def test_a_sweep_through_synthesis(spec, computed):
    spec.write_text(
        'name = "x"\n[bank]\nfamily = "custom"\nanalysis = [3, 7, 11, 7, 3]\nrates = 2\n'
    )
    row = explore(spec, ["hdl.clocks_per_sample=16"], spec.parent / "sweep", device="ecp5").rows[0]
    assert row["status"] == "ok" and 20 < row["logic_cells"] < 2000 and row["fmax_mhz"] > 5
