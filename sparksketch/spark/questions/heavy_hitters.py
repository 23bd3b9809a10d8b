"""Which keys have at least a given share of the total?"""

from __future__ import annotations

from typing import Literal

from sparksketch.core import checks
from sparksketch.core.argument_types import Share
from sparksketch.core.errors import ParameterError
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.planner import loop, summaries
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.questions import by_norm
from sparksketch.spark.questions.argument_types import Data, KeyOf, WeightOf
from sparksketch.spark.sources.opening import open_scan

METHODS = ("auto", "misra_gries", "count_min")


def heavy_hitters(
    data: Data,
    key: KeyOf,
    phi: Share,
    *,
    weight: WeightOf = None,
    verify: bool = True,
    method: Literal["auto", "misra_gries", "count_min"] = "auto",
    norm: Literal[1, 2] = 1,
    signed: bool = False,
) -> HeavyHitters:
    """Every key whose count is at least `phi` of the total, with its exact count.

    `method="auto"` takes the fastest route for the source, and a second pass only if the first
    did not prove the answer; "misra_gries" and "count_min" always make two. `verify=False` makes
    one pass, and gives each candidate's count as an interval. The result's `route` says what ran.

    With `signed`, weights may be negative, and heavy means |f| >= phi * ||f||_1. With `norm=2` it
    means f² >= phi * F2. Either way the counts are exact, but the threshold is estimated.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> ss.heavy_hitters(visits, "page", phi=0.5).items
    [Item(key='a', count=3, lower=3, upper=3)]
    """
    goal, share = Goal.of_share(phi)
    verify, signed = checks.flag("verify", verify), checks.flag("signed", signed)
    if method not in METHODS:
        raise ParameterError(f"method must be one of {', '.join(METHODS)}; not {method!r}")
    if by_norm.checked_norm(norm) == 2 or signed:
        asked = "norm=2" if norm == 2 else "signed=True"
        if not verify:
            raise ParameterError(f"{asked} needs verify=True: its second pass names the keys")
        if method == "misra_gries" or (method == "count_min" and norm == 2):
            raise ParameterError(f"method={method!r} cannot answer {asked}; leave method out")
        return by_norm.heavy_by_norm(open_scan(data, (key, weight)), share, norm)

    query = Query((open_scan(data, (key, weight)),), goal, "heavy_hitters", method)
    return loop.answer(query).listed(query) if verify else summaries.unverified(query, share)
