"""Fold sketches for each group, of a table or of a stream, and turn them into the result's rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.core.key_types import KeyType
from sparksketch.core.sketch import Sketch
from sparksketch.spark.engine import columns, group_columns, slices
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.groups import shuffle, streams
from sparksketch.spark.groups.aggregator import GroupAggregator
from sparksketch.spark.groups.arrays import aggregator_for
from sparksketch.spark.groups.checkpoint import StreamQuery
from sparksketch.spark.groups.several import SeveralAggregator, unpacked
from sparksketch.spark.groups.stream_columns import group_columns_of, selected_columns
from sparksketch.spark.shims import is_spark_frame, schema_of
from sparksketch.spark.sources.opening import Wanted, open_scan, open_stream

Finish = Callable[[pa.RecordBatch], pa.RecordBatch]


class Grouped:
    """Making one checks the columns, and reads no rows."""

    def __init__(self, df: object, by: object, wanted: Sequence[Wanted], output_mode: str) -> None:
        streams.check_output_mode(output_mode)
        self.scan: Scan
        self._output_mode, self._is_stream = output_mode, False
        if is_spark_frame(df) and df.isStreaming:
            self._is_stream = True
            streams.refuse_aggregate_before(df)
            self.scan = scan = open_stream(df, wanted, columns.as_list(by))
            self._groups = group_columns_of(scan.rows, scan.by)
            self._selected = [
                selected_columns(scan.rows, i, scan.selections[i], columns.find_weight(df, weight))
                for i, (_, weight) in enumerate(wanted)
            ]
        else:
            self.scan = open_scan(df, *wanted, by=columns.as_list(by))

    def folded(
        self,
        sketch: Sketch,
        fields: Sequence[types.StructField],
        then: Finish = lambda states: states,
        *,
        aggregator: Callable[[pa.Schema, Sketch, KeyType], GroupAggregator] = aggregator_for,
        always_times_out: bool = True,
    ) -> DataFrame:
        """The columns by0, by1 and so on, and these `fields`, which `then` makes of the states."""
        key_type = self.scan.key_type
        sketch._check_key_type(key_type)

        def for_rows(rows: pa.Schema) -> GroupAggregator:
            return aggregator(rows, sketch.empty(), key_type)

        return self._run(for_rows, [0], fields, then, always_times_out)

    def folded_together(self, jobs: Sequence[Job]) -> DataFrame:
        """The columns by0, by1 and so on, each job's sketch, and the number of rows."""
        key_types = [selection.key_type for selection in self.scan.selections]
        for job in jobs:
            job.sketch._check_key_type(key_types[job.selection])
        count = len(jobs)
        fields = [types.StructField(f"state{i}", types.BinaryType()) for i in range(count)]
        fields.append(types.StructField("rows", types.LongType()))
        names = [field.name for field in fields]

        def for_rows(rows: pa.Schema) -> GroupAggregator:
            return SeveralAggregator(rows, jobs, key_types)

        def in_columns(states: pa.RecordBatch) -> pa.RecordBatch:
            *by, stored = states.columns
            row_counts, sketches = unpacked(stored, count)
            own = [*(column.cast(pa.binary()) for column in sketches), pa.array(row_counts)]
            return pa.record_batch([*by, *own], [*states.schema.names[:-1], *names])

        return self._run(for_rows, [job.selection for job in jobs], fields, in_columns, True)

    def labelled(
        self, result: DataFrame, names: Sequence[str], *others: columns.NamedColumn
    ) -> DataFrame:
        """Under these names, with the user's types for the groups and any columns after those."""
        result = group_columns.as_the_user_had(result, [*self.scan.by, *others], names)
        return streams.refusing_aggregate_after(result) if self._is_stream else result

    def _run(
        self,
        for_rows: Callable[[pa.Schema], GroupAggregator],
        selections: Sequence[int],
        fields: Sequence[types.StructField],
        then: Finish,
        always_times_out: bool,
    ) -> DataFrame:
        scan = self.scan
        aggregator = for_rows(schema_of(scan.schema))
        schema = group_columns.beside_by(scan.schema, *fields)
        if not self._is_stream:
            blobs = scan.mapped(shuffle.scattering(scan.spark, aggregator), slices.BLOBS)
            return shuffle.finishing(blobs, aggregator, schema, then)
        key, weight, *others = (column for i in selections for column in self._selected[i])
        query = StreamQuery(self._groups, key, weight, aggregator.described()[0], others=others)
        return streams.aggregated(
            scan.frame(), for_rows, query, self._output_mode, schema, then, always_times_out
        )
