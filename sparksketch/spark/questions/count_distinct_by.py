"""How many different keys does each group have?"""

from __future__ import annotations

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, types

from sparksketch.core import checks
from sparksketch.distinct.flajolet_martin import FlajoletMartin
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.groups.distinct import MOST_EXACT, DistinctFolder, exact_counts
from sparksketch.spark.questions.argument_types import Columns, OutputMode, Table
from sparksketch.spark.questions.grouped import Grouped
from sparksketch.spark.questions.lookups.answers import distinct_estimates

_COLUMNS = ("value", "lower", "upper")


def count_distinct_by(
    df: Table,
    by: Columns,
    key: Columns,
    *,
    relative_error: float = 0.01,
    confidence: float = 0.99,
    output_mode: OutputMode = "append",
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns, and each group's number of distinct keys as `value`, `lower` and `upper`.

    It is exact up to 1,000 keys in a group. Beyond that, the standard error is `relative_error`,
    and each interval holds with `confidence`. The result is lazy, or a stream. `output_mode` and
    `names` are as for `aggregate_by`.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> sorted(ss.count_distinct_by(visits, "site", "page").collect())
    [Row(site=1, value=2, lower=2, upper=2), Row(site=2, value=1, lower=1, upper=1)]
    """
    sketch = FlajoletMartin(relative_error)
    checks.probability("confidence", confidence)
    grouped = Grouped(df, by, key, None, output_mode)
    named = layout.result_names(grouped.scan.by, _COLUMNS, names)

    def counted(states: pa.RecordBatch) -> pa.RecordBatch:
        *by, stored = states.columns
        exact, sketches = exact_counts(stored)
        counts = [
            pc.coalesce(exact, pc.max_element_wise(estimates, MOST_EXACT + 1))
            for estimates in distinct_estimates(sketches, confidence).flatten()[:3]
        ]
        return pa.record_batch([*by, *counts], [*states.schema.names[:-1], *_COLUMNS])

    fields = [types.StructField(name, types.LongType()) for name in _COLUMNS]
    counts = grouped.folded(sketch, fields, counted, folder_class=DistinctFolder)
    return layout.as_the_user_had(counts, grouped.scan.by, named)
