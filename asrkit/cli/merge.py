"""asrkit merge"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click

from asrkit.cli.options import PATH
from asrkit.pipeline.shards import gather
from asrkit.pipeline.stage import require_apart, write_output


@click.command("merge")
@click.argument("shards", nargs=-1, required=True, type=PATH)
@click.option("--out", "-o", type=PATH, required=True, help="Where to write.")
def command(shards: Sequence[Path], out: Path) -> None:
    """Join what featurize, train, decode or align wrote with --shard.

    It refuses a set in which a shard is missing, doubled or damaged, or was made from inputs that have since changed.

    Shards of train hold the statistics of one pass. Merging them writes the model after that pass, and prints how many
    passes of the schedule are left at most. Shard that model with the same settings until this is 0.

    Example: asrkit merge hyp.1.txt hyp.2.txt --out hyp.txt
    """
    stage, parts, context = gather(shards)
    require_apart(stage, out, shards)
    write_output(stage, out, context, partial(stage.merge, parts))
    context.failures.check()
    if "passes_left" in context.notes:
        click.echo(context.notes["passes_left"])
