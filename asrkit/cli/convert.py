"""asrkit convert"""

from pathlib import Path

import click

from asrkit.cli.options import PATH
from asrkit.pipeline.conversion.routes import FORMATS, convert


@click.command("convert")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=PATH)
@click.argument("dest", type=PATH)
@click.option("--lexicon", type=PATH, metavar="FILE", help="The dictionary of an HTK model set.")
@click.option(
    "--frontend",
    "frontends",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="How the features were made: HCopy's config, or YAML. Like HTK's -C, it can be repeated.",
)
@click.option("--to", type=click.Choice(FORMATS), help="The format of DEST, if its name does not tell.")
@click.option("--compress", is_flag=True, help="Write compressed features; HTK's get a checksum too.")
def command(
    sources: tuple[Path, ...],
    dest: Path,
    lexicon: Path | None,
    frontends: tuple[Path, ...],
    to: str | None,
    compress: bool,
) -> None:
    """Read and write HTK's and Kaldi's files.

    A SOURCE is known by its content, and DEST by its suffix. Without one it is a folder, and - is standard output.

    \b
    models       asrkit convert macros hmmdefs tiedlist model.npz --lexicon dict --frontend config
                 asrkit convert model.npz exported
    features     asrkit convert train.scp words.mlf feats
                 asrkit convert feats feats.ark
    transcripts  asrkit convert words.mlf text
    lexicons     asrkit convert dict lexicon.txt
    front ends   asrkit convert config frontend.yaml

    Example: asrkit convert hmmdefs model.npz --lexicon dict --frontend config
    """
    convert(sources, dest, to, lexicon, frontends, compress)
