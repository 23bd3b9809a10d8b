"""Sketches of a stream's length and norms."""
