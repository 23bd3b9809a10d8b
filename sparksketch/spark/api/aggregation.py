"""Fill sketches from distributed data, and merge stored ones. Nothing here knows any sketch."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeVar, overload

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.core.errors import InputError, ParameterError, SketchError
from sparksketch.core.sketch import Sketch
from sparksketch.spark.api.argument_types import (
    ColumnOrName,
    Columns,
    Data,
    KeyOf,
    OutputMode,
    Table,
    WeightOf,
)
from sparksketch.spark.engine import columns, fold, group_columns, merge_tree, slices
from sparksketch.spark.engine.arrow import arrow_safe, partition_index
from sparksketch.spark.engine.batching import map_in_arrow
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.jobs import described
from sparksketch.spark.groups import shuffle
from sparksketch.spark.groups.grouped import Grouped
from sparksketch.spark.groups.sketches import SketchAggregator, merge_stored
from sparksketch.spark.internals.audit import announce_read
from sparksketch.spark.shims import schema_of
from sparksketch.spark.sources.opening import as_frame, find_groups, open_scan

S = TypeVar("S", bound=Sketch)
Sketches = Mapping[str, tuple[KeyOf, Sketch] | tuple[KeyOf, Sketch, WeightOf]]
_ASSUMED_SKETCH_BYTES = 16 << 20  # the true size is not known before the column is read


def aggregate(data: Data, key: KeyOf, sketch: S, *, weight: WeightOf = None) -> S:
    """A copy of `sketch` that has also seen every row of `data`; `sketch` is left untouched.

    Each partition fills a sketch of its own, and `treeReduce` merges them.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> print(ss.aggregate(visits, "page", ss.MisraGries()).estimate("a"))
    3 (exact)
    """
    return aggregate_many(data, {"sketch": (key, sketch, weight)})["sketch"]


@overload
def aggregate_many(data: Data, sketches: Sketches) -> dict[str, Any]: ...


@overload
def aggregate_many(
    data: Table,
    sketches: Sketches,
    by: Columns,
    *,
    output_mode: OutputMode = "append",
    names: Mapping[str, str] | None = None,
) -> DataFrame: ...


def aggregate_many(
    data: Data,
    sketches: Sketches,
    by: Columns | None = None,
    *,
    output_mode: OutputMode = "append",
    names: Mapping[str, str] | None = None,
) -> dict[str, Any] | DataFrame:
    """Several sketches in one scan, each given as (key, sketch) or (key, sketch, weight).

    With `by`, the result is as that of `aggregate_by`: the `by` columns, a binary column for each
    sketch, and `count`, the number of the group's rows.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> wanted = {"views": ("page", ss.CountMin()), "pages": ("page", ss.datasketches.Hll())}
    >>> filled = ss.aggregate_many(visits, wanted)
    >>> filled["views"].estimate("a").value, filled["pages"].estimate().value
    (2, 3)
    >>> sites = ss.aggregate_many(visits, wanted, by="site")
    >>> sites.where("site = 1").selectExpr("hll_sketch_estimate(pages) AS pages", "count").first()
    Row(pages=2, count=3)
    """
    jobs, wanted = _jobs(sketches)
    if by is not None:
        for job in jobs:
            _check_template(job.sketch)
        grouped = Grouped(data, by, wanted, output_mode)
        named = group_columns.result_names(grouped.scan.by, [*sketches, "count"], names)
        return grouped.labelled(grouped.folded_together(jobs), named)
    if names is not None or output_mode != "append":
        raise ParameterError("names and output_mode are for a result with groups", "pass by")
    scan = open_scan(data, *wanted)
    filled = scan.fold(jobs, ", ".join(type(job.sketch).__name__ for job in jobs))
    for job, new in zip(jobs, filled, strict=True):
        key_type = scan.selections[job.selection].column_type
        count_type = scan.count_type(job.selection)
        if key_type and count_type:
            schema = types.StructType().add("key", key_type).add("count", count_type)
            new._spark_schema = schema.json()
    return {name: job.sketch + new for name, job, new in zip(sketches, jobs, filled, strict=True)}


def aggregate_by(
    df: Table,
    by: Columns,
    key: Columns,
    sketch: Sketch,
    weight: ColumnOrName | None = None,
    *,
    output_mode: OutputMode = "append",
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns and a binary column `sketch`, with a row for each group, null ones too.

    The result is lazy, like `groupBy`'s. Of a stream it is a stream: give `writeStream` the same
    `output_mode`, "append" for each window once it has closed or "update" whenever it changes.
    `names` gives the result's own columns other names.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> stored = ss.aggregate_by(visits, "site", "page", ss.CountMin())
    >>> sorted((site, ss.from_bytes(sketch).total) for site, sketch in stored.collect())
    [(1, 3), (2, 1)]
    """
    _check_template(_checked_sketch(sketch))
    grouped = Grouped(df, by, [(key, weight)], output_mode)
    named = group_columns.result_names(grouped.scan.by, ["sketch"], names)
    # Checkpoints of release 1.1 have timeouts only where their groups have a watermark.
    states = grouped.folded(sketch, [group_columns.STATE], always_times_out=False)
    return grouped.labelled(states, named)


