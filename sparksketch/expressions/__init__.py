"""Spark's expressions, computed by Arrow: one entry of the `REGISTRY` for each Catalyst class.

An entry says which types and settings it takes, how to evaluate it, and perhaps how it prunes.
"""

# Importing an entry registers it. This is the order of the manual's table.
from sparksketch.expressions import logic, conditionals, arithmetic, casts  # noqa: F401, I001
from sparksketch.expressions import times, case_mapping, strings, patterns, nested  # noqa: F401
from sparksketch.expressions.entry import REGISTRY

__all__ = ["REGISTRY"]
