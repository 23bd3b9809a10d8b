"""Which keys are the heaviest: overall, or in each group?"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal, cast

import numpy as np
from pyspark.sql import Column, DataFrame

from sparksketch.core import checks
from sparksketch.core.argument_types import Share
from sparksketch.core.errors import ParameterError
from sparksketch.core.keys import Keys
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.group_testing import GroupTesting
from sparksketch.frequency.misra_gries import MisraGries
from sparksketch.report.hitters import HeavyHitters, SparseApproximation
from sparksketch.report.route import Route
from sparksketch.sketch_state import Counts
from sparksketch.spark.api.argument_types import (
    ColumnOrName,
    Columns,
    Data,
    KeyOf,
    OutputMode,
    Table,
    WeightOf,
)
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.routes import route_taken
from sparksketch.spark.groups import top_keys
from sparksketch.spark.groups.grouped import Grouped
from sparksketch.spark.planner import by_group, by_norm, loop, summaries
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.planner.value_counts import ValueCounts
from sparksketch.spark.sources.opening import (
    is_stream,
    keyed_rows,
    open_scan,
    open_table,
)

METHODS = ("auto", "misra_gries", "count_min")
_USUAL_COUNTERS = 1000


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
) -> HeavyHitters[Route]:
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
    if _checked_norm(norm) == 2 or signed:
        asked = "norm=2" if norm == 2 else "signed=True"
        if not verify:
            raise ParameterError(f"{asked} needs verify=True: its second pass names the keys")
        if method == "misra_gries" or (method == "count_min" and norm == 2):
            raise ParameterError(f"method={method!r} cannot answer {asked}", "leave method out")
        return by_norm.heavy_by_norm(open_scan(data, (key, weight)), share, norm)

    query = Query((open_scan(data, (key, weight)),), goal, "heavy_hitters", method)
    return loop.answer(query).listed(query) if verify else summaries.unverified(query, share)


def top_k(data: Data, key: KeyOf, k: int, *, weight: WeightOf = None) -> HeavyHitters[Route]:
    """The `k` keys with the largest counts, exactly; ties go to the smaller key.

    It takes one pass where a sample shows those keys, and two where the head is flat. If no key
    stands out, it shuffles fingerprints or ends in a `groupBy`. The result's `route` says which.

    With negative weights it ranks by net sum, and as ever leaves out a key whose sum is zero.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> [(item.key, item.count) for item in ss.top_k(visits, "page", 2)]
    [('a', 3), ('b', 1)]
    """
    goal = Goal.of_count(k)
    query = Query((open_scan(data, (key, weight)),), goal, "top_k")
    return loop.answer(query).listed(query)


def value_counts(
    df: Table,
    key: Columns,
    n: int = 10,
    *,
    weight: ColumnOrName | None = None,
    agg: Column | Sequence[Column] = (),
    share: bool = False,
    other: bool = False,
) -> DataFrame:
    """The `n` largest groups, in order: the key's columns, `count`, any `share`, and then `agg`.

    It is what `groupBy`, `orderBy` and `limit` give, computed now and held. Null is a group, and
    ties go to the smaller key. The aggregates in `agg` take a pass over the winners' rows. It works
    on Spark Connect too, and the result's `route` says what ran.

    `other` adds a last row for all the remaining groups, if there are any, and a boolean column
    `other` that marks it.

    >>> visits = spark.createDataFrame([("a", 1), ("b", 2), ("a", 5), ("c", 1)], ["page", "ms"])
    >>> ss.value_counts(visits, "page", 1, share=True, other=True).show()
    +----+-----+-----+-----+
    |page|count|share|other|
    +----+-----+-----+-----+
    |   a|    2|  0.5|false|
    |NULL|    2|  0.5| true|
    +----+-----+-----+-----+
    <BLANKLINE>
    """
    goal = Goal.of_count(n, "n")
    share, other = checks.flag("share", share), checks.flag("other", other)
    wanted = agg if isinstance(agg, list | tuple) else [agg]
    rows = functools.cache(lambda: keyed_rows(df, key, weight))
    aggregates = [columns.find_aggregate(rows().frame, each) for each in wanted]
    query = Query((open_table(df, (key, weight)),), goal, "value_counts", has_shares=share)
    counts = ValueCounts(query, rows, aggregates, other)
    return counts.answer(is_composite=len(columns.as_list(key)) > 1)


def majority(data: Data, key: KeyOf, *, weight: WeightOf = None) -> Any:
    """The key with more than half of the total, exactly; else None.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> ss.majority(visits, "page")
    'a'
    """
    query = Query((open_scan(data, (key, weight)),), Goal(Fraction(1, 2)), "majority")
    winners, [totals], *_ = loop.answer(query)
    for winner, units in zip(winners.keys.to_python(), winners.scores.tolist(), strict=True):
        if 2 * units > totals.units:
            return winner
    return None


def heavy_hitters_by(
    df: Table,
    by: Columns,
    key: Columns,
    phi: Share,
    weight: ColumnOrName | None = None,
    *,
    share: bool = False,
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns, `key` and `count` of every key with at least `phi` of its group's total.

    It is exact. A pass or two run now. With many groups or few rows, the result is a lazy `groupBy`
    instead. Its `route` says which. `share` and `names` are as for `top_k_by`.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> sorted(ss.heavy_hitters_by(visits, "site", "page", phi=0.5).collect())
    [Row(site=1, key='a', count=2), Row(site=2, key='c', count=1)]
    """
    goal, _ = Goal.of_share(phi)
    scan = open_scan(df, (key, weight), by=columns.as_list(by))
    query = Query((scan,), goal, "heavy_hitters_by", has_shares=checks.flag("share", share))
    return by_group.answer(query, names)


