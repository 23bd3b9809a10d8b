"""Which keys lie behind the fingerprints that a GroupTesting sketch recovered?"""

from __future__ import annotations

from typing import Any

import numpy as np

from sparksketch.core.errors import ParameterError
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.group_testing import GroupTesting
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.fold import Job
from sparksketch.spark.sources import open_scan


def recover_keys(data: Any, key: Any, sketch: GroupTesting) -> HeavyHitters:
    """`sketch.heavy_hitters()`, with one pass over `data` to name keys that are not integers.

    Each heavy key must occur in `data`; how often makes no difference.
    """
    if not isinstance(sketch, GroupTesting):
        raise ParameterError(f"expected a GroupTesting sketch, not {sketch!r}")
    scan = open_scan(data, (key, None))
    sketch._check_key_type(scan.selections[0].key_type)
    wanted, seed = sketch._heavy_fingerprints(sketch._share), sketch.seed
    bearers = Job(ExactCounts(), keep=lambda keys: np.isin(keys.fingerprints(seed), wanted))
    [found] = scan.fold([bearers], "naming heavy keys")
    named = sketch._named(found._counters.keys, sketch._share)
    named._origin = scan.origin(sketch._key_type)
    return named
