"""Which are the k most frequent keys of each group?"""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.core import checks
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import from_bytes
from sparksketch.frequency.misra_gries import MisraGries
from sparksketch.sketch_state import Counts
from sparksketch.spark.engine.arrow import schema_of, table_as
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.planner import by_group
from sparksketch.spark.planner.candidates import Candidates
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.questions.argument_types import ColumnOrName, Columns, OutputMode, Table
from sparksketch.spark.questions.grouped import Grouped
from sparksketch.spark.sources.opening import is_stream

_USUAL_COUNTERS = 1000
_COUNTS = ("count", "lower", "upper")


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
    1,000, or 10 k if that is more. Each true count lies between the columns `lower` and `upper`.

    `share` adds each key's share of its group. `output_mode` and `names` are as for `aggregate_by`.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> sorted(ss.top_k_by(visits, "site", "page", 1, names={"key": "page"}).collect())
    [Row(site=1, page='a', count=2), Row(site=2, page='c', count=1)]
    """
    goal, share = Goal.of_count(k), checks.flag("share", share)
    if counters is None:
        counters = min(max(_USUAL_COUNTERS, 10 * k), checks.MAX_CANDIDATES)
    summary = MisraGries(checks.whole("counters", counters, k, checks.MAX_CANDIDATES))
    grouped = Grouped(df, by, key, weight, output_mode)
    if not is_stream(df):
        return by_group.answer(Query((grouped.scan,), goal, "top_k_by", has_shares=share), names)

    scan = grouped.scan
    named = layout.result_names(scan.by, ["key", *_COUNTS, *["share"] * share], names)
    count = scan.count_type() or types.LongType()
    fields = [
        scan.schema["key0"],
        *(types.StructField(name, count) for name in _COUNTS),
        *[types.StructField("share", types.DoubleType())] * share,
    ]
    schema = schema_of(layout.beside_by(scan.schema, *fields))
    top = grouped.folded(summary, fields, functools.partial(_top_keys, k, schema))
    return layout.as_the_user_had(top, [*scan.by, by_group.key_of(scan)], named)


def _top_keys(k: int, schema: pa.Schema, states: pa.RecordBatch) -> pa.RecordBatch:
    """A row for each of the largest keys in each stored summary.

    One that has dropped all its keys gets a row without a key, which bounds them.
    """
    keys, rows = [], []
    for group, stored in enumerate(states["state"].to_pylist()):
        kept = Counts.of(from_bytes(stored))
        top = Candidates.of(kept.keys, kept.units).first(k)
        keys.append(top.keys)
        for units in top.scores.tolist() or [0] * bool(kept.slack):
            _, count, _, upper = kept.totals.item(None, units, kept.slack)
            rows.append((group, count, upper, units / kept.totals.units))
    if not rows:
        return pa.RecordBatch.from_pylist([], schema)
    groups, counts, uppers, shares = map(list, zip(*rows, strict=True))
    has_key = np.array(shares) > 0
    lowers, uppers = (pa.array(amounts, schema.field("count").type) for amounts in (counts, uppers))
    by = layout.by_table(pa.table(states)).take(groups)
    columns = {
        **dict(zip(by.column_names, by.columns, strict=True)),
        "key0": Keys.concat(keys).to_arrow().take(pa.array(has_key.cumsum() - 1, mask=~has_key)),
        "count": lowers,
        "lower": lowers,
        "upper": uppers,
        "share": shares,
    }
    return table_as(pa.table(columns), schema).to_batches()[0]
