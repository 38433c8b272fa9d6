"""asrkit inspect"""

import json
from pathlib import Path

import click

from asrkit.cli.options import PATH
from asrkit.pipeline.inspection import describe, description_lines


@click.command("inspect")
@click.argument("path", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(path: Path, as_json: bool) -> None:
    """Describe a model, a corpus or a set of features.

    PATH is a model file, or a data directory of audio or of features.

    Example: asrkit inspect work/demo/final.npz
    """
    description = describe(path)
    click.echo(json.dumps(description, ensure_ascii=False) if as_json else "\n".join(description_lines(description)))
