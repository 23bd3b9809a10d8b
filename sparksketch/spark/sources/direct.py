"""The direct route: tasks read Parquet files with pyarrow, and no row enters the JVM."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core.batch import Batch
from sparksketch.core.errors import InputError
from sparksketch.readers.parquet import splits
from sparksketch.readers.parquet.batches import Arrays
from sparksketch.readers.parquet.handover import NeedsSparkReader, Unreadable
from sparksketch.spark.engine import fold, merge_tree
from sparksketch.spark.engine.jobs import is_interrupt
from sparksketch.spark.engine.scan import Fill, Sample, Scan, rows_of
from sparksketch.spark.engine.settings import byte_setting
from sparksketch.spark.sources import storage
from sparksketch.spark.sources.allow_list import Permit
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
        self._like, self._by_name = like, by_name
        self._through_spark, self._handed_over = through_spark, False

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

    def sample(self, rows: int) -> Sample | None:
        """From a few places spread over the data, read on the driver without a job."""
        if not self._files:
            return None

        def peek(place: int) -> list[Arrays]:
            file, position = divmod((place + 0.5) * len(self._files) / _SAMPLED_PLACES, 1)
            try:
                return list(
                    self._reader.peek(self._files[int(file)], position, rows // _SAMPLED_PLACES)
                )
            except NeedsSparkReader:  # the pass will meet it too
                return []

        with ThreadPoolExecutor(_SAMPLED_PLACES) as pool:
            peeked = itertools.chain(*pool.map(peek, range(_SAMPLED_PLACES)))
        batches = [Batch.of(*rows_of(arrays, 1)[0]) for arrays in peeked]
        # A few rows would suggest every one of their keys, and few of the heavy ones.
        is_telling = sum(map(len, batches)) >= rows // 8
        return Sample(Batch.concat(batches), False) if is_telling else None

    def _tasks(self) -> Any:
        """An RDD with a list of splits in each partition."""
        context = self.spark.sparkContext
        largest = byte_setting(self.spark, "spark.sql.files.maxPartitionBytes", _LARGEST_TASK)
        tasks = splits.plan(self._files, context.defaultParallelism, largest)
        return context.parallelize(tasks, len(tasks))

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
        listed, _, for_spark = self._table.listing
        if doubted := state.pop():
            for_spark |= {file.path for file in listed if storage.bare(file).path in doubted}
        if not for_spark:
            return state
        try:
            share = self._like.over(self._table.frame_of(for_spark))
        except Exception as error:  # a connector's insides may change
            if is_interrupt(error):
                raise
            return NeedsSparkReader(f"Spark's share could not be planned ({type(error).__name__})")
        first = tasks.getNumPartitions()  # so that every partition flips its own coins
        return fold.merge(state, share.reduce(lambda i, rows: fill(first + i, rows), fan_in, seeds))


def announce(reason: str) -> None:
    warnings.warn(f"ss.parquet is using Spark's slower reader, because {reason}", stacklevel=2)
