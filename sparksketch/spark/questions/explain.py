"""How would this data be read?"""

from __future__ import annotations

from typing import Any

from sparksketch.report.route import Route
from sparksketch.spark.engine import columns
from sparksketch.spark.sources.opening import route_of


def explain(data: Any, key: Any, *, weight: Any = None, by: Any = None) -> Route:
    """Whether a question on these columns reads the files directly, and if not, why not.

    It reads no rows. A file may still turn out to need Spark's reader when it is opened.
    """
    return route_of(data, (key, weight), () if by is None else columns.as_list(by))
