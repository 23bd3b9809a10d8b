"""CSV, JSON and text files as a source on the direct route."""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from sparksketch.cli.text.findings import Report
from sparksketch.cli.text.review import review
from sparksketch.cli.text.tasks import Blocks, Tasks
from sparksketch.core.batch import PIECE_ROWS
from sparksketch.core.handover import NeedsSparkReader
from sparksketch.expressions.query import Query
from sparksketch.expressions.tree import Rows
from sparksketch.report.route import Route
from sparksketch.spark.engine import arrow, fold
from sparksketch.spark.engine.scan import Pass, Sample, Scan, Scannable, rows_of
from sparksketch.spark.sources import allow_list
from sparksketch.spark.sources.frames import FrameScan

_SAMPLED_PLACES, _SAMPLED_BLOCKS = 4, 16
_MOST_GATHERED_BYTES = 16 << 20


@dataclass(frozen=True)
class TextSource(Scannable):
    """Any question about it may raise `ReadAgain`, and is then to be asked anew."""

    tasks: Tasks
    shape: Callable[[DataFrame], DataFrame] = lambda frame: frame

    def transform(self, step: Callable[[DataFrame], DataFrame]) -> TextSource:
        return replace(self, shape=lambda frame: step(self.shape(frame)))

    def to_df(self) -> DataFrame:
        table, schema = self.tasks.table, from_arrow_schema(self.tasks.table.schema)
        carried = arrow.schema_of(schema)

        def batches(blocks: Blocks) -> Iterator[pa.RecordBatch]:
            for columns in blocks:
                yield from arrow.table_as(pa.table(columns, carried.names), carried).to_batches()

        if self.tasks.can_read:
            return self.shape(self.tasks.mapped(batches, schema))
        reports: list[Report] = []
        read = batches(table.read(reports.append))
        rows = [tuple(row.values()) for batch in read for row in batch.to_pylist()]
        review(table, reports)
        return self.shape(self.tasks.spark.createDataFrame(rows, schema))

    def scan(self, wanted: Sequence[tuple[Any, Any]], by: Sequence[Any]) -> Scan:
        """Spark plans the filter and the keys over no files. Arrow computes them, if it can."""
        schema = from_arrow_schema(self.tasks.table.schema)
        like = FrameScan(self.shape(self.tasks.spark.read.schema(schema).parquet()), wanted, by)
        query = allow_list.query_of(like.rows)
        if query is None or (by and not self.tasks.can_read):
            return FrameScan(self.to_df(), wanted, by)
        return _TextScan(self.tasks, like, query, lambda: FrameScan(self.to_df(), wanted, by))


class _TextScan(Scan):
    """If an expression needs Spark for some value, that pass and the later ones go `in_sql`."""

    def __init__(
        self, tasks: Tasks, like: FrameScan, query: Query, in_sql: Callable[[], FrameScan]
    ) -> None:
        super().__init__(like.spark, like.selections)
        self._tasks, self.by, self.schema = tasks, like.by, like.schema
        self._in_sql, self._may_fail = functools.cache(in_sql), query.may_fail
        self._batches = functools.partial(_selected, tasks.table.schema.names, query)
        self.reader = Route(True, None, [source.file.name for source in tasks.table.sources])

    def as_frame(self) -> DataFrame:
        return self._in_sql().rows

    def reduce(self, work: Pass) -> fold.State:
        batches, count = self._batches, len(self.selections)

        def fill_from(index: int, blocks: Blocks) -> fold.State:
            tables = arrow.gathered(batches(blocks), PIECE_ROWS, _MOST_GATHERED_BYTES)
            return work.fill(index, (rows_of(table, count) for table in tables))

        if not self.is_handed_over:
            state = self._tasks.reduce(fill_from, work.fan_in)
            if not isinstance(state, NeedsSparkReader):
                return state
            self.hand_over(state)
        return self._in_sql().reduce(work)

    def mapped(self, work: arrow.Work, schema: str) -> DataFrame:
        """Nothing can be handed over later, so a pass now checks the expressions."""
        batches, carried = self._batches, arrow.schema_of(self.schema)

        def first_fault(_: int, blocks: Blocks) -> fold.State:
            try:
                deque(batches(blocks), maxlen=0)
            except NeedsSparkReader as fault:
                return fault
            return None

        def conformed(blocks: Blocks) -> Iterator[pa.RecordBatch]:
            for batch in batches(blocks):
                yield from arrow.table_as(batch, carried).to_batches()

        if self._may_fail and not self.is_handed_over:
            with self.described("checking the expressions"):
                if isinstance(fault := self._tasks.reduce(first_fault, 64), NeedsSparkReader):
                    self.hand_over(fault)
        if self.is_handed_over:
            return self._in_sql().mapped(work, schema)
        return self._tasks.mapped(lambda blocks: work(conformed(blocks)), schema)

    def sample(self, rows: int) -> Sample:
        """From a few places spread over the input, read on the driver without a job."""
        table, taken = self._tasks.table, []
        for parts in (places := table.ranges(_SAMPLED_PLACES, 1 << 62)):
            wanted = rows // len(places)
            batches = self._batches(table.read(lambda _: None, parts))
            with suppress(NeedsSparkReader):  # the pass will meet it too
                for batch in itertools.islice(batches, _SAMPLED_BLOCKS):
                    taken.append(batch[:wanted])
                    if (wanted := wanted - len(batch)) <= 0:
                        break
        return Sample([rows_of(pa.table(batch), 1) for batch in taken])


def _selected(names: list[str], query: Query, blocks: Blocks) -> Iterator[pa.RecordBatch]:
    for columns in blocks:
        arrays = {column: columns[names.index(column.path[0])] for column in query.columns}
        yield from map(pa.RecordBatch.from_pydict, query.run(Rows(len(columns[0]), arrays)))
