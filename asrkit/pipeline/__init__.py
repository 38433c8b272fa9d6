"""Recipes, stages and fingerprints."""
