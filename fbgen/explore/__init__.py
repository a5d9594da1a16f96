"""Sweeps keys of a spec: every combination is designed, quantized and measured."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fbgen import progress, workers
from fbgen.errors import InputError
from fbgen.explore import cluster, pareto
from fbgen.explore.axes import parse_axes, points
from fbgen.explore.journal import Journal, identity
from fbgen.explore.point import COLUMNS, COSTS, QUALITIES, Row, evaluate, failure
from fbgen.formats.output import write_files
from fbgen.formats.spreadsheet import csv_text
from fbgen.spec.load import read_spec, read_toml, spec_data
from fbgen.spec.messages import UnknownKeyError, not_a_choice, shown
from fbgen.synth import DEVICES
from fbgen.synth.flow import tool_versions

TABLE, PLOT, JOURNAL = "explore.csv", "pareto.png", "explore.jsonl"


@dataclass(frozen=True)
class Sweep:
    """Each row has the varied `keys`, then whichever of `COLUMNS` were measured."""

    folder: Path
    keys: tuple[str, ...]
    rows: tuple[Row, ...]
    resumed: int


def explore(
    source: Path,
    vary: Sequence[str],
    folder: Path | None = None,
    *,
    device: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Write the table and the plot into `folder`.

    Points that an earlier sweep finished there are not run again.
    """
    axes = parse_axes(vary)
    if device is not None and device not in DEVICES:
        raise InputError(f"--synth {not_a_choice(device, list(DEVICES))}")
    if device and not scheduler:
        # a missing tool stops the sweep now, and not each point later
        tool_versions(DEVICES[device])
    planned = [
        (values, _resolved(data, source)) for values, data in points(read_toml(source), axes)
    ]
    specs = [spec for _, spec in planned if isinstance(spec, dict)]
    if not specs and all(isinstance(error, UnknownKeyError) for _, error in planned):
        raise InputError(f"{source}: {planned[0][1]}")
    name = specs[0]["name"] if specs else source.stem
    folder = folder or Path("out", f"{name}_explore")
    journal = Journal(folder / JOURNAL)
    wanted = {identity(spec, device): spec for spec in specs}
    tasks = {key: spec for key, spec in wanted.items() if key not in journal.rows}
    results = journal.rows | _run(tasks, journal, device, jobs, scheduler)
    rows = [
        values | (results[identity(spec, device)] if isinstance(spec, dict) else failure(spec))
        for values, spec in planned
    ]
    keys = tuple(axis.key for axis in axes)
    _write(rows, keys, folder, name)
    return Sweep(folder, keys, tuple(rows), len(wanted) - len(tasks))


def _resolved(data: dict[str, Any], source: Path) -> dict[str, Any] | InputError:
    """Files are read here, so that a worker needs none."""
    try:
        return spec_data(read_spec(data, source.parent))
    except InputError as error:
        return error


def _run(
    tasks: dict[str, Any],
    journal: Journal,
    device: str | None,
    jobs: int | None,
    scheduler: str | None,
) -> dict[str, Row]:
    if not tasks:
        return {}
    work, rows = partial(evaluate, device=device), {}
    if scheduler:
        results = cluster.on_cluster(work, tasks, scheduler)
    else:
        results = workers.on_cores(work, tasks, jobs or workers.usable_cores())
    with closing(results), progress.step(f"Exploring {len(tasks)} points", len(tasks)) as done:
        for key, result in results:
            rows[key] = failure(result) if isinstance(result, BaseException) else result
            # which may be the machine's fault, so the next sweep tries again
            if rows[key]["status"] != "error":
                journal.add(key, rows[key])
            done(1)
    return rows


def _write(rows: list[Row], keys: Sequence[str], folder: Path, title: str) -> None:
    met = [row for row in rows if row["status"] == "ok"]
    front = pareto.non_dominated(met, pareto.shared_columns(met, [*QUALITIES, *COSTS]))
    for row, on_front in zip(met, front, strict=True):
        row["pareto"] = bool(on_front)
    columns = [
        *keys,
        *(name for name in COLUMNS if name == "message" or any(name in row for row in rows)),
    ]
    cells = ([_cell(row.get(name)) for name in columns] for row in rows)
    write_files(
        folder, {TABLE: csv_text(columns, cells), PLOT: pareto.plot(met, keys, title)}, "explore"
    )


def _cell(value: Any) -> Any:
    return shown(value, None) if isinstance(value, list | dict) else value
