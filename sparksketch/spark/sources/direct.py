"""The direct route: tasks read Parquet files with pyarrow, and no row enters the JVM."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from sparksketch.core.batch import Batch
from sparksketch.core.errors import InputError
from sparksketch.readers import splits
from sparksketch.readers.parquet.batches import Arrays
from sparksketch.readers.parquet.handover import InDoubt, NeedsSparkReader, Unreadable
from sparksketch.spark.engine import fold, merge_tree
from sparksketch.spark.engine.arrow import Work
from sparksketch.spark.engine.jobs import is_interrupt
from sparksketch.spark.engine.scan import Fill, Sample, Scan, rows_of
from sparksketch.spark.engine.settings import byte_setting
from sparksketch.spark.sources import storage
from sparksketch.spark.sources.allow_list import SETTING, Permit
from sparksketch.spark.sources.frames import FrameScan

_LARGEST_TASK = 1 << 30
_SAMPLED_PLACES = 4


class _Doubted(set[str]):
    """Files that tasks have left to Spark. It travels up the merge tree beside the sketches."""

    def merge(self, other: _Doubted) -> _Doubted:
        self.update(other)
        return self


class DirectScan(Scan):
    """Where a table can share a pass, Spark reads the files that we cannot, and the states merge.

    After any other trouble the pass is repeated `through_spark`; a scan `by_name` then says so.
    """

    def __init__(
        self, like: FrameScan, permit: Permit, through_spark: Callable[[], Scan], by_name: bool
    ) -> None:
        super().__init__(like.spark, like.selections)
        self._reader, self._files, self._table = permit
        self._like, self._by_name, self.by, self.schema = like, by_name, like.by, like.schema
        self._through_spark, self._handed_over = through_spark, False
        self.reader = like.reader

    def as_frame(self) -> DataFrame | None:
        try:
            return self._through_spark().as_frame()
        except InputError:  # only the given file system reaches the files
            return None

    def as_rdd(self) -> Any:
        """For want of `as_frame`, so Spark has no share of the files."""
        reader, count = self._reader, len(self.selections)
        return self._tasks().flatMap(lambda own: (rows_of(a, count) for a in reader.read(own)))

    def reduce(self, fill: Fill, fan_in: int, seeds: Mapping[int, int]) -> fold.State:
        if self._handed_over:
            return self._through_spark().reduce(fill, fan_in, seeds)
        state = self._reduce_shared(fill, fan_in, seeds)
        if not isinstance(state, NeedsSparkReader):
            return state
        self._handed_over = True
        try:
            again = self.reduce(fill, fan_in, seeds)
        except Exception as error:
            if self._by_name and isinstance(state, Unreadable) and not is_interrupt(error):
                raise InputError(str(state)) from error
            raise
        if self._by_name:
            announce(str(state))
        return again

    def mapped(self, work: Work, schema: str) -> DataFrame:
        """Nothing can be handed over later, so a job looks at every footer now."""
        reader = self._reader

        def doubts(own: list[splits.Split]) -> list[tuple[str, NeedsSparkReader]]:
            return list(reader.doubts(split.file for split in own if split.start <= 0))

        with self.described("footers"):
            doubted = dict(self._tasks().flatMap(doubts).collect())
            share: Scan | NeedsSparkReader | None = next(
                (
                    d
                    for d in doubted.values()
                    if not (self._table.can_share and isinstance(d, InDoubt))
                ),
                None,
            ) or self._sparks_share(doubted)
        if isinstance(share, NeedsSparkReader):
            frame = self._through_spark().mapped(work, schema)
            if self._by_name:
                announce(str(share))
            return frame
        tasks = self._plan([file for file in self._files if file.path not in doubted])

        def read(numbers: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            own = (
                split for batch in numbers for n in batch["id"].to_pylist() for split in tasks[n]
            )
            try:
                yield from work(pa.RecordBatch.from_pydict(arrays) for arrays in reader.read(own))
            except NeedsSparkReader as fault:
                raise InputError(f"{fault}; Spark reads it if {SETTING} is never") from None

        ours = self.spark.range(len(tasks), numPartitions=len(tasks)).mapInArrow(read, schema)
        return ours.union(share.mapped(work, schema)) if share else ours

    def sample(self, rows: int) -> Sample | None:
        """From a few places spread over the data, read on the driver without a job."""
        if not self._files:
            return None

        def peek(place: int) -> list[Arrays]:
            file, position = divmod((place + 0.5) * len(self._files) / _SAMPLED_PLACES, 1)
            try:
                chosen = self._files[int(file)]
                return self._reader.peek(chosen, position, rows // _SAMPLED_PLACES)[0]
            except NeedsSparkReader:  # the pass will meet it too
                return []

        with ThreadPoolExecutor(_SAMPLED_PLACES) as pool:
            peeked = itertools.chain(*pool.map(peek, range(_SAMPLED_PLACES)))
        batches = [Batch.of(*rows_of(arrays, 1)[0]) for arrays in peeked]
        # A few rows would suggest every one of their keys, and few of the heavy ones.
        is_telling = sum(map(len, batches)) >= rows // 8
        return Sample(Batch.concat(batches), False) if is_telling else None

    def _plan(self, files: Sequence[splits.File]) -> list[list[splits.Split]]:
        largest = byte_setting(self.spark, "spark.sql.files.maxPartitionBytes", _LARGEST_TASK)
        return splits.plan(files, self.spark.sparkContext.defaultParallelism, largest)

    def _tasks(self) -> Any:
        """An RDD with a list of splits in each partition."""
        tasks = self._plan(self._files)
        return self.spark.sparkContext.parallelize(tasks, len(tasks))

    def _sparks_share(self, doubted: Collection[str]) -> Scan | NeedsSparkReader | None:
        listed, _, for_spark = self._table.listing
        if doubted:
            for_spark |= {file.path for file in listed if storage.bare(file).path in doubted}
        try:
            return self._like.over(self._table.frame_of(for_spark)) if for_spark else None
        except Exception as error:  # a connector's insides may change
            if is_interrupt(error):
                raise
            return NeedsSparkReader(f"Spark's share could not be planned ({type(error).__name__})")

    def _reduce_shared(self, fill: Fill, fan_in: int, seeds: Mapping[int, int]) -> fold.State:
        reader, count, can_share = self._reader, len(self.selections), self._table.can_share

        def filled(index: int, own: Iterable[list[splits.Split]]) -> list[Any]:
            doubted = _Doubted()
            batches = reader.read(itertools.chain(*own), doubted if can_share else None)
            state = fill(index, (rows_of(arrays, count) for arrays in batches))
            return [[*state, doubted] if isinstance(state, list) else state]

        tasks = self._tasks()
        state: Any = merge_tree.reduce_rdd(tasks.mapPartitionsWithIndex(filled), fan_in)
        if not isinstance(state, list):
            return state
        if not isinstance(share := self._sparks_share(state.pop()), Scan):
            return share or state
        first = tasks.getNumPartitions()  # so that every partition flips its own coins
        return fold.merge(state, share.reduce(lambda i, rows: fill(first + i, rows), fan_in, seeds))


def announce(reason: str) -> None:
    warnings.warn(f"ss.parquet is using Spark's slower reader, because {reason}", stacklevel=2)
