"""The direct route: tasks read Parquet files with pyarrow, and no row enters the JVM."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core.batch import Batch, Rows
from sparksketch.core.errors import InputError
from sparksketch.readers.parquet import splits
from sparksketch.readers.parquet.batches import Reader
from sparksketch.readers.parquet.handover import NeedsSparkReader, Unreadable
from sparksketch.spark.engine import fold
from sparksketch.spark.engine.jobs import is_interrupt
from sparksketch.spark.engine.scan import Fill, Sample, Scan, rows_of
from sparksketch.spark.engine.settings import byte_setting

_LARGEST_TASK = 1 << 30
_SAMPLED_PLACES = 4


class DirectScan(Scan):
    """If a file turns out to need Spark's reader, the pass is repeated `through_spark`.

    One that was asked for `by_name` says so.
    """

    def __init__(
        self,
        like: Scan,
        reader: Reader,
        files: Sequence[splits.File],
        through_spark: Callable[[], Scan],
        by_name: bool,
    ) -> None:
        super().__init__(like.spark, like.selections)
        self._reader, self._files, self._by_name = reader, files, by_name
        self._through_spark, self._handed_over = through_spark, False

    def as_frame(self) -> DataFrame | None:
        try:
            return self._through_spark().as_frame()
        except InputError:  # only the given file system reaches the files
            return None

    def as_rdd(self) -> Any:
        context, reader, count = self.spark.sparkContext, self._reader, len(self.selections)
        largest = byte_setting(self.spark, "spark.sql.files.maxPartitionBytes", _LARGEST_TASK)
        tasks = splits.plan(self._files, context.defaultParallelism, largest)

        def read(own: Iterable[list[splits.Split]]) -> Iterator[Rows]:
            for split in itertools.chain(*own):
                yield from (rows_of(arrays, count) for arrays in reader.read(split))

        return context.parallelize(tasks, len(tasks)).mapPartitions(read)

    def reduce(self, fill: Fill, fan_in: int, seeds: Mapping[int, int]) -> fold.State:
        if self._handed_over:
            return self._through_spark().reduce(fill, fan_in, seeds)
        state = super().reduce(fill, fan_in, seeds)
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
        batches = []
        for place in range(_SAMPLED_PLACES):
            file, position = divmod((place + 0.5) * len(self._files) / _SAMPLED_PLACES, 1)
            peeked = self._reader.peek(self._files[int(file)], position, rows // _SAMPLED_PLACES)
            try:
                batches += [Batch.of(*rows_of(arrays, 1)[0]) for arrays in peeked]
            except NeedsSparkReader:
                return None
        # A few rows would suggest every one of their keys, and few of the heavy ones.
        is_telling = sum(map(len, batches)) >= rows // 8
        return Sample(Batch.concat(batches), False) if is_telling else None


def announce(reason: str) -> None:
    warnings.warn(f"ss.parquet is using Spark's slower reader, because {reason}", stacklevel=2)
