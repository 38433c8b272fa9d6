"""asrkit recipe"""

import json
import os
import re
import sys
from pathlib import Path

import click

from asrkit.base.bundled import bundled, bundled_recipes
from asrkit.base.errors import AsrkitError, listed, suggest
from asrkit.base.outputs import new_file
from asrkit.base.tables import table
from asrkit.cli.completion import among
from asrkit.formats.yaml_file import read_document


@click.group("recipe")
def command() -> None:
    """List the bundled recipes, copy one, or print the schema of recipes.

    Example: asrkit recipe copy an4 mine
    """


@command.command("list")
def list_recipes() -> None:
    """List the bundled recipes.

    Example: asrkit recipe list
    """
    documents = {name: read_document(bundled("recipes") / name / "recipe.yaml") for name in bundled_recipes()}
    click.echo("\n".join(table([[name, found.get("description", "")] for name, found in documents.items()], left=2)))


@command.command("copy")
@click.argument("name", shell_complete=among(bundled_recipes))
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def copy(name: str, folder: Path) -> None:
    """Copy a bundled recipe into a folder, to start from.

    The copy runs with `asrkit run DIR`, or with `make` in DIR. No file is overwritten.

    Example: asrkit recipe copy an4 mine
    """
    if name not in bundled_recipes():
        raise AsrkitError(f"'{name}' is not a bundled recipe", cure=suggest(name, bundled_recipes()))
    files = {
        path.name: path.read_bytes() for path in sorted((bundled("recipes") / name).glob("[!.]*")) if path.is_file()
    }
    files["Makefile"] = files["Makefile"].replace(b"include ../recipe.mk\n", _make_rules().encode())
    if taken := [file for file in files if os.path.lexists(folder / file)]:
        raise AsrkitError(f"the copy would replace {listed(taken)}", folder, cure="Give another folder.")
    for file, content in files.items():
        with new_file(folder / file) as temporary:
            temporary.write_bytes(content)
            click.echo(folder / file)


def _make_rules() -> str:
    """What the recipes' Makefiles share, calling this asrkit or, once that is gone, the one on the PATH."""
    script = str(Path(sys.executable).with_name("asrkit"))
    # make cannot quote a file's name.
    found = f"$(or $(wildcard {script}),asrkit)" if re.fullmatch(r"[\w/.+@-]+", script) else "asrkit"
    return re.sub(r"(?m)^ASRKIT \?= .*", f"ASRKIT ?= {found}", (bundled("recipes") / "recipe.mk").read_text())


@command.command("schema")
def schema() -> None:
    """Print a JSON Schema of recipes, for an editor.

    Example: asrkit recipe schema > recipe.schema.json
    """
    from asrkit.pipeline.json_schema import recipe_schema

    click.echo(json.dumps(recipe_schema(), indent=1))
