"""`fbgen design`."""

from pathlib import Path

import click

from fbgen.cli.options import example, out_option, spec_argument


@click.command(epilog=example("fbgen design cosine8.toml -o out"))
@spec_argument
@out_option
def command(spec: Path, out: Path | None) -> None:
    """Design and quantize: write the design file and its report."""
    from fbgen import pipeline
    from fbgen.cli.summary import show_summary

    show_summary(pipeline.design(spec, out))