def top_k_by(
    df: Table,
    by: Columns,
    key: Columns,
    k: int,
    *,
    weight: ColumnOrName | None = None,
    share: bool = False,
    names: Mapping[str, str] | None = None,
    counters: int | None = None,
    output_mode: OutputMode = "append",
) -> DataFrame:
    """The `by` columns, `key` and `count` of each group's `k` largest keys; ties go to the smaller.

    Of a table it is exact, and ranks as `top_k` does. A pass or two run now. With many groups, few
    rows or no key that stands out, the result is a lazy `groupBy` instead. Its `route` says which.

    Of a stream it is a stream, from a Misra-Gries summary with so many `counters` for each group:
    1,000, or ten times `k` if that is more. Each true count lies between `lower` and `upper`.

    `share` adds each key's share of its group. `output_mode` and `names` are as for `aggregate_by`.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> sorted(ss.top_k_by(visits, "site", "page", 1, names={"key": "page"}).collect())
    [Row(site=1, page='a', count=2), Row(site=2, page='c', count=1)]
    """
    goal, share = Goal.of_count(k), checks.flag("share", share)
    if counters is None:
        counters = min(max(_USUAL_COUNTERS, 10 * k), checks.MAX_CANDIDATES)
    summary = MisraGries(checks.whole("counters", counters, k, checks.MAX_CANDIDATES))
    grouped = Grouped(df, by, [(key, weight)], output_mode)
    if not is_stream(df):
        return by_group.answer(Query((grouped.scan,), goal, "top_k_by", has_shares=share), names)
    return top_keys.of_stream(grouped, summary, k, share, names)


def recover_keys(data: Data, key: KeyOf, sketch: GroupTesting) -> HeavyHitters[Route]:
    """`sketch.heavy_hitters()`, with one pass over `data` to name keys that are not integers.

    Each heavy key must occur in `data`; how often makes no difference.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> sketch = ss.aggregate(visits, "page", ss.GroupTesting(phi=0.5))
    >>> [item.key for item in ss.recover_keys(visits, "page", sketch)]
    ['a']
    """
    if not isinstance(sketch, GroupTesting):
        raise ParameterError(f"expected a GroupTesting sketch, not {sketch!r}")
    scan = open_scan(data, (key, None))
    sketch._check_key_type(scan.key_type)
    seed = sketch.seed

    def keys_with(fingerprints: np.ndarray) -> Keys:
        job = Job(ExactCounts(), keep=lambda keys: np.isin(keys.fingerprints(seed), fingerprints))
        return Counts.of(*scan.fold([job], "naming heavy keys")).keys

    named = sketch._hitters(sketch._share, keys_with)
    origin = named._origin._replace(column_type=scan.selections[0].column_type, spark=scan.spark)
    route = route_taken([scan], "group_testing", "naming heavy keys")
    return cast(HeavyHitters[Route], dataclasses.replace(named, _origin=origin, route=route))


def sparse_approximation(
    data: Data,
    key: KeyOf,
    k: int,
    *,
    norm: Literal[1, 2] = 1,
    phi: Share = 0.1,
    weight: WeightOf = None,
) -> SparseApproximation[Route]:
    """At most `k` keys with exact counts, within 1 + `phi` of the best such vector in this norm.

    Weights may be negative. `residual` estimates the norm of what is left out. Keys too light to
    matter to that norm may be missing, so on flat data there may be fewer than `k`.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> best = ss.sparse_approximation(visits, "page", 1)
    >>> best.items[0].key, best.residual.value
    ('a', 2)
    """
    k = checks.whole("k", k)
    norm_order, share = _checked_norm(norm), checks.share("phi", phi)
    checks.candidates(f"k={k} with phi={phi}", by_norm.rank_of_noise(k, share))
    return by_norm.sparse_approximation(open_scan(data, (key, weight)), k, share, norm_order)


def _checked_norm(norm: int) -> int:
    if isinstance(norm, bool) or norm not in (1, 2):
        raise ParameterError(f"norm must be 1 or 2, not {norm!r}")
    return int(norm)
