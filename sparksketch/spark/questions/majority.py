"""Does one key have more than half of the total?"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from sparksketch.spark.planner import loop
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.questions.argument_types import Data, KeyOf, WeightOf
from sparksketch.spark.sources.opening import open_scan


def majority(data: Data, key: KeyOf, *, weight: WeightOf = None) -> Any:
    """The key with more than half of the total, exactly; else None.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> ss.majority(visits, "page")
    'a'
    """
    query = Query((open_scan(data, (key, weight)),), Goal(Fraction(1, 2)), "majority")
    winners, [totals], *_ = loop.answer(query)
    pairs = zip(winners.keys.to_python(), winners.scores.tolist(), strict=True)
    return next((key for key, units in pairs if 2 * units > totals.units), None)
