"""How would this data be read, or this query be run?"""

from __future__ import annotations

from typing import Any, overload

from pyspark.sql import DataFrame

from sparksketch.report.route import Explanation, Route
from sparksketch.spark.accelerator import outcome
from sparksketch.spark.engine import columns
from sparksketch.spark.sources.opening import is_spark_frame, route_of


@overload
def explain(data: DataFrame) -> Explanation: ...


@overload
def explain(data: Any, key: Any, *, weight: Any = None, by: Any = None) -> Route: ...


def explain(
    data: Any, key: Any = None, *, weight: Any = None, by: Any = None
) -> Explanation | Route:
    """Whether a question on these columns reads the files directly, and if not, why not.

    Without a key: whether `accelerate` takes this query, and if not, why not.

    It reads no rows. A file may still turn out to need Spark's reader when it is opened, and a
    query to be no faster; once `accelerate` has run on a frame, this tells what it found.
    """
    if key is None and weight is None and by is None and is_spark_frame(data):
        return outcome.explained(data)
    return route_of(data, (key, weight), () if by is None else columns.as_list(by))
