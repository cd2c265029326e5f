"""``thimble book``."""

from pathlib import Path

import click

import thimble_lib
from thimble_lib.cli import options
from thimble_lib.cli.output import print_report
from thimble_lib.cli.signals import terminate_as_interrupt


@click.command("book")
@options.profile
@options.option("--out", "DIR", "The HTML goes into DIR/html.", "_build")
@options.as_json
def command(profile: str, out: str, as_json: bool) -> int:
    """Recompute, check and render the whole book."""
    with terminate_as_interrupt():
        report = thimble_lib.build_book(out, profile=profile, progress=True)
    status = print_report(report, as_json=as_json)
    click.echo(f"The book is at {Path(out, 'html', 'index.html')}", err=True)
    return status
