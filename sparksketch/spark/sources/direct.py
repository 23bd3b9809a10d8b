"""The direct route: tasks read Parquet files with pyarrow, and no row enters the JVM."""

from __future__ import annotations

import dataclasses
import itertools
import logging
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from sparksketch.core.errors import InputError
from sparksketch.core.handover import InDoubt, NeedsSparkReader, Unreadable
from sparksketch.readers import splits
from sparksketch.readers.parquet.batches import Arrays
from sparksketch.spark.engine import fold, merge_tree
from sparksketch.spark.engine.arrow import Work
from sparksketch.spark.engine.jobs import is_interrupt
from sparksketch.spark.engine.scan import Pass, Sample, Scan, rows_of
from sparksketch.spark.engine.settings import byte_setting
from sparksketch.spark.sources import storage
from sparksketch.spark.sources.allow_list import SETTING, Permit
from sparksketch.spark.sources.frames import FrameScan

_LARGEST_TASK = 1 << 30
_SAMPLED_PLACES, _USUAL_ROW_GROUP_BYTES = 4, 128 << 20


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

    def reduce(self, work: Pass) -> fold.State:
        if self._handed_over:
            return self._through_spark().reduce(work)
        state = self._reduce_shared(work)
        if not isinstance(state, NeedsSparkReader):
            return state
        self._handed_over, self.passes = True, self.passes + 1
        self.reader = dataclasses.replace(self.reader, direct=False)
        self.note_fallback(str(state), logging.WARNING)
        try:
            again = self.reduce(work)
        except Exception as error:
            if self._by_name and isinstance(state, Unreadable) and not is_interrupt(error):
                raise InputError(str(state)) from error
            raise
        if self._by_name:
            announce(str(state))
        return again

    def mapped(self, work: Work, schema: str) -> DataFrame:
        """Nothing can be handed over later, so a job now checks the footers and the expressions."""
        reader = self._reader

        def doubts(own: list[splits.Split]) -> list[tuple[str, NeedsSparkReader]]:
            found = list(reader.doubts(split.file for split in own if split.start <= 0))
            try:
                deque(reader.read(own, set()) if reader.query.may_fail else (), maxlen=0)
            except NeedsSparkReader as fault:
                found.append((own[0].file.path, fault))
            return found

        with self.described("checking the files"):
            found = self._tasks().flatMap(doubts).collect()
            doubted = {path for path, _ in found}
            share: Scan | NeedsSparkReader | None = next(
                (d for _, d in found if not (self._table.can_share and isinstance(d, InDoubt))),
                None,
            ) or self._sparks_share(doubted)
        if isinstance(share, NeedsSparkReader):
            frame = self._through_spark().mapped(work, schema)
            self.note_fallback(str(share), logging.WARNING)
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

    def sample(self, rows: int) -> Sample:
        """From a few places spread over the data, read on the driver without a job."""
        if not self._files:
            return Sample([])
        # Two places in one row group would give the same rows twice.
        row_groups = sum(-(-file.size // _USUAL_ROW_GROUP_BYTES) for file in self._files)
        places = min(row_groups, _SAMPLED_PLACES)

        def peek(place: int) -> tuple[list[Arrays], float]:
            """Also how many rows there are for each byte of that file."""
            index, position = divmod((place + 0.5) * len(self._files) / places, 1)
            file = self._files[int(index)]
            try:
                pieces, file_rows = self._reader.peek(file, position, rows // places)
            except NeedsSparkReader:  # the pass will meet it too
                return [], 0
            return pieces, file_rows / file.size

        with ThreadPoolExecutor(places) as pool:
            peeked, densities = zip(*pool.map(peek, range(places)), strict=True)
        pieces = list(itertools.chain(*peeked))
        input_rows = int(max(densities) * sum(file.size for file in self._files))
        return Sample([rows_of(arrays, 1) for arrays in pieces], input_rows)

    def _plan(self, files: Sequence[splits.File], least_bytes: int = 0) -> list[list[splits.Split]]:
        largest = byte_setting(self.spark, "spark.sql.files.maxPartitionBytes", _LARGEST_TASK)
        cores = self.spark.sparkContext.defaultParallelism
        return splits.plan(files, cores, max(largest, least_bytes))

    def _tasks(self, least_bytes: int = 0) -> Any:
        """An RDD with a list of splits in each partition."""
        tasks = self._plan(self._files, least_bytes)
        return self.spark.sparkContext.parallelize(tasks, len(tasks))

    def _sparks_share(self, doubted: Collection[str]) -> Scan | NeedsSparkReader | None:
        listed, _, for_spark = self._table.listing
        if doubted:
            for_spark |= {file.path for file in listed if storage.bare(file).path in doubted}
        if not for_spark:
            return None
        from py4j.protocol import Py4JError  # a Connect client need not have py4j

        self.reader = dataclasses.replace(self.reader, left_to_spark=sorted(for_spark))
        try:
            return self._like.over(self._table.frame_of(for_spark))
        except (Py4JError, PySparkException) as error:  # a connector's insides may change
            if is_interrupt(error):
                raise
            return NeedsSparkReader(f"Spark's share could not be planned ({type(error).__name__})")

    def _reduce_shared(self, work: Pass) -> fold.State:
        reader, count, can_share = self._reader, len(self.selections), self._table.can_share

        def filled(index: int, own: Iterable[list[splits.Split]]) -> list[Any]:
            doubted = _Doubted()
            batches = reader.read(itertools.chain(*own), doubted if can_share else None)
            state = work.fill(index, (rows_of(arrays, count) for arrays in batches))
            return [[*state, doubted] if isinstance(state, list) else state]

        tasks = self._tasks(work.least_task_bytes)
        state: Any = merge_tree.reduce_rdd(tasks.mapPartitionsWithIndex(filled), work.fan_in)
        if not isinstance(state, list):
            return state
        if not isinstance(share := self._sparks_share(state.pop()), Scan):
            return share or state
        first = tasks.getNumPartitions()  # so that every partition flips its own coins
        later = work._replace(fill=lambda index, rows: work.fill(first + index, rows))
        return fold.merge(state, share.reduce(later))


def announce(reason: str) -> None:
    warnings.warn(f"ss.parquet is using Spark's slower reader, because {reason}", stacklevel=2)
