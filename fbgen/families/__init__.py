"""The families. Each turns its `[bank]` table into a `Bank`: two graphs and what they mean."""

import logging
from dataclasses import replace
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from fbgen import progress
from fbgen.bank import Bank, advice, requirements
from fbgen.bank.sides import with_sides
from fbgen.graph.response import memory_frames, rings_long
from fbgen.limits import check_work
from fbgen.spec.load import read_spec
from fbgen.spec.rereading import reading_warnings

_log = logging.getLogger("fbgen")


def design(source: Any, *, check: bool = True) -> Bank:
    """Design the bank of a spec: a path, a mapping of the same shape, or a `Spec`.

    A missed requirement raises `RequirementError`, and what the spec leaves open and the bank does badly
    is logged as a warning. With `check=False` the bank is returned without either.
    """
    spec = read_spec(source)
    package = f"fbgen.families.{spec.bank.family.replace('-', '_')}"
    family = import_module(f"{package}.paper" if spec.bank.method == "paper" else package)
    # One BLAS thread gives the same taps on any number of cores, and is faster at these sizes.
    with progress.step(f"Designing {spec.name}"), threadpool_limits(1):
        bank: Bank = family.design(spec)
    bank = replace(bank, warnings=(*reading_warnings(spec), *bank.warnings))
    _check_work(bank)
    if not check:
        return with_sides(bank)
    with threadpool_limits(1):
        requirements.enforce_design(bank)
        bank = with_sides(bank)
        for text in advice.warnings(bank):
            _log.warning("%s", text, extra={"in_report": True})
    return bank


def _check_work(bank: Bank) -> None:
    """Responses that ring long are measured one by one, so their length does not count."""
    graphs = [graph for graph in (bank.analysis, bank.synthesis) if graph]
    frames = [0 if rings_long(graph) else memory_frames(graph) for graph in graphs]
    sides = bank.spec.bank.sides if len(graphs) == 2 else "analysis"
    period = bank.period_words
    check_work(period, bank.frame_words, period * sum(frames) // len(frames), sides)
