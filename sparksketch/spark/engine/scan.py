"""A source whose keys and weights are chosen: all that a question knows of its data."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import DataType, StructType

from sparksketch import sketch_state
from sparksketch.core import remedies
from sparksketch.core.batch import Rows
from sparksketch.core.errors import InputError, KeyTypeError
from sparksketch.core.key_types import UNKNOWN, KeyType
from sparksketch.core.unsupported import Unsupported
from sparksketch.report.changes import Change
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import HeavyHitters, Item
from sparksketch.report.route import Route
from sparksketch.report.text import printable
from sparksketch.spark.engine import fold, merge_tree, slices
from sparksketch.spark.engine.arrow import Work, partition_index
from sparksketch.spark.engine.columns import NamedColumn, sum_type
from sparksketch.spark.engine.jobs import LOGGER, described
from sparksketch.spark.shims import RDD, is_connect

T = TypeVar("T")
Listing = TypeVar("Listing", bound=HeavyHitters)

Scatter = Callable[[Iterable[Rows]], Iterator[slices.Blob]]
Gather = Callable[[Iterable[slices.Blob]], fold.State]

_WORTH_A_BROADCAST = 1 << 19


class Selection(NamedTuple):
    """One key, of one column or several. An RDD's types are unknown until it is read."""

    name: str
    key_type: KeyType = UNKNOWN
    column_type: DataType | None = None
    declared: str = ""  # as in `NamedColumn`, for each column


class Sample(NamedTuple):
    pieces: list[Rows]  # in the order in which they lie in the data
    input_rows: int | None = None  # about how many the whole input has, before any filter
    is_everything: bool = False


class Pass(NamedTuple):
    """One reading of all the rows, in which each partition fills a state."""

    fill: Callable[[int, Iterable[Rows]], fold.State]  # from the partition's index and its rows
    fan_in: int
    seeds: Mapping[int, int] = {}  # the keys of these selections may come `Hashed` under that seed
    least_task_bytes: int = 0  # a task that reads less spends too much on handing its state on


