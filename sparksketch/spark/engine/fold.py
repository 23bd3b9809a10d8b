"""What runs on executors: fill a partition's sketches, and merge the states of partitions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparksketch.core.batch import Batch, Rows
from sparksketch.core.errors import SketchError
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import Sketch
from sparksketch.spark.engine import workers

State = list[Any] | SketchError | None
"""Sketches, or others that `merge`.

Our errors travel as values: no retry would mend them, and they keep their class this way.
"""


class Job(NamedTuple):
    """A sketch to fill from one selection of a scan, with all of its rows or with some."""

    sketch: Sketch
    selection: int = 0
    keep: Callable[[Keys], np.ndarray] | None = None


def fill(jobs: Sequence[Job], partition: int, batches: Iterable[Rows]) -> State:
    try:
        sketches = [job.sketch._for_partition(partition) for job in jobs]
        for rows in batches:
            prepared: dict[Hashable, Batch] = {}  # shared, with their fingerprints
            for job, sketch in zip(jobs, sketches, strict=True):
                wanted = job.selection, sketch._batch_options
                if wanted not in prepared:
                    prepared[wanted] = sketch._batch_of(*rows[job.selection])
                batch = prepared[wanted]
                if job.keep and len(batch):
                    batch = batch.take(np.flatnonzero(job.keep(batch.keys)))
                sketch._feed(batch)
    except SketchError as error:
        return error
    workers.prepare_for_next_task()
    return sketches


def merge(ours: State, theirs: State) -> State:
    if ours is None or isinstance(theirs, SketchError):
        return theirs
    if theirs is None or isinstance(ours, SketchError):
        return ours
    try:
        return [a.merge(b) for a, b in zip(ours, theirs, strict=True)]
    except SketchError as error:
        return error


def unwrapped(state: State) -> list[Any]:
    """On the driver, where an error is raised at last."""
    if isinstance(state, SketchError):
        raise state
    return state or []
