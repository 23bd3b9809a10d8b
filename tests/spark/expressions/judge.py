"""Compare expressions with Spark row by row: where we give a value, Spark gives the same."""

import numpy as np
import pyarrow as pa

from sparksketch.core.unsupported import Unsupported
from sparksketch.expressions.entry import Entry
from sparksketch.expressions.pipeline import Pipeline
from sparksketch.expressions.tree import RowBatch, walk
from sparksketch.expressions.values import plain
from sparksketch.spark.engine import arrow
from sparksketch.spark.shims import collect_arrow
from sparksketch.spark.sources import allow_list
from tests.spark.expressions import awkward

TABLE = awkward.table().combine_chunks().to_batches()[0]
_IN_ONE_QUERY = 40


def direct_read(frame):
    verdict = allow_list.decide(frame, allow_list.ParquetOptions())
    assert verdict.direct, verdict.reason
    return verdict.direct


def direct_query(frame):
    return direct_read(frame).reader.pipeline


def entries_in(pipeline):
    roots = [*pipeline.outputs.values(), *(step.expression for step in pipeline.steps)]
    return {part.name for part in walk(roots) if isinstance(part, Entry)}


def exactly(values):
    """As Python values that differ whenever these do: bytes, ticks, and -0.0 beside 0.0."""
    values = plain(values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values)
    if pa.types.is_struct(values.type):
        return list(
            zip(values.is_valid().to_pylist(), *map(exactly, values.flatten()), strict=True)
        )
    if pa.types.is_large_string(values.type):
        values = values.view(pa.large_binary())
    elif pa.types.is_temporal(values.type):
        values = values.view(pa.int32() if pa.types.is_date(values.type) else pa.int64())
    return list(map(repr, values.to_pylist()))


def computed(pipeline, batch, as_dictionaries=False):
    """Its outputs, as a list of columns."""
    arrays = {column: batch[column.path[0]] for column in pipeline.columns}
    if as_dictionaries:
        arrays = {
            c: a if pa.types.is_nested(a.type) else a.dictionary_encode() for c, a in arrays.items()
        }
    pieces = [
        list(map(exactly, piece.values())) for piece in pipeline.run(RowBatch(len(batch), arrays))
    ]
    return [[value for part in column for value in part] for column in zip(*pieces, strict=True)]


def by_spark(frame):
    return list(map(exactly, collect_arrow(arrow.arrow_safe(frame)).columns))


def answered(pipeline, table, rows):
    """By row, for those in the range `rows` that it does not hand over to Spark."""
    try:
        [values] = computed(pipeline, table[rows.start : rows.stop])
        return dict(zip(rows, values, strict=True))
    except Unsupported:
        if len(rows) == 1:
            return {}
        middle = len(rows) // 2
        return answered(pipeline, table, rows[:middle]) | answered(pipeline, table, rows[middle:])


def queries_of(frame, sqls):
    whole = direct_query(frame.selectExpr(*(f"{sql} AS c{i}" for i, sql in enumerate(sqls))))
    return [Pipeline({name: output}) for name, output in whole.outputs.items()]


def sparks_where_answered(frame, table, sqls, answers):
    """Spark is asked only for those rows, so an error of its own shows one that we swallowed."""
    marks = ["".join("01"[row in own] for row in range(len(table))) for own in answers]
    guarded = (
        f"if(substr('{mark}', int(id) + 1, 1) = '1', {sql}, NULL) AS c{i}"
        for i, (mark, sql) in enumerate(zip(marks, sqls, strict=True))
    )
    return by_spark(frame.selectExpr(*guarded))


def inputs(pipeline, table, row):
    return {c.path[0]: exactly(table[c.path[0]][row : row + 1])[0] for c in pipeline.columns}


def differences(rows, cases):
    """From (entry, SQL) pairs, a line for each that is wrong or is answered too seldom."""
    for first in range(0, len(cases), _IN_ONE_QUERY):
        yield from _differences(rows, cases[first : first + _IN_ONE_QUERY])


def _differences(rows, cases):
    sqls = [sql for _, sql in cases]
    queries = queries_of(rows, sqls)
    answers = [answered(pipeline, TABLE, range(awkward.ROWS)) for pipeline in queries]
    truths = sparks_where_answered(rows, TABLE, sqls, answers)
    for (entry, sql), pipeline, ours, sparks in zip(cases, queries, answers, truths, strict=True):
        if entry not in entries_in(pipeline):
            yield f"{sql} has no {entry}"
        if not set(range(awkward.ORDINARY_ROWS)) <= set(ours) or len(ours) < awkward.ROWS / 5:
            yield f"{sql} is answered in only {len(ours)} rows"
        kept = TABLE.take(np.array(list(ours), np.int64))
        if computed(pipeline, kept, as_dictionaries=True)[0] != list(ours.values()):
            yield f"{sql} differs on dictionaries"
        for row in [row for row in ours if ours[row] != sparks[row]][:2]:
            yield f"{sql} of {inputs(pipeline, TABLE, row)} is {sparks[row]}, not {ours[row]}"
