"""`python -m asrkit` is the `asrkit` command."""

from asrkit.cli import main

main()
