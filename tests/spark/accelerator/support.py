"""Spark's own run of a query is the judge."""

from pyspark.sql import functions as F

import sparksketch as ss
from tests.spark.support import counting_jobs


def as_text(frame):
    """The rows in their order, as bytes of Spark's text: Python's values would hide differences."""
    names = [f"c{i}" for i in range(len(frame.columns))]
    texts = (F.col(name).cast("string").cast("binary") for name in names)
    rows = frame.toDF(*names).select(*texts).collect()
    return [tuple(b"(null)" if cell is None else bytes(cell) for cell in row) for row in rows]


def assert_accelerated(query, *, ordered=True, passes=None):
    fast = ss.accelerate(query)
    assert fast is not query, ss.explain(query).reason
    assert fast.schema == query.schema
    arranged = list if ordered else sorted
    assert arranged(as_text(fast)) == arranged(as_text(query))
    assert passes in (None, fast.route.passes)
    return fast


def assert_left_alone(query, reason):
    """For what its plan shows."""
    with counting_jobs(query.sparkSession) as jobs:
        explanation = ss.explain(query)
        assert ss.accelerate(query) is query
        assert jobs() == 0
    assert not explanation.accelerated
    assert reason in explanation.reason


def assert_given_up(query, reason):
    """For what only its rows show."""
    assert ss.explain(query).accelerated
    assert ss.accelerate(query) is query
    assert not ss.explain(query).accelerated
    assert reason in ss.explain(query).reason
