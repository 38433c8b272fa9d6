"""Lexicons, topologies, grammars and n-grams, and their compilation to one graph type."""
