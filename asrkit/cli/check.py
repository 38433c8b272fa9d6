"""asrkit check"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from asrkit.base.errors import AsrkitError, counted
from asrkit.base.parallel import usable_cores
from asrkit.cli.options import JOBS, PATH
from asrkit.pipeline.checking import Checker


@click.command("check", params=[JOBS])
@click.option("--data", type=PATH, multiple=True, help="A data directory, with its subsets. May be repeated.")
@click.option("--lexicon", type=PATH, help="A lexicon. By default, the model's.")
@click.option("--lm", type=PATH, help="An ARPA language model.")
@click.option("--grammar", type=PATH, help="A grammar or a list of phrases.")
@click.option("--model", type=PATH, help="A model, whose front end and topology the data must suit.")
def command(
    data: Sequence[Path],
    lexicon: Path | None,
    lm: Path | None,
    grammar: Path | None,
    model: Path | None,
    jobs: int | None,
) -> None:
    """List all that is wrong with a corpus, lexicon and language model.

    Give any of them: each is checked alone and against the others. The exit status is 1 if there are errors, and 0 if
    there are only warnings.

    Example: asrkit check --data data --lexicon lexicon.txt --lm bigram.arpa
    """
    if not (data or lexicon or model or (lm and not grammar)):
        raise click.UsageError(
            "--grammar needs --lexicon, --model or --data" if grammar else "give --data, --lexicon, --lm or --model"
        )
    checker = Checker(jobs or usable_cores())
    checker.run(data, lexicon, lm, grammar, model)
    for line in (*_lines("warning", checker.warnings), *_lines("error", checker.errors)):
        click.echo(line)
    scope = f" in {counted(checker.utterances, 'utterance')}" if data else ""
    click.echo(f"{counted(len(checker.errors), 'error')} and {counted(len(checker.warnings), 'warning')}{scope}")
    if checker.errors:
        raise click.exceptions.Exit(1)


def _lines(level: str, problems: Sequence[AsrkitError]) -> Iterator[str]:
    """A cure is not repeated straight away."""
    cure = ""
    for problem in problems:
        yield f"{level}: {problem if problem.cure != cure else AsrkitError(problem.cause, problem.place)}"
        cure = problem.cure
