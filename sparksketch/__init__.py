"""Exact heavy hitters and mergeable streaming sketches for PySpark."""

__version__ = "1.0.0"
