"""asrkit report"""

from pathlib import Path

import click

from asrkit.cli.options import PATH


@click.command("report")
@click.argument("work", type=PATH)
@click.option("--out", "-o", type=PATH, metavar="FILE", help="The page. By default, WORK/report.html.")
def command(work: Path, out: Path | None) -> None:
    """Draw a recipe's results, training and errors as one HTML page.

    WORK is the recipe's work folder, finished or not. The page needs no other file and no network. Its path is printed.

    Example: asrkit report work/demo
    """
    from asrkit.pipeline.report.page import write_report

    click.echo(write_report(work, out))
