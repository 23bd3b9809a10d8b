"""Read JSON Lines and JSON arrays. Keys keep their JSON type if the whole column agrees on it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparksketch.cli.reading.bad_rows import Rows, cell_names, good_rows
from sparksketch.cli.reading.records import read_records
from sparksketch.cli.reading.sql import (
    computed_once,
    first_problem,
    matches,
    partition_value,
    union,
)
from sparksketch.cli.reading.weights import MAX_PLACES, json_notation, with_weights
from sparksketch.readers.text import charsets
from sparksketch.readers.text.beginning import Head
from sparksketch.readers.text.column_names import missing_column, partition_named, position_of
from sparksketch.readers.text.decoding import Framing
from sparksketch.readers.text.files import File
from sparksketch.readers.text.json_layout import FieldPath, field_paths, is_stream
from sparksketch.readers.text.request import Request

# The places where a column's value may be, or the name of a partition column.
_Source = tuple[FieldPath, ...] | str

_TYPE_OF_KINDS = {
    frozenset({"boolean"}): "boolean",
    frozenset({"small integer"}): "long",
    frozenset({"large integer"}): "long",
    frozenset({"small integer", "large integer"}): "long",
    frozenset({"fraction"}): "double",
    frozenset({"small integer", "fraction"}): "double",
}


def read_json(spark: SparkSession, heads: Iterable[Head], request: Request) -> Rows | None:
    groups: dict[tuple[Framing, tuple[_Source, ...]], list[File]] = defaultdict(list)
    seen: dict[str, None] = {}
    for head in heads:
        preamble, lines = head.skipping(request.flags.skip_lines or 0)
        if head.is_whole and "".join("".join(lines).split()) in ("", "[]"):
            continue
        framing = Framing(head.encoding, preamble, is_json_stream=is_stream(lines))
        paths = field_paths(lines, framing.is_json_stream)
        seen.update(dict.fromkeys(map(".".join, paths)))
        if not request.keys:
            raise missing_column(None, list(seen), head.file)
        sources = tuple(_source(wanted, paths, head.file) for wanted in request.columns)
        groups[framing, sources].append(head.file)
    if not groups:
        return None

    frame = union(
        [
            _parse(read_records(spark, files, framing, request.notify), framing, sources, request)
            for (framing, sources), files in groups.items()
        ]
    )
    (_, sources), files = next(iter(groups.items()))
    names = [source if isinstance(source, str) else ".".join(source[0]) for source in sources]
    kinds = _census(frame, request)
    for wanted, name, cell in zip(request.columns, names, cell_names(request), strict=True):
        if not kinds[cell] and name not in seen and name not in files[0].partition_columns:
            # If no row could be read, that is the cause to report.
            if not request.flags.skip_bad_rows:
                good_rows(frame, request).count()
            raise missing_column(wanted, list(seen), files[0])
        if cell != "weight":
            frame = frame.withColumn(cell, _typed(cell, name, kinds[cell], request))
    if request.weight is not None:
        frame = with_weights(frame, json_notation(frame))
    return Rows(frame, names[: len(request.keys)])


def _source(wanted: str, paths: list[FieldPath], file: File) -> _Source:
    """A field that the head lacks may still come later, as a dotted name or as a nested one."""
    names = list(dict.fromkeys(map(".".join, paths)))
    position = position_of(wanted, names, file)
    if position is None and (partition := partition_named(wanted, file)):
        return partition
    name = wanted if position is None else names[position]
    known = [path for path in paths if ".".join(path) == name]
    return tuple(dict.fromkeys([(name,), *known, tuple(name.split("."))]))


def _parse(
    records: DataFrame, framing: Framing, sources: tuple[_Source, ...], request: Request
) -> DataFrame:
    """Each cell's text, and beside it in `<cell>_kind` the kind of JSON value that it was."""
    record = F.col("record")
    paths = [path for source in sources if not isinstance(source, str) for path in source]
    outer = list(dict.fromkeys(path[0] for path in paths)) or ["unused"]
    filled = records.where(record.startswith("{") | ~matches(record, r"[\s\x1a]*+"))
    parsed = computed_once(filled, "file", "record", "decoded", parsed=_outer_fields(outer))

    def text_at(path: FieldPath) -> Column:
        text = F.col(f"parsed.record.field{outer.index(path[0])}")
        return _value_at(text, path[1:], T.StringType()) if path[1:] else text

    cells = {}
    for cell, source in zip(cell_names(request), sources, strict=True):
        if isinstance(source, str):
            cells[cell] = partition_value(source)
        else:
            cells[cell] = F.coalesce(*map(text_at, source))
    is_object = F.col("parsed.corrupt").isNull() & F.col("parsed.end") & record.rlike(r"\A\s*+\{")
    problem = first_problem(
        (~F.col("decoded"), charsets.undecodable(framing.encoding)),
        (~F.coalesce(is_object, F.lit(False)), "is not one valid JSON object"),
    )
    texts = computed_once(parsed, "file", "record", problem=problem, **cells)

    details = {}
    for cell, source in zip(cells, sources, strict=True):
        places = () if isinstance(source, str) else source
        if cell == "weight":
            details[cell] = _exact_text(F.col(cell), places)
            details[f"{cell}_kind"] = F.when(F.col(cell).isNotNull(), "weight")
        else:
            details[f"{cell}_kind"] = _kind(F.col(cell), places)
    return texts.withColumns(details)


