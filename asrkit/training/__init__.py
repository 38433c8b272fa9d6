"""Flat start and expectation maximisation."""
