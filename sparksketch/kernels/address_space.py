"""The cap that `spark.executor.pyspark.memory` or `ulimit -v` puts on a process."""

from __future__ import annotations

import math
import sys
from pathlib import Path


def spare_mib() -> float:
    """What is left under it. Libraries, stacks and reservations count, even if never touched."""
    if sys.platform != "linux":  # no other system enforces it
        return math.inf
    import resource

    cap, _ = resource.getrlimit(resource.RLIMIT_AS)
    if cap == resource.RLIM_INFINITY:
        return math.inf
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    return (cap - pages * resource.getpagesize()) / 2**20
