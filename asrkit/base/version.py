"""The release's number, where every layer can reach it."""

__version__ = "0.1.0"
