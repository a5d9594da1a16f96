"""What the terminal shows: progress and notes on standard error, results on standard output."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import click

from fbgen.progress import Advance

_bars: ContextVar[Any] = ContextVar("bars", default=None)


def note(text: str) -> None:
    click.echo(f"note: {text}", file=sys.stderr)


class Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        """On one terminal, a warning that the summary will show is not shown twice."""
        if not (hasattr(record, "in_report") and sys.stdout.isatty() and sys.stderr.isatty()):
            note(record.getMessage())


def show_table(rows: Sequence[Sequence[str]], header: Sequence[str] | None = None) -> None:
    """Plain aligned columns, which survive pipes and logs."""
    lines = [header, *rows] if header else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        )


@contextmanager
def display(label: str, total: int | None) -> Iterator[Advance]:
    """A live bar for each open step on a terminal; elsewhere one line for each outermost step."""
    outer = _bars.get()
    bars = outer or _new_bars()
    if bars.disable and not outer:
        click.echo(f"{label} ...", err=True)
    token, task = _bars.set(bars), bars.add_task(label, total=total)
    if not (outer or bars.disable):
        bars.start()
    try:
        yield lambda amount: bars.advance(task, amount)
    finally:
        bars.remove_task(task)
        if not (outer or bars.disable):
            bars.stop()
        _bars.reset(token)


def _new_bars() -> Any:
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns = (
        progress.SpinnerColumn(),
        text,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    return progress.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
