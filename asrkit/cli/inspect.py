"""asrkit inspect"""

import json
from pathlib import Path

import click

from asrkit.cli.options import PATH
from asrkit.pipeline.inspection import describe, description_lines


@click.command("inspect")
@click.argument("path", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw an utterance's spectrogram instead: .png, .svg or .pdf.")
@click.option("--utterance", metavar="ID", help="With --plot, which utterance of a data directory.")
@click.option("--model", type=PATH, help="With --plot, a model to align and recognise it with.")
def command(path: Path, as_json: bool, plot: Path | None, utterance: str | None, model: Path | None) -> None:
    """Describe a model, a corpus or a set of features, or plot an utterance.

    PATH is a model file, or a data directory of audio or of features. With --plot it is a data directory or an audio
    file.

    Example: asrkit inspect work/demo/final.npz
    """
    if plot:
        if as_json:
            raise click.UsageError("--json cannot be combined with --plot")
        from asrkit.pipeline.report.utterance import plot_utterance

        plot_utterance(path, utterance, model, plot)
        return
    if utterance or model:
        raise click.UsageError("--utterance and --model need --plot")
    description = describe(path)
    click.echo(json.dumps(description, ensure_ascii=False) if as_json else "\n".join(description_lines(description)))
