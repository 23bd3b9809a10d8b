"""Keep a reused Python worker quick to start its next task."""

from __future__ import annotations

import gc
import os
import sys
import zipimport

from pyspark import TaskContext

_modules_seen = 0


def tidy() -> None:
    """At the end of a task, spare PySpark two chores that cost every task 0.1 s or more."""
    global _modules_seen
    if TaskContext.get() is None or len(sys.modules) == _modules_seen:
        return
    _modules_seen = len(sys.modules)
    # Before a task, every importer of a zip reads its index again. Python remakes them on demand.
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            del sys.path_importer_cache[path]
    # After a task comes a full collection, which would walk all that numba and Arrow have loaded.
    if os.environ.get("SPARKSKETCH_GC_FREEZE", "").lower() not in ("0", "false", "no", "off"):
        gc.collect()
        gc.freeze()
