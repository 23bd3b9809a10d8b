"""The two stages of a grouped aggregate as a lazy DataFrame. Only blobs cross the shuffle."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, types

from sparksketch.core.batch import PIECE_ROWS
from sparksketch.spark.engine import workers
from sparksketch.spark.engine.arrow import Work, gathered, partition_index, table_as
from sparksketch.spark.engine.settings import shuffle_partitions
from sparksketch.spark.engine.slices import Blob, as_batches, each_slice, map_slices
from sparksketch.spark.groups import partials
from sparksketch.spark.groups.aggregator import GroupAggregator
from sparksketch.spark.groups.few_groups import while_few
from sparksketch.spark.groups.partials import WINDOW_BYTES, WINDOW_ROWS

_FEWEST_SLICES, _MOST_SLICES = 128, 4096


def scattering(spark: SparkSession, aggregator: GroupAggregator) -> Work:
    """The first stage: from batches of rows, or of states, to `BLOBS`."""
    slices = min(max(4 * shuffle_partitions(spark), _FEWEST_SLICES), _MOST_SLICES)

    def scatter(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        aggregator.seed_for_task(2 * partition_index())
        pieces = gathered(batches, PIECE_ROWS, WINDOW_BYTES)
        windows: Iterator[pa.Table]
        if not aggregator.takes_rows:
            windows = (table_as(piece, aggregator.states_schema) for piece in pieces)
        else:
            tables = while_few(aggregator, map(aggregator.prepared, pieces))
            left = (batch for table in tables for batch in table.to_batches())
            windows = gathered(left, WINDOW_ROWS, WINDOW_BYTES)
        condensed = partials.condensed(aggregator, windows)
        yield from as_batches(partials.scattered(aggregator, condensed, slices))
        workers.prepare_for_next_task()

    return scatter


def finishing(
    blobs: DataFrame,
    aggregator: GroupAggregator,
    schema: types.StructType,
    then: Callable[[pa.RecordBatch], pa.RecordBatch] = lambda states: states,
) -> DataFrame:
    """The second stage: a row for each group, in `schema`, which is that of `then` of its state."""

    def finish(own: Iterable[Blob]) -> Iterator[pa.RecordBatch]:
        aggregator.seed_for_task(2 * partition_index() + 1)
        for _, of_slice in each_slice(own):
            yield from map(then, partials.finished(aggregator, of_slice))
        workers.prepare_for_next_task()

    return map_slices(blobs, finish, schema)
