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
from sparksketch.core.paths import split_scheme
from sparksketch.readers.s3 import Store
from sparksketch.readers.text.files import File
from sparksketch.readers.text.findings import FAULTS, Fact, Findings
from sparksketch.readers.text.heads import Opener
from sparksketch.readers.text.ranges import RangeReader
from sparksketch.readers.text.table import SMALL_BYTES, ReadAgain, TextTable
from sparksketch.spark.engine import arrow, fold, merge_tree
from sparksketch.spark.engine.digest import INPUT_CHANGED
from sparksketch.spark.engine.jobs import is_connect, unlogged
from sparksketch.spark.engine.settings import byte_setting
from sparksketch.spark.internals.jvm import jvm_of
from sparksketch.spark.sources import allow_list, executors, s3_settings, text_delivery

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
        self._opener = _direct_opener(spark, [source.file for source in table.sources])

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
        if self._opener and not self.table.is_local and outcome.findings.of(Fact.UNREAD):
            self._opener = None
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
        if opener := self._opener:
            cores = _CONNECT_CORES if is_connect(spark) else spark.sparkContext.defaultParallelism
            largest = byte_setting(spark, "spark.sql.files.maxPartitionBytes", _LARGEST_TASK)
            tasks = self.table.ranges(cores, largest)
            carrier = spark.range(len(tasks), numPartitions=len(tasks))

            def ranges(batches: Iterable[pa.RecordBatch]) -> text_delivery.Ranges:
                own = (
                    part for batch in batches for n in batch["id"].to_pylist() for part in tasks[n]
                )
                return ((part, part.chunks(opener)) for part in own)
        else:
            carrier, ranges = text_delivery.delivered(spark, self.table.sources)

        def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            findings = Findings()
            read = (
                RangeReader(part, assumed, findings).columns(raw) for part, raw in ranges(batches)
            )
            yield from work(itertools.chain.from_iterable(read), findings)

        with unlogged():  # the task holds a store's keys
            return carrier.mapInArrow(task, schema)


def _direct_opener(spark: SparkSession, files: list[File]) -> Opener | None:
    """How a task opens the files by itself; None if only Spark can."""
    if not (remote := [file.name for file in files if not file.is_local]):
        return File.open
    if is_connect(spark) or allow_list.mode(spark) == "never":
        return None
    hadoop = spark._jsparkSession.sessionState().newHadoopConf()
    uris = {"/".join(name.split("/", 3)[:3]) for name in remote}
    try:
        with unlogged():
            buckets = {
                split_scheme(uri)[1]: s3_settings.through_hadoop(jvm_of(spark), hadoop, uri)
                for uri in uris
            }
    except NeedsSparkReader:
        return None
    return partial(_open_in, Store(buckets)) if len(buckets) == len(uris) else None


def _open_in(store: Store, file: File) -> IO[bytes]:
    if file.is_local:
        return file.open()
    return io.BufferedReader(store.open_input_file(split_scheme(file.name)[1]), _STORE_READ_BYTES)
