"""``thimble check``."""

import click

import thimble_lib
from thimble_lib.cli import options
from thimble_lib.cli.output import print_report
from thimble_lib.cli.signals import terminate_as_interrupt
from thimble_lib.errors import InputError
from thimble_lib.inputs import quoted


@click.command("check")
@click.argument("chapters", nargs=-1, metavar="[CHAPTER]...")
@click.option(
    "-p",
    "pairs",
    nargs=2,
    multiple=True,
    metavar="NAME VALUE",
    help="Set a parameter in each chapter that has it. May be repeated.",
)
@options.profile
@options.as_json
def command(
    chapters: tuple[str, ...], pairs: tuple[tuple[str, str], ...], profile: str, as_json: bool
) -> int:
    """Re-execute chapters and check their claims.

    A CHAPTER is a name, such as crude_mc, or the path of a notebook. With none, all are checked.
    """
    parameters = dict(pairs)
    for name, value in pairs:
        if parameters[name] != value:
            raise InputError(f"the parameter {quoted(name)} is given twice")
    with terminate_as_interrupt():
        report = thimble_lib.check(chapters, parameters, profile=profile, progress=True)
    return print_report(report, as_json=as_json)
