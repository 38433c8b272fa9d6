"""The `asrkit` command. A subcommand is imported only when it is called, so that --help answers at once."""

import atexit
import gc
import importlib
import os
import sys
from typing import Any

import click

from asrkit import __version__
from asrkit.base.errors import AsrkitError
from asrkit.base.interrupts import stop_promptly

# Each is the `command` of the module of its name in this package.
COMMANDS = {
    "run": "Run a recipe, from audio to a table of results.",
    "recipe": "List the bundled recipes, copy one, or print the schema of recipes.",
    "prepare": "Make a data directory from a corpus.",
    "featurize": "Compute features.",
    "init": "Make a flat-start model.",
    "train": "Re-estimate a model and grow its mixtures.",
    "cluster": "Cluster triphones, acoustic conditions, scenes or states.",
    "lm": "Estimate an n-gram language model, or measure its perplexity.",
    "tune": "Choose the decoding weights on development data.",
    "decode": "Recognise speech.",
    "align": "Find the times of a transcript's words, phones and states.",
    "merge": "Join what array jobs wrote with --shard.",
    "score": "Count word errors.",
    "convert": "Read and write HTK's and Kaldi's files.",
    "inspect": "Describe a model, a corpus or a set of features.",
    "report": "Draw a recipe's results, training and errors as one HTML page.",
    "check": "List all that is wrong with a corpus, lexicon and language model.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[Any]:
        from click.shell_completion import CompletionItem

        named = [CompletionItem(name, help=text) for name, text in COMMANDS.items() if name.startswith(incomplete)]
        return named + click.Command.shell_complete(self, ctx, incomplete)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except AsrkitError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            raise click.ClickException(
                f"{error.filename}: {error.strerror}" if error.filename else str(error)
            ) from None
        except MemoryError:
            raise click.ClickException(
                "out of memory. Use a narrower beam, fewer --jobs or shorter utterances."
            ) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, prog_name="asrkit")
@click.option("-q", "--quiet", is_flag=True, help="Log only warnings and errors.")
def cli(quiet: bool) -> None:
    """HMM speech recognition: train on a small corpus, then recognise and score.

    \b
    For completion in bash, and likewise in zsh:  eval "$(_ASRKIT_COMPLETE=bash_source asrkit)"
    In fish:  _ASRKIT_COMPLETE=fish_source asrkit | source

    Example: asrkit run demo
    """
    import logging

    class Formatter(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()

    handler, log = logging.StreamHandler(), logging.getLogger("asrkit")
    handler.setFormatter(Formatter())
    log.handlers = [handler]
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def _keep_freed_memory() -> None:
    """glibc would give each batch's arrays back to the system, and fault their pages in again for the next."""
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(-1, 1 << 25)  # M_TRIM_THRESHOLD
        mallopt(-3, 1 << 23)  # M_MMAP_THRESHOLD


def main() -> None:
    """The entry point: process-wide set-up, and then the command."""
    # asrkit runs its own threads. A threaded BLAS would fight them, and would sum in an order of its own.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    # Corpora are many small objects without cycles, which the collector would otherwise walk again and again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # nor need it walk them as the process ends
    _keep_freed_memory()
    stop_promptly()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    cli(prog_name="asrkit")