class Scan:
    """Every scan can `fold`. It offers its rows `as_frame`, `as_rdd`, or both."""

    reader = Route(False, "this question is answered in SQL", [])
    """Who reads the rows now."""
    passes = 0
    fallbacks: tuple[str, ...] = ()
    """Why each faster way was given up."""
    prefers_sql = False
    """Whether the rows are in the JVM, so that SQL on them beats handing them to Python."""
    small_bytes: int | None = None
    """The size of its files, if they are known to be so small that the plainest way is quickest."""
    by: Sequence[NamedColumn] = ()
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
        self.reader = dataclasses.replace(self.reader, direct=False)
        return rows

    def as_rdd(self) -> RDD[Rows]:
        """Of a scan that has no `as_frame`, or no `reduce` of its own."""
        raise NotImplementedError

    def reduce(self, work: Pass) -> fold.State:
        """Fill a state in every partition, and merge them."""
        states = self.as_rdd().mapPartitionsWithIndex(lambda index, rows: [work.fill(index, rows)])
        return merge_tree.reduce_rdd(states, work.fan_in)

    def mapped(self, work: Work, schema: str) -> DataFrame:
        """As `mapInArrow` of `as_frame`: lazy. Some arrays may come in another encoding."""
        raise NotImplementedError

    def shuffled(self, scatter: Scatter, gather: Gather, fan_in: int) -> fold.State:
        """Tasks send blobs to slices. Others each gather whole slices, in order, into a state."""
        count = len(self.selections)

        def send(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            rows = (rows_of(pa.Table.from_batches([batch]), count) for batch in batches)
            return slices.as_batches(scatter(rows))

        def receive(blobs: Iterable[slices.Blob]) -> Iterator[pa.RecordBatch]:
            yield merge_tree.state_row(partition_index(), gather(blobs))

        blobs = self.mapped(send, slices.BLOBS)
        states = slices.map_slices(blobs, receive, merge_tree.STATE_SCHEMA)
        return merge_tree.reduce_frame(states, fan_in)

    def sample(self, rows: int) -> Sample:
        """About this many rows of the first selection, or those that are cheap. Not random."""
        return Sample([])

    def hashed_sample(self, rows: int) -> Sample:
        """Of a scan that `prefers_sql`: with SQL's `xxhash64` of each key in its place."""
        raise NotImplementedError

    def workers_lack(self) -> str | None:
        """What the executors' Python is known to lack for a `fold`."""
        return None

    def count_type(self, selection: int = 0) -> DataType | None:
        """That of the sums of its weights; None if only the values tell, as in an RDD."""
        if self.selections[selection].column_type is None:
            return None
        name = f"weight{selection}"
        return sum_type(self.schema[name].dataType if name in self.schema.names else None)

    def fold(self, jobs: Sequence[fold.Job], purpose: str) -> list[Any]:
        """One pass over the data: for each job, a new sketch of the data alone."""
        for job in jobs:
            job.sketch._check_key_type(self.selections[job.selection].key_type)
        blanks = [job._replace(sketch=job.sketch.empty()) for job in jobs]
        fan_in = merge_tree.fan_in(self.spark, sum(job.sketch._largest_nbytes() for job in blanks))
        with shipped(self.spark, blanks) as fetch:
            work = Pass(lambda index, rows: fold.fill(fetch(), index, rows), fan_in, _seeds(jobs))
            return self.run(work, purpose) or [job.sketch for job in blanks]

    def run(self, work: Pass, purpose: str) -> list[Any]:
        """The merged state, which is empty if there are no partitions."""
        with self.one_pass(purpose):
            return fold.unwrapped(self.reduce(work))

    def one_pass(self, purpose: str) -> AbstractContextManager[None]:
        """As `described`, for a block that reads all the rows."""
        self.passes += 1
        return self.described(purpose)

    def described(self, purpose: str) -> AbstractContextManager[None]:
        return described(self.spark, self.titled(purpose))

    def titled(self, purpose: str) -> str:
        return f"{purpose} of {', '.join(selection.name for selection in self.selections)}"

    def note_fallback(self, reason: Unsupported) -> None:
        self.fallbacks += (reason.cause,)
        LOGGER.log(reason.level, "taking a slower route, because %s", printable(reason.cause))

    def answer(
        self,
        kind: type[Listing],
        totals: sketch_state.Totals,
        items: list[Item] | list[Change],
        route: Route,
        **facts: Any,
    ) -> Listing:
        """A result that lists the first selection's keys: exact, unless `facts` say otherwise."""
        origin = Origin(
            totals.key_type, self.selections[0].column_type, self.count_type(), self.spark
        )
        facts = {"exact": True, "_origin": origin, **facts}
        return kind(items, totals.amount(totals.units), totals.nulls, route=route, **facts)


class Scannable(abc.ABC):
    """Data from a layer above, such as the command line's text, that makes its own `Scan`."""

    @abc.abstractmethod
    def scan(self, wanted: Sequence[tuple[Any, Any]], by: Sequence[Any]) -> Scan:
        """With a selection for each (key, weight)."""

    @abc.abstractmethod
    def to_df(self) -> DataFrame: ...


def rows_of(arrays: pa.Table | Mapping[str, pa.Array], selections: int) -> Rows:
    """From the columns of `Scan.as_frame`."""
    names = arrays if isinstance(arrays, Mapping) else arrays.column_names
    return [
        (arrays[f"key{i}"], arrays[f"weight{i}"] if f"weight{i}" in names else None)
        for i in range(selections)
    ] + [(arrays[name], None) for name in names if name.startswith("by")]


def with_keys(rows: DataFrame) -> DataFrame:
    """Those whose key is not null, in a form that Spark does not push into a reader.

    There a filter can lose rows, as when a line of JSON repeats a field.
    """
    return rows.where("abs(int(key0 IS NULL)) = 0")


def require_comparable(first: Scan, second: Scan) -> None:
    ours, theirs = first.selections[0], second.selections[0]
    if ours.key_type.unify(theirs.key_type) is None:
        raise KeyTypeError(
            f"the key {ours.name!r} is {ours.key_type} on one side, but {theirs.name!r} is "
            f"{theirs.key_type} on the other",
            remedies.CAST_ONE_SIDE,
        )


def _seeds(jobs: Sequence[fold.Job]) -> dict[int, int]:
    """The selections whose jobs need only fingerprints, all under one seed; with that seed."""
    needs: dict[int, set[int | None]] = {}
    for job in jobs:
        seed = None if job.keep else sketch_state.fingerprint_seed(job.sketch)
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
