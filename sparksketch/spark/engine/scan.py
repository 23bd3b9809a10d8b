"""A source whose keys and weights are chosen: all that a question knows of its data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, TypeVar

from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import DataType, StructType

from sparksketch import insides
from sparksketch.core.batch import Batch, Rows
from sparksketch.core.errors import InputError, KeyTypeError, LimitError, SketchError
from sparksketch.core.key_types import UNKNOWN, KeyType
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import HeavyHitters
from sparksketch.report.route import Route
from sparksketch.spark.engine import fold, merge_tree
from sparksketch.spark.engine.arrow import Work
from sparksketch.spark.engine.columns import Part
from sparksketch.spark.engine.jobs import described, is_connect, is_workers_fault

T = TypeVar("T")
Fill = Callable[[int, Iterable[Rows]], fold.State]

_WORTH_A_BROADCAST = 1 << 19


class Selection(NamedTuple):
    """One key, of one column or several. An RDD's types are unknown until it is read."""

    name: str
    key_type: KeyType = UNKNOWN
    column_type: DataType | None = None
    declared: str = ""  # as in `Part`, for each column


class Sample(NamedTuple):
    batch: Batch
    is_everything: bool


class Scan:
    """Every scan can `fold`. It offers its rows `as_frame`, `as_rdd`, or both."""

    reader = Route(False, None, [])
    """Who reads the rows, as that was decided when they were opened."""
    prefers_sql = False
    """Whether the rows are in the JVM, so that SQL on them beats handing them to Python."""
    small_bytes: int | None = None
    """The size of its files, if they are known to be so small that the plainest way is quickest."""
    by: Sequence[Part] = ()
    """The columns to group by. In `Rows` each follows the selections, as a key without weights."""
    schema: StructType
    """That of the batches in `mapped`, for a scan that has a DataFrame behind it."""

    def __init__(self, spark: SparkSession, selections: Sequence[Selection]) -> None:
        self.spark, self.selections = spark, selections
        self.key_type = selections[0].key_type

    def as_frame(self) -> DataFrame | None:
        """The columns key0, weight0, key1 and so on, if SQL can see them."""
        return None

    def frame(self) -> DataFrame:
        """`as_frame`, for a question that has no other way left."""
        if (rows := self.as_frame()) is None:
            raise InputError("this answer needs a groupBy, and Spark cannot reach the files")
        return rows

    def as_rdd(self) -> Any:
        """An RDD whose elements are `Rows`, if there can be one."""
        return None

    def reduce(self, fill: Fill, fan_in: int, seeds: Mapping[int, int]) -> fold.State:
        """Call `fill` on every partition, and merge what it returns.

        The keys of a selection that is in `seeds` may come `Hashed` under that seed.
        """
        states = self.as_rdd().mapPartitionsWithIndex(lambda index, rows: [fill(index, rows)])
        return merge_tree.reduce_rdd(states, fan_in)

    def mapped(self, work: Work, schema: str) -> DataFrame:
        """As `mapInArrow` of `as_frame`: lazy. Some arrays may come in another encoding."""
        raise NotImplementedError

    def sample(self, rows: int) -> Sample | None:
        """About this many rows of the first selection, if they are cheap to get. Not random."""
        return None

    def origin(self, seen: KeyType) -> Origin:
        """Where the first selection's keys come from, given the type that a sketch saw."""
        return Origin(seen, self.selections[0].column_type, self.spark)

    def fold(self, jobs: Sequence[fold.Job], purpose: str) -> list[Any]:
        """One pass over the data: for each job, a new sketch of the data alone."""
        for job in jobs:
            insides.check_key_type(job.sketch, self.selections[job.selection].key_type)
        blanks = [job._replace(sketch=job.sketch.empty()) for job in jobs]
        fan_in = merge_tree.fan_in(
            self.spark, sum(insides.largest_nbytes(job.sketch) for job in blanks)
        )
        with self.described(purpose), shipped(self.spark, blanks) as fetch:
            state = self.reduce(
                lambda index, batches: fold.fill(fetch(), index, batches), fan_in, _seeds(jobs)
            )
        if isinstance(state, SketchError):
            raise state
        return state or [job.sketch for job in blanks]

    def unless_sql(self, by_sketches: Callable[[], T]) -> T | None:
        """Its result; or None if the question is to be answered `as_frame` instead.

        SQL needs nothing of the executors' Python, and takes keys of any length.
        """
        if self.prefers_sql:
            return None
        try:
            return by_sketches()
        except Exception as error:
            if (
                isinstance(error, LimitError) or is_workers_fault(error)
            ) and self.as_frame() is not None:
                return None
            raise

    def described(self, purpose: str) -> AbstractContextManager[None]:
        names = ", ".join(selection.name for selection in self.selections)
        return described(self.spark, f"{purpose} of {names}")

    def answer(
        self, totals: insides.Totals, items: list[Any], kind: Any = HeavyHitters, **facts: Any
    ) -> Any:
        """A result that lists the first selection's keys: exact, unless `facts` say otherwise."""
        facts = {"exact": True, "_origin": self.origin(totals.key_type), **facts}
        return kind(items, totals.amount(totals.units), totals.nulls, **facts)


def rows_of(arrays: Any, selections: int) -> Rows:
    """From a table, or a dict of arrays, with the columns of `Scan.as_frame`."""
    names = getattr(arrays, "column_names", arrays)
    return [
        (arrays[f"key{i}"], arrays[f"weight{i}"] if f"weight{i}" in names else None)
        for i in range(selections)
    ] + [(arrays[name], None) for name in names if name.startswith("by")]


def require_comparable(first: Scan, second: Scan) -> None:
    ours, theirs = first.selections[0], second.selections[0]
    if ours.key_type.unify(theirs.key_type) is None:
        raise KeyTypeError(
            f"the key {ours.name!r} is {ours.key_type} on one side, but {theirs.name!r} is "
            f"{theirs.key_type} on the other; cast one of them"
        )


def _seeds(jobs: Sequence[fold.Job]) -> dict[int, int]:
    """The selections whose jobs need only fingerprints, all under one seed; with that seed."""
    needs: dict[int, set[Any]] = {}
    for job in jobs:
        seed = None if job.keep else insides.fingerprint_seed(job.sketch)
        needs.setdefault(job.selection, set()).add(seed)
    return {i: seed for i, (seed, *others) in needs.items() if seed is not None and not others}


@contextmanager
def shipped(spark: SparkSession, value: T) -> Iterator[Callable[[], T]]:
    """A function that gives executors the value: from a broadcast, if it is large."""
    pickled = cloudpickle.dumps(value)
    if len(pickled) < _WORTH_A_BROADCAST or is_connect(spark):
        yield lambda: value
        return
    broadcast = spark.sparkContext.broadcast(pickled)
    try:
        yield lambda: cloudpickle.loads(broadcast.value)
    finally:
        broadcast.destroy()  # blocking would wait for the tasks that Ctrl-C is about to cancel