def merge_by(
    df: Table,
    by: Columns,
    column: ColumnOrName = "sketch",
    *,
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns and the merged sketch of each group. Null sketches are passed over.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> stored = ss.aggregate_by(visits, ["site", "page"], "page", ss.HyperLogLog())
    >>> merged = ss.merge_by(stored, "site")
    >>> sorted((site, ss.from_bytes(sketch).total) for site, sketch in merged.collect())
    [(1, 3), (2, 1)]
    """
    frame = as_frame(df)
    columns.refuse_aggregate(frame, column, "the column to merge")
    groups, stored = find_groups(frame, by), _sketch_column(frame, column)
    states = arrow_safe(
        columns.project(frame, {**group_columns.by_columns(groups), "state": [stored]})
    )
    aggregator = SketchAggregator(schema_of(states))
    blobs = map_in_arrow(states, shuffle.scattering(frame.sparkSession, aggregator), slices.BLOBS)
    merged = shuffle.finishing(
        blobs, aggregator, group_columns.beside_by(states.schema, group_columns.STATE)
    )
    return group_columns.as_the_user_had(
        merged, groups, group_columns.result_names(groups, [stored.name], names)
    )


def collect_sketch(df: Table, column: ColumnOrName = "sketch") -> Any:
    """All the sketches of a column, merged on the executors into one on the driver.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> stored = ss.aggregate_by(visits, "site", "page", ss.HyperLogLog())
    >>> ss.collect_sketch(stored).estimate().value
    3
    """
    frame = as_frame(df)
    stored = _sketch_column(frame, column)
    spark, sketches = frame.sparkSession, frame.select(stored.column.alias("state"))
    announce_read(sketches, f"a read of {stored.name}")
    states = map_in_arrow(sketches, _merge_all, merge_tree.STATE_SCHEMA)
    with described(spark, f"merging {stored.name}"):
        merged = merge_tree.reduce_frame(states, merge_tree.fan_in(spark, _ASSUMED_SKETCH_BYTES))
    if isinstance(merged, SketchError):
        raise type(merged)(f"in the column {stored.name!r}: {merged.cause}", merged.remedy)
    if merged is None:
        raise InputError(f"the column {stored.name!r} holds no sketch")
    return merged[0]


def _jobs(sketches: Sketches) -> tuple[list[Job], list[tuple[KeyOf, WeightOf]]]:
    """And the keys and weights that they select, of which a shared one is read once."""
    if not isinstance(sketches, Mapping) or not sketches:
        raise ParameterError('sketches must be a dict such as {"name": (key, sketch)}')
    selections: dict[Hashable, tuple[KeyOf, WeightOf]] = {}
    jobs = []
    for name, entry in sketches.items():
        if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
            raise ParameterError(f"{name!r} must be (key, sketch) or (key, sketch, weight)")
        key, sketch, weight = entry[0], entry[1], entry[2] if len(entry) == 3 else None
        identity = _identity([key, weight])
        selections.setdefault(identity, (key, weight))
        jobs.append(Job(_checked_sketch(sketch), list(selections).index(identity)))
    return jobs, list(selections.values())


def _check_template(sketch: Sketch) -> None:
    if sketch.total != 0 or sketch.nulls:
        raise ParameterError("the sketch must be empty, or every group would repeat what it holds")
    sketch.to_bytes()  # one that cannot be stored is refused now


def _checked_sketch(sketch: object) -> Sketch:
    if not isinstance(sketch, Sketch):
        raise ParameterError(f"expected a sketch, such as ss.CountMin(), not {sketch!r}")
    return sketch


def _identity(column: object) -> Hashable:
    """Something hashable that is equal for the same choice; `==` on a Column builds a Column."""
    if isinstance(column, list | tuple):
        return tuple(map(_identity, column))
    return column if isinstance(column, str) else id(column)


def _sketch_column(frame: DataFrame, column: ColumnOrName) -> columns.NamedColumn:
    part = columns.find(frame, column)
    if not isinstance(part.type, types.BinaryType):
        is_state = isinstance(part.type, types.StructType) and "maxItemsTracked" in part.type.names
        raise InputError(
            f"the column {part.name!r} has type {part.type.simpleString()}, "
            "but sketches are binary",
            "convert it with ss.functions.from_approx_top_k" if is_state else "",
        )
    return part


def _merge_all(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    state: fold.State
    try:
        sketch = merge_stored(None, (s.as_py() for batch in batches for s in batch["state"]))
        state = None if sketch is None else [sketch]
    except SketchError as error:
        state = error
    yield merge_tree.state_row(partition_index(), state)
