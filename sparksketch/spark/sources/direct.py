"""A pass over Parquet files on the direct route."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from sparksketch.core.batch import Batch
from sparksketch.readers.parquet import splits
from sparksketch.readers.parquet.batches import Reader
from sparksketch.readers.parquet.handover import NeedsSparkReader
from sparksketch.readers.parquet.splits import File
from sparksketch.spark.engine import fold
from sparksketch.spark.engine.scan import Fill, Sample, Scan, Selection
from sparksketch.spark.engine.settings import byte_setting
from sparksketch.spark.sources.frames import FrameScan

_LARGEST_TASK = 1 << 30
_SAMPLED_PLACES = 4


class ParquetScan(Scan):
    """`through_spark` opens the same selections with Spark's reader."""

    def __init__(
        self,
        spark: SparkSession,
        selections: Sequence[Selection],
        files: Sequence[File],
        reader: Reader,
        through_spark: Callable[[], FrameScan],
    ) -> None:
        super().__init__(spark, selections)
        self._files, self._reader, self._through_spark = files, reader, through_spark
        self._handed_over: FrameScan | None = None

    def as_frame(self) -> DataFrame:
        return self._through_spark().rows

    def as_rdd(self) -> Any:
        context, read = self.spark.sparkContext, self._reader.read
        largest = byte_setting(self.spark, "spark.sql.files.maxPartitionBytes", _LARGEST_TASK)
        tasks = splits.plan(self._files, context.defaultParallelism, largest)
        return context.parallelize(tasks, len(tasks)).mapPartitions(
            lambda own: (rows for split in itertools.chain(*own) for rows in read(split))
        )

    def reduce(self, fill: Fill, fan_in: int) -> fold.State:
        if self._handed_over is None:
            state = super().reduce(fill, fan_in)
            if not isinstance(state, NeedsSparkReader):
                return state
            state.announce()
            self._handed_over = self._through_spark()
        return self._handed_over.reduce(fill, fan_in)

    def sample(self, rows: int) -> Sample | None:
        """The starts of a few row groups spread over the data, read on the driver without a job."""
        places = (
            divmod((place + 0.5) * len(self._files) / _SAMPLED_PLACES, 1)
            for place in range(_SAMPLED_PLACES)
        )
        try:
            peeks = [
                self._reader.peek(self._files[int(file)], position, rows // _SAMPLED_PLACES)
                for file, position in places
            ]
        except NeedsSparkReader:
            return None
        batches = [Batch.of(*peek[0]) for peek in peeks if peek]
        return Sample(Batch.concat(batches), False) if batches else None
