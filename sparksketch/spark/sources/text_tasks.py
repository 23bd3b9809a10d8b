"""Bring the ranges of text files to the reader: on the driver, in tasks, or by way of Spark."""

from __future__ import annotations

import io
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import IO, Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from sparksketch.core.errors import InputChangedError
from sparksketch.core.handover import NeedsSparkReader
from sparksketch.readers import served, splits
from sparksketch.readers.text.files import File
from sparksketch.readers.text.findings import FAULTS, Fact, Findings
from sparksketch.readers.text.ranges import RangeReader
from sparksketch.readers.text.table import SMALL_BYTES, ReadAgain, TextTable
from sparksketch.report.text import printable
from sparksketch.spark.engine import arrow, fold, merge_tree
from sparksketch.spark.engine.digest import INPUT_CHANGED
from sparksketch.spark.engine.jobs import LOGGER, is_connect
from sparksketch.spark.engine.settings import byte_setting, parallelism
from sparksketch.spark.internals.hadoop import configuration_of
from sparksketch.spark.internals.range_server import Store
from sparksketch.spark.sources import allow_list, carriers, executors, text_delivery

Columns = list[pa.Array]

_LARGEST_TASK = 256 << 20
_STORE_READ_BYTES = 8 << 20
_CONNECT_CORES = 8  # its client cannot ask


@dataclass
class _Outcome:
    state: fold.State
    findings: Findings

    def merge(self, other: _Outcome) -> _Outcome:
        return _Outcome(fold.merge(self.state, other.state), self.findings.merge(other.findings))


class Tasks:
    def __init__(self, spark: SparkSession, table: TextTable) -> None:
        self.spark, self.table = spark, table
        self._store = None if table.is_local else _store_of(spark)

    def reduce(
        self, fill: Callable[[int, Iterator[Columns]], fold.State], fan_in: int
    ) -> fold.State:
        """One pass, which fills sketches and checks the input."""

        def filled(blocks: Iterator[Columns], findings: Findings) -> Any:
            state = fill(arrow.partition_index(), blocks)
            deque(blocks, maxlen=0)  # a sketch's error counts only if the pass stands
            return _Outcome(state, findings)

        def state_row(blocks: Iterator[Columns], findings: Findings) -> Iterator[pa.RecordBatch]:
            yield merge_tree.state_row(arrow.partition_index(), [filled(blocks, findings)])

        if self.table.size <= SMALL_BYTES or self.lack_python:
            outcome = filled(self.table.read(findings := Findings()), findings)
        else:
            merged: Any = merge_tree.reduce_frame(
                self._run(state_row, merge_tree.STATE_SCHEMA), fan_in
            )
            outcome = merged[0] if merged else _Outcome(None, Findings())
        faults = [why for why, is_stores in outcome.findings.of(Fact.UNREAD) if is_stores]
        if self._store and faults:
            self._store = None
            _note_delivery(min(faults))
            raise ReadAgain
        self.table.review(outcome.findings)
        return outcome.state

    def mapped(self, work: Callable[[Iterator[Columns]], Any], schema: Any) -> DataFrame:
        """Lazily, once the table is settled."""
        faults = FAULTS - {Fact.BAD_ROW} if self.table.assumed.skips_bad_rows else FAULTS

        def checked(blocks: Iterator[Columns], findings: Findings) -> Iterator[pa.RecordBatch]:
            yield from work(blocks)
            if any(map(findings.of, faults)):
                raise InputChangedError(INPUT_CHANGED)

        return self._run(checked, schema)

    @cached_property
    def lack_python(self) -> bool:
        if lacking := not is_connect(self.spark) and executors.lack(self.spark):
            self.table.request.notify(f"the executors lack {lacking}, so the driver reads alone")
        return bool(lacking)

    def _run(self, work: Callable[[Iterator[Columns], Findings], Any], schema: Any) -> DataFrame:
        spark, assumed = self.spark, self.table.assumed
        if self._store or self.table.is_local:
            sizes = [source.file.size for source in self.table.sources]
            cores = _CONNECT_CORES if is_connect(spark) else parallelism(spark, sizes)
            largest = byte_setting(spark, "spark.sql.files.maxPartitionBytes", _LARGEST_TASK)
            tasks = [
                ([_served(part.source.file) for part in own], own)
                for own in self.table.ranges(cores, largest)
            ]
            carrier, unpacked = carriers.as_frame(spark, self._store, tasks)

            def ranges(batches: Iterable[pa.RecordBatch]) -> text_delivery.Ranges:
                for server, own in unpacked(batches):
                    yield from ((part, part.chunks(partial(_opened, server))) for part in own)
        else:
            carrier, ranges = text_delivery.delivered(spark, self.table.sources)

        def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            findings = Findings()
            read = (
                RangeReader(part, assumed, findings).columns(raw) for part, raw in ranges(batches)
            )
            yield from work(itertools.chain.from_iterable(read), findings)

        return carrier.mapInArrow(task, schema)


def _store_of(spark: SparkSession) -> Store | None:
    """None if only Spark's reader can bring the bytes."""
    if is_connect(spark) or allow_list.mode(spark) == "never":
        return None
    try:
        return Store(spark, configuration_of(spark))
    except NeedsSparkReader as reason:
        _note_delivery(str(reason))
        return None


def _note_delivery(reason: str) -> None:
    LOGGER.warning("Spark's reader brings the text to the tasks, because %s", printable(reason))


def _served(file: File) -> splits.File:
    return splits.File(file.name, file.size)


def _opened(server: served.Server | None, file: File) -> IO[bytes]:
    if server is None or file.is_local:
        return file.open()
    return io.BufferedReader(served.Stream(server, _served(file)), _STORE_READ_BYTES)
