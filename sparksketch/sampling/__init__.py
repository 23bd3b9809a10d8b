"""Sketches that keep some of the rows themselves."""
