"""How many rows will an inner join have?"""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from typing import Any

from sparksketch.core.errors import ParameterError
from sparksketch.core.estimate import Estimate
from sparksketch.core.keys import Keys
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.misra_gries import MisraGries
from sparksketch.insides import Counts, without
from sparksketch.moments.ams import AMS
from sparksketch.report.joins import Contribution, JoinSize, join_size_of
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.scan import Scan, require_comparable
from sparksketch.spark.sources.opening import as_frame, open_scan

_HOT_KEYS = 1 << 14
_WIDTH, _DEPTH = 1 << 16, 5


def join_size(left: Any, right: Any, on: Any, *, seed: int = 0) -> JoinSize:
    """An `Estimate` of the rows of `left.join(right, on)`, whose `items` are its hottest keys.

    `on` is a name or a list of names that both sides have, or a dict from the left's names to
    the right's. Keys that are hot on either side are counted exactly and only the rest sketched,
    so skew tightens the bounds. As in SQL, a row with a null key column matches nothing.
    """
    sketch = AMS(width=_WIDTH, depth=_DEPTH, seed=seed)
    if not isinstance(on, Mapping) and any(map(columns.is_column, columns.as_list(on))):
        raise ParameterError(
            'join_size takes names, not a condition: for a.x == b.y pass on={"x": "y"}'
        )
    keys = (list(on), list(on.values())) if isinstance(on, Mapping) else (on, on)
    scans = _joinable(left, keys[0]), _joinable(right, keys[1])
    require_comparable(*scans)

    summaries = (scan.fold([Job(MisraGries(_HOT_KEYS))], "hot keys")[0] for scan in scans)
    hot = ExactCounts(Keys.concat([Counts.of(summary).keys for summary in summaries]))
    (left_hot, left_rest), (right_hot, right_rest) = (_split(s, hot, sketch) for s in scans)

    rows, at = left_hot.keys.find_in(right_hot.keys)
    shared = left_hot.keys.take(rows).to_python()
    counts = shared, left_hot.units[rows].tolist(), right_hot.units[at].tolist()
    items = [Contribution(key, m * n, m, n) for key, m, n in zip(*counts, strict=True)]
    counted = sum(item.count for item in items)
    rest = Estimate(0, 0, 0, 1.0)
    if left_rest.total and right_rest.total:
        rest = left_rest.inner_product(right_rest)
    value, lower, upper = (counted + max(rows, 0) for rows in rest[:3])
    return join_size_of(Estimate(value, lower, upper, rest.confidence), items)


def _joinable(data: Any, key: Any) -> Scan:
    if len(columns.as_list(key)) > 1:
        frame = as_frame(data)
        present = (part.column.isNotNull() for part in columns.find_keys(frame, key))
        data = frame.where(functools.reduce(operator.and_, present))
    return open_scan(data, (key, None))


def _split(scan: Scan, hot: ExactCounts, sketch: AMS) -> tuple[Counts, AMS]:
    """The hot keys' counts, and a sketch of all other keys."""
    counts, everything = scan.fold([Job(hot), Job(sketch)], "join size")
    return Counts.of(counts), without(everything, Counts.of(counts))
