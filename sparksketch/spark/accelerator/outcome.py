"""Accelerate a query, or leave it alone; and say which, in the log and to `explain`."""

from __future__ import annotations

import weakref
from collections.abc import MutableMapping

from pyspark.sql import DataFrame, Row

from sparksketch.core.unsupported import Unsupported
from sparksketch.report.route import Explanation, Route
from sparksketch.report.text import printable
from sparksketch.spark.accelerator.rules import NoLimit
from sparksketch.spark.accelerator.whole_query import WholeQuery
from sparksketch.spark.engine.jobs import LOGGER
from sparksketch.spark.engine.routes import with_route
from sparksketch.spark.internals.trees import twin_of

_SHOWN_ROWS = 20
_MOST_ROWS = 1 << 30  # Spark's limits are ints

# What reading the rows showed, for `explain`: by the query's frame, and by the one returned for it.
_of_queries: MutableMapping[DataFrame, Explanation] = weakref.WeakKeyDictionary()
_of_results: MutableMapping[DataFrame, Explanation] = weakref.WeakKeyDictionary()
_originals: MutableMapping[DataFrame, DataFrame] = weakref.WeakKeyDictionary()  # without a limit


def accelerated(frame: DataFrame) -> DataFrame:
    query = None
    try:
        query = WholeQuery(frame)
        rows, route = query.accelerated()
    except NoLimit:
        return _with_a_limit_to_come(frame)
    except Unsupported as fallback:
        if query and query.has_read_rows:
            _of_queries[frame] = Explanation(False, str(fallback))
        return _left_alone(frame, fallback)
    _of_queries[frame] = _of_results[rows] = Explanation(True, None, route)
    return with_route(rows, route)


def explained(frame: DataFrame) -> Explanation:
    """What became of a frame when its rows were read; or else what its plan promises."""
    frame = _originals.get(frame, frame)
    if frame in _of_results:
        return _of_results[frame]
    try:
        reader = _planned(frame)
    except Unsupported as fallback:
        return Explanation(False, str(fallback))
    return _of_queries.get(frame, Explanation(True, None, reader))


def _with_a_limit_to_come(frame: DataFrame) -> DataFrame:
    """The same ordered query, which gets its limit from the action that shows its first rows."""
    try:
        _planned(frame)
    except Unsupported as fallback:
        return _left_alone(frame, fallback)

    def first_rows(count: int) -> DataFrame:
        rows = accelerated(frame.limit(count))
        _of_queries[frame] = explained(rows)
        return rows

    def take(num: int) -> list[Row]:
        return first_rows(num).collect() if _is_count(num) else frame.take(num)

    def show(n: int = _SHOWN_ROWS, truncate: bool | int = True, vertical: bool = False) -> None:
        # By one more row, Spark tells whether it is showing all.
        (first_rows(n + 1) if _is_count(n) else frame).show(n, truncate, vertical)

    twin = twin_of(frame)
    vars(twin).update(take=take, show=show)  # PySpark's `head` and `first` call `take`
    _originals[twin] = frame
    return twin


def _is_count(rows: object) -> bool:
    return type(rows) is int and 0 < rows < _MOST_ROWS


def _planned(frame: DataFrame) -> Route:
    """Without a limit, as for `show`."""
    try:
        return WholeQuery(frame).reader()
    except NoLimit as no_limit:
        try:
            return WholeQuery(frame.limit(_SHOWN_ROWS + 1)).reader()
        except Unsupported:
            if no_limit.has_objection:
                raise no_limit from None
            raise


def _left_alone(frame: DataFrame, fallback: Unsupported) -> DataFrame:
    LOGGER.log(fallback.level, "leaving a query alone, because %s", printable(str(fallback)))
    if fallback.__cause__:
        LOGGER.debug("the error behind that", exc_info=fallback.__cause__)
    return frame
