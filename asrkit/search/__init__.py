"""Decoding and alignment."""
