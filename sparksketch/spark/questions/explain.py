"""How would this data be read, or this query be run?"""

from __future__ import annotations

from typing import overload

from pyspark.sql import DataFrame

from sparksketch.report.route import Explanation, Route
from sparksketch.spark.accelerator import outcome
from sparksketch.spark.engine import columns
from sparksketch.spark.questions.argument_types import Columns, Data, KeyOf, WeightOf
from sparksketch.spark.sources.opening import is_spark_frame, route_of


@overload
def explain(data: DataFrame) -> Explanation: ...


@overload
def explain(
    data: Data, key: KeyOf, *, weight: WeightOf = None, by: Columns | None = None
) -> Route: ...


def explain(
    data: Data, key: KeyOf = None, *, weight: WeightOf = None, by: Columns | None = None
) -> Explanation | Route:
    """Whether a question on these columns reads the files directly, and if not, why not.

    Without a key: whether `accelerate` takes this query, and if not, why not.

    It reads no rows. A file may still turn out to need Spark's reader when it is opened, and a
    query to be no faster; once `accelerate` has run on a frame, this tells what it found.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> ss.explain(visits, "page").direct
    False
    >>> ss.explain(visits.groupBy("page").count()).accelerated
    False
    """
    if key is None and weight is None and by is None and is_spark_frame(data):
        return outcome.explained(data)
    return route_of(data, (key, weight), () if by is None else columns.as_list(by))
