"""Sketches of how many different keys there are."""
