"""The model, and a file per kind of output density."""
