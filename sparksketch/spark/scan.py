"""A source whose keys and weights are chosen: all that the aggregate driver knows of its data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from pyspark import cloudpickle
from pyspark.sql import SparkSession
from pyspark.sql.types import DataType

from sparksketch.core.batch import Batch
from sparksketch.core.errors import KeyTypeError, SketchError
from sparksketch.core.key_types import UNKNOWN, KeyType
from sparksketch.report.frames import Origin
from sparksketch.spark import fold, tree
from sparksketch.spark.jobs import described, is_connect

Fill = Callable[[int, Iterable[fold.Rows]], fold.State]

_WORTH_A_BROADCAST = 1 << 19


class Selection(NamedTuple):
    """One key, of one column or several. An RDD's types are unknown until it is read."""

    name: str
    key_type: KeyType = UNKNOWN
    column_type: DataType | None = None


class Sample(NamedTuple):
    batch: Batch
    is_everything: bool


class Scan(ABC):
    def __init__(self, spark: SparkSession, selections: Sequence[Selection]) -> None:
        self.spark = spark
        self.selections = selections

    @abstractmethod
    def _reduce(self, fill: Fill, fan_in: int) -> fold.State:
        """Call `fill` on every partition, and merge what it returns."""

    def sample(self, rows: int) -> Sample | None:
        """About this many rows of the first selection, if they are cheap to get. Not random."""
        return None

    def origin(self, seen: KeyType) -> Origin:
        """Where the first selection's keys come from, given the type that a sketch saw."""
        return Origin(seen, self.selections[0].column_type, self.spark)

    def fold(self, jobs: Sequence[fold.Job], purpose: str) -> list[Any]:
        """One pass over the data: for each job, a new sketch of the data alone."""
        for job in jobs:
            job.sketch._check_key_type(self.selections[job.selection].key_type)
        blanks = [job._replace(sketch=job.sketch.empty()) for job in jobs]
        fan_in = tree.fan_in(self.spark, sum(job.sketch._largest_nbytes() for job in blanks))
        with self.described(purpose), _shipped(self.spark, blanks) as fetch:
            state = self._reduce(lambda index, batches: fold.fill(fetch(), index, batches), fan_in)
        if isinstance(state, SketchError):
            raise state
        return state or [job.sketch for job in blanks]

    def described(self, purpose: str) -> AbstractContextManager[None]:
        names = ", ".join(selection.name for selection in self.selections)
        return described(self.spark, f"{purpose} of {names}")


def require_comparable(first: Scan, second: Scan) -> None:
    ours, theirs = first.selections[0], second.selections[0]
    if ours.key_type.unify(theirs.key_type) is None:
        raise KeyTypeError(
            f"the key {ours.name!r} is {ours.key_type} on one side, but {theirs.name!r} is "
            f"{theirs.key_type} on the other; cast one of them"
        )


@contextmanager
def _shipped(spark: SparkSession, jobs: list[fold.Job]) -> Iterator[Callable[[], list[fold.Job]]]:
    """A function that gives executors the jobs: from a broadcast, if they hold a large filter."""
    pickled = cloudpickle.dumps(jobs)
    if len(pickled) < _WORTH_A_BROADCAST or is_connect(spark):
        yield lambda: jobs
        return
    broadcast = spark.sparkContext.broadcast(pickled)
    try:
        yield lambda: cloudpickle.loads(broadcast.value)
    finally:
        broadcast.destroy()  # blocking would wait for the tasks that Ctrl-C is about to cancel
