"""Which keys lie behind the fingerprints that a GroupTesting sketch recovered?"""

from __future__ import annotations

import dataclasses

import numpy as np

from sparksketch import sketch_state
from sparksketch.core.errors import ParameterError
from sparksketch.core.keys import Keys
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.group_testing import GroupTesting
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.routes import route_taken
from sparksketch.spark.questions.argument_types import Data, KeyOf
from sparksketch.spark.sources.opening import open_scan


def recover_keys(data: Data, key: KeyOf, sketch: GroupTesting) -> HeavyHitters:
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
    sketch_state.check_key_type(sketch, scan.key_type)
    seed = sketch.seed

    def bearers(wanted: np.ndarray) -> Keys:
        job = Job(ExactCounts(), keep=lambda keys: np.isin(keys.fingerprints(seed), wanted))
        return sketch_state.Counts.of(*scan.fold([job], "naming heavy keys")).keys

    named = sketch_state.named_by(sketch, bearers)
    origin = named._origin._replace(column_type=scan.selections[0].column_type, spark=scan.spark)
    route = route_taken([scan], "group_testing", "naming heavy keys")
    return dataclasses.replace(named, _origin=origin, route=route)
