"""How many different keys does each group have?"""

from __future__ import annotations

from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.core import checks
from sparksketch.distinct.flajolet_martin import FlajoletMartin
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.groups import layout, shuffle
from sparksketch.spark.questions.aggregate_by import folder_for
from sparksketch.spark.questions.lookups.answers import distinct_estimates
from sparksketch.spark.sources.opening import open_scan

_COLUMNS = ("value", "lower", "upper")


def count_distinct_by(
    df: Any, by: Any, key: Any, *, relative_error: float = 0.01, confidence: float = 0.99
) -> DataFrame:
    """The `by` columns, and each group's number of distinct keys as `value`, `lower` and `upper`.

    The standard error is `relative_error`, and each interval holds with `confidence`. It is lazy.
    """
    sketch = FlajoletMartin(relative_error)
    checks.probability("confidence", confidence)
    scan = open_scan(df, (key, None), by=columns.as_list(by))
    folder = folder_for(scan, sketch)

    def estimated(states: pa.RecordBatch) -> pa.RecordBatch:
        *by, stored = states.columns
        counts = distinct_estimates(stored, confidence).flatten()[:3]
        return pa.record_batch([*by, *counts], [*states.schema.names[:-1], *_COLUMNS])

    blobs = scan.mapped(shuffle.scattering(scan.spark, folder), shuffle.BLOBS)
    schema = layout.beside_by(
        scan.schema, *(types.StructField(n, types.LongType()) for n in _COLUMNS)
    )
    return layout.as_the_user_had(
        shuffle.finishing(blobs, folder, schema, estimated), scan.by, *_COLUMNS
    )
