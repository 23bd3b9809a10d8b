"""CSV, JSON and text files as a source on the direct route."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from sparksketch.core.batch import PIECE_ROWS
from sparksketch.readers.parquet.expressions import columns_in, selected
from sparksketch.readers.text.findings import Findings
from sparksketch.report.route import Route
from sparksketch.spark.engine import arrow, fold
from sparksketch.spark.engine.jobs import described
from sparksketch.spark.engine.scan import Pass, Sample, Scan, rows_of
from sparksketch.spark.sources import allow_list
from sparksketch.spark.sources.frames import FrameScan
from sparksketch.spark.sources.plans import Query
from sparksketch.spark.sources.text_tasks import Columns, Tasks

_SAMPLED_PLACES, _SAMPLED_BLOCKS = 4, 16
_MOST_GATHERED_BYTES = 16 << 20


@dataclass(frozen=True)
class TextSource:
    """Any question about it may raise `ReadAgain`, and is then to be asked anew."""

    tasks: Tasks
    shape: Callable[[DataFrame], DataFrame] = lambda frame: frame

    def transform(self, step: Callable[[DataFrame], DataFrame]) -> TextSource:
        return replace(self, shape=lambda frame: step(self.shape(frame)))

    def to_df(self) -> DataFrame:
        """SQL cannot take back rows or change a type, so a pass settles both first."""
        self.settle()
        names, schema = self.tasks.table.names, from_arrow_schema(self.tasks.table.schema)
        carried = arrow.schema_of(schema)

        def batches(blocks: Iterable[Columns]) -> Iterator[pa.RecordBatch]:
            for columns in blocks:
                table = pa.table(dict(zip(names, columns, strict=True)))
                yield from arrow.table_as(table, carried).to_batches()

        if self.tasks.lack_python:
            read = batches(self.tasks.table.read(Findings()))
            rows = [tuple(row.values()) for batch in read for row in batch.to_pylist()]
            return self.shape(self.tasks.spark.createDataFrame(rows, schema))
        return self.shape(self.tasks.mapped(batches, schema))

    def scan(self, wanted: Sequence[tuple[Any, Any]], by: Sequence[Any]) -> Scan:
        """Spark plans the filter and the keys over no files. Arrow computes them, if it can."""
        table = self.tasks.table
        if table.weight in table.sql_names.values():  # its type differs from block to block
            return FrameScan(self.to_df(), wanted, by)
        if by:
            self.settle()
        stand_in = self.tasks.spark.read.schema(from_arrow_schema(table.schema)).parquet()
        like = FrameScan(self.shape(stand_in), wanted, by)
        if (query := allow_list.query_of(like.rows)) is None:
            return FrameScan(self.to_df(), wanted, by)
        return _TextScan(self.tasks, like, query, lambda: FrameScan(self.to_df(), wanted, by).rows)

    def settle(self) -> None:
        if not self.tasks.table.is_settled:
            with described(self.tasks.spark, "checking the input"):
                self.tasks.reduce(lambda *_: None, fan_in=64)


class _TextScan(Scan):
    def __init__(
        self, tasks: Tasks, like: FrameScan, query: Query, rows: Callable[[], Any]
    ) -> None:
        super().__init__(like.spark, like.selections)
        self._tasks, self.by, self.schema, self._rows = tasks, like.by, like.schema, rows
        self._batches = functools.partial(_selected, tasks.table.names, query)
        self.reader = Route(True, None, [source.file.name for source in tasks.table.sources])

    def as_frame(self) -> DataFrame:
        return self._rows()

    def reduce(self, work: Pass) -> fold.State:
        batches, count = self._batches, len(self.selections)

        def fill_from(index: int, blocks: Iterable[Columns]) -> fold.State:
            tables = arrow.gathered(batches(blocks), PIECE_ROWS, _MOST_GATHERED_BYTES)
            return work.fill(index, (rows_of(table, count) for table in tables))

        return self._tasks.reduce(fill_from, work.fan_in)

    def mapped(self, work: arrow.Work, schema: str) -> DataFrame:
        batches, carried = self._batches, arrow.schema_of(self.schema)

        def conformed(blocks: Iterable[Columns]) -> Iterator[pa.RecordBatch]:
            for batch in batches(blocks):
                yield from arrow.table_as(batch, carried).to_batches()

        return self._tasks.mapped(lambda blocks: work(conformed(blocks)), schema)

    def sample(self, rows: int) -> Sample:
        """From a few places spread over the input, read on the driver without a job."""
        table, taken = self._tasks.table, []
        for parts in (places := table.ranges(_SAMPLED_PLACES, 1 << 62)):
            wanted = rows // len(places)
            for batch in itertools.islice(
                self._batches(table.read(Findings(), parts)), _SAMPLED_BLOCKS
            ):
                taken.append(batch[:wanted])
                if (wanted := wanted - len(batch)) <= 0:
                    break
        return Sample([rows_of(pa.table(batch), 1) for batch in taken])


def _selected(
    names: list[str], query: Query, blocks: Iterable[Columns]
) -> Iterator[pa.RecordBatch]:
    used = columns_in(*query.outputs.values(), query.condition)
    for columns in blocks:
        arrays = {column: columns[names.index(column.path[0])] for column in used}
        yield pa.RecordBatch.from_pydict(selected(*query, arrays, len(columns[0])))
