"""Data directories, and the importers and splits that make them."""