def _outer_fields(names: list[str]) -> Column:
    """The record's fields as text, renamed since SQL does not tell `id` from `ID`.

    Spark ignores whatever follows a first object. Inside a wrapper, that is a syntax error.
    """
    wrapped = F.concat(F.lit('{"record":'), F.col("record"), F.lit(',"end":true}'))

    def schema(fields: list[str]) -> T.StructType:
        record = T.StructType([T.StructField(name, T.StringType()) for name in fields])
        return T.StructType().add("record", record).add("end", "boolean").add("corrupt", "string")

    parsed = F.from_json(wrapped, schema(names), {"columnNameOfCorruptRecord": "corrupt"})
    return parsed.cast(schema([f"field{position}" for position in range(len(names))]))


def _value_at(document: Column, path: FieldPath, data_type: T.DataType) -> Column:
    """The value at `path`; null if there is none, or it is of another type."""
    schema = T.StructType().add(path[-1], data_type)
    for name in reversed(path[:-1]):
        schema = T.StructType().add(name, schema)
    value = F.from_json(document, schema)
    for name in path:
        value = value.getField(name)
    return value


def _value_in(places: tuple[FieldPath, ...], data_type: T.DataType) -> Column:
    values = (_value_at(F.col("record"), path, data_type) for path in places)
    return F.coalesce(*values, F.lit(None).cast(data_type))


def _kind(text: Column, places: tuple[FieldPath, ...]) -> Column:
    """Only text that looks like a number or a boolean is parsed again, to see if it was quoted."""
    is_number = matches(text, "-?[0-9][-+.eE0-9]*+") & _value_in(places, T.DoubleType()).isNotNull()
    number = (
        F.when(matches(text, "-?[0-9]{1,15}"), "small integer")  # exact in a double
        .when(~matches(text, "-?[0-9]++"), "fraction")
        .when(_value_in(places, T.LongType()).isNotNull(), "large integer")
        .otherwise("huge integer")
    )
    is_boolean = text.isin("true", "false") & _value_in(places, T.BooleanType()).isNotNull()
    return F.when(is_number, number).when(is_boolean, "boolean").when(text.isNotNull(), "text")


def _exact_text(text: Column, places: tuple[FieldPath, ...]) -> Column:
    """Spark renders a fraction as text by way of a double, so read that again as a decimal."""
    # One place more than is allowed, so that too fine a weight is refused and not rounded.
    decimal = _value_in(places, T.DecimalType(38, MAX_PLACES + 1))
    is_fraction = matches(text, "-?[0-9]++[.eE][-+eE0-9]++")
    exact = F.when(is_fraction & (decimal != 0), decimal.cast("string"))
    return F.coalesce(exact, text)


def _census(frame: DataFrame, request: Request) -> dict[str, frozenset[str]]:
    cells = cell_names(request)
    good = frame.where(F.col("problem").isNull())
    (found,) = good.agg(*(F.collect_set(f"{cell}_kind") for cell in cells)).collect()
    return dict(zip(cells, map(frozenset, found), strict=True))


def _typed(cell: str, name: str, kinds: frozenset[str], request: Request) -> Column:
    if data_type := _TYPE_OF_KINDS.get(kinds):
        return F.expr(f"try_cast({cell} AS {data_type})")
    if len(kinds) > 1 and not all(kind.endswith("integer") for kind in kinds):
        request.notify(f'{name!r} mixes JSON types; its keys are compared as text, so 7 equals "7"')
    return F.col(cell)
