"""Read CSV and TSV files, checking the whole of every row whichever cells are wanted.

Spark's own CSV parser is not used: it accepts stray quotes, replaces undecodable bytes, and does
not notice a row of the wrong width once columns are pruned.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparksketch.cli.reading.bad_rows import Rows, cell_names
from sparksketch.cli.reading.records import describe, read_records
from sparksketch.cli.reading.sql import (
    computed_once,
    first_problem,
    matches,
    partition_value,
    union,
)
from sparksketch.cli.reading.weights import detect_notation, with_weights
from sparksketch.readers.text import charsets
from sparksketch.readers.text.beginning import Head
from sparksketch.readers.text.column_names import missing_column, partition_named, position_of
from sparksketch.readers.text.csv_layout import Layout, detect_layout
from sparksketch.readers.text.decoding import Framing
from sparksketch.readers.text.files import File
from sparksketch.readers.text.request import Request

# A cell's position in the row, or the name of a partition column.
_Source = int | str

_HEADER_ADVICE = (
    " (if that is not its header, pass --skip-lines or --delimiter, "
    "or --no-header and column numbers)"
)


def read_csv(spark: SparkSession, heads: Iterable[Head], request: Request) -> Rows | None:
    """Files of one layout are read together, and the layouts line up by column name."""
    groups: dict[tuple[str, Layout, tuple[_Source, ...]], list[File]] = defaultdict(list)
    for head in heads:
        if layout := detect_layout(head, request):
            groups[head.encoding, layout, _sources(layout, head.file, request)].append(head.file)
    if not groups:
        return None

    frames = []
    for (encoding, layout, sources), files in groups.items():
        if findings := layout.peculiarities(request):
            request.notify(f"{describe(files)}: detected {', '.join(findings)}")
        framing = Framing(encoding, layout.preamble, layout.dialect)
        records = read_records(spark, files, framing, request.notify)
        frame = _parse(records, encoding, layout, sources, request)
        if request.weight is not None:
            frame = with_weights(frame, detect_notation(frame, layout.dialect.delimiter, request))
        frames.append(frame)

    _, layout, sources = next(iter(groups))
    names = [source if isinstance(source, str) else layout.names[source] for source in sources]
    return Rows(union(frames), names[: len(request.keys)])


def _sources(layout: Layout, file: File, request: Request) -> tuple[_Source, ...]:
    if not request.keys:
        raise missing_column(None, layout.names, file)
    sources = []
    for wanted in request.columns:
        position = position_of(wanted, layout.names, file)
        source = partition_named(wanted, file) if position is None else position
        if source is None:
            advice = _HEADER_ADVICE if layout.header else ""
            raise missing_column(wanted, layout.names, file, advice)
        sources.append(source)
    return tuple(sources)


def _parse(
    records: DataFrame,
    encoding: str,
    layout: Layout,
    sources: tuple[_Source, ...],
    request: Request,
) -> DataFrame:
    record = F.col("record")
    # Testing the first character spares nearly every row the pattern.
    may_be_empty = F.substring(record, 1, 1).isin("", " ", "\t", "\x1a", layout.dialect.delimiter)
    filled = records.where(~(may_be_empty & matches(record, layout.dialect.for_jvm.empty_row)))
    rows = computed_once(
        filled,
        "file",
        "decoded",
        record=record,
        is_plain=F.lit(layout.dialect.quotes == "none") | ~record.contains('"'),
    )
    written = {
        name: partition_value(source) if isinstance(source, str) else _written_cell(layout, source)
        for name, source in zip(cell_names(request), sources, strict=True)
    }
    problem = _problem(encoding, layout, request)
    cells = computed_once(rows, "file", "record", problem=problem, **written)
    return cells.withColumns(
        {
            name: _value(F.col(name), layout)
            for name, source in zip(written, sources, strict=True)
            if isinstance(source, int)
        }
    )


def _problem(encoding: str, layout: Layout, request: Request) -> Column:
    record, dialect, columns = F.col("record"), layout.dialect.for_jvm, len(layout.names)
    trailing = layout.width - columns
    empty_cell = dialect.padding if dialect.quotes == "none" else f'(?:""|{dialect.padding})'
    fits = matches(
        record,
        f"(?:{dialect.cell}{dialect.separator}){{{columns - 1}}}+{dialect.cell}"
        f"(?:{dialect.separator}{empty_cell}){{{trailing}}}",
    )
    # Without quotes, counting delimiters is as good as the pattern and much faster.
    removed = F.octet_length(record) - F.octet_length(F.replace(record, F.lit(dialect.delimiter)))
    plainly_fits = (
        F.col("is_plain")
        & (removed == (layout.width - 1) * len(dialect.delimiter.encode()))
        & record.endswith(dialect.delimiter * trailing)
    )
    width = f"{columns} cell{'s' * (columns > 1)}" + f" and {trailing} empty" * (trailing > 0)
    misfit = F.when(
        matches(record, dialect.row), f"does not have exactly {width}; check --delimiter"
    ).otherwise(
        "has a misplaced or unclosed quote; "
        'pass --quotes backslash if quotes are written \\", --quotes none if they are plain text'
    )
    checks: list[tuple[Column, str | Column]] = [
        (~F.col("decoded"), charsets.undecodable(encoding)),
        (~(plainly_fits | fits), misfit),
    ]
    if layout.header is not None and columns > 1 and not request.flags.header:
        checks.append((record == layout.header, "repeats the header; pass --header if it is data"))
    return first_problem(*checks)


def _written_cell(layout: Layout, position: int) -> Column:
    record, dialect = F.col("record"), layout.dialect.for_jvm
    up_to_cell = F.substring_index(record, dialect.delimiter, position + 1)
    pattern = rf"\A(?:{dialect.cell}{dialect.separator}){{{position}}}+({dialect.cell})"
    return F.when(
        F.col("is_plain"), F.substring_index(up_to_cell, dialect.delimiter, -1)
    ).otherwise(F.regexp_extract(record, pattern, 1))


def _value(cell: Column, layout: Layout) -> Column:
    """An empty cell is null, and a quoted empty one is the empty string."""
    trimmed = F.trim(cell)
    bare = trimmed if layout.trim else cell
    unquoted = F.when(bare != "", bare)
    if layout.dialect.quotes == "none":
        return unquoted
    inside = trimmed.substr(F.lit(2), F.length(trimmed) - 2)
    has_escape = inside.contains("\\" if layout.dialect.quotes == "backslash" else '"')
    quoted = F.when(has_escape, F.regexp_replace(inside, layout.dialect.escape, "$1"))
    return F.when(trimmed.startswith('"'), quoted.otherwise(inside)).otherwise(unquoted)
