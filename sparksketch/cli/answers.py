"""Each kind of result as a `CommandResult`, and its delivery to standard output and to a file."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from sparksketch.cli import encoders
from sparksketch.cli.encoders import CommandResult
from sparksketch.cli.messages import say
from sparksketch.cli.outputs import FileOutput
from sparksketch.cli.session import Session
from sparksketch.core.arrays import struct, to_arrow
from sparksketch.core.canonical import sort_key
from sparksketch.core.errors import LimitError, ParameterError
from sparksketch.core.estimate import Estimate
from sparksketch.core.keys import Keys
from sparksketch.report import listing, text
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import HeavyHitters
from sparksketch.report.skew import SkewReport

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_MOST_ROWS = 2_000_000


class Delivery:
    """Made before the work starts, so that a wrong --output is refused at once."""

    def __init__(self, args: argparse.Namespace, session: Session, inputs: Sequence[str]) -> None:
        self._args, self._about, self._session = args, _about(args, inputs), session
        if args.output_format and not args.output:
            raise ParameterError(
                "--output-format goes with --output", "for standard output, give -"
            )
        self._format = args.output_format or encoders.format_of(args.output or "")
        self._file = args.output and FileOutput(args.output, args.overwrite, session, inputs)

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument_group("output").add_argument
        add("--json", action="store_true", help="print JSON instead of a table")
        add("--output", metavar="PATH", help="also write a file; - writes it in the table's place")
        add("--output-format", choices=encoders.BY_FORMAT, help="default: by its ending, or json")
        add("--overwrite", action="store_true", help="replace the output if it exists")

    def send(self, answer: CommandResult) -> None:
        self._session.confirm_inputs()
        try:
            if self._file:
                described = answer._replace(about=self._about, parts=self._parts_of(answer))
                self._file.write(encoders.BY_FORMAT[self._format](described))
        finally:  # the work is not lost if the file cannot be written
            if not (self._file and self._file.is_standard_output):
                shown = encoders.to_json(answer.document) if self._args.json else answer.text
                say(shown, sys.stdout)

    def _parts_of(self, answer: CommandResult) -> dict[str, Sequence[str]]:
        """As the flags spell them; else as the key's type does, which a stored sketch lacks."""
        given, parts = vars(self._args), dict(answer.parts)
        if answer.origin and answer.origin.key_type.kind == "struct":
            numbered = [f"key_{n + 1}" for n in range(len(answer.origin.key_type.children))]
            parts["key"] = getattr(answer.origin.column_type, "names", numbered)
        for column, flag in (("group", "by"), ("key", "key")):
            if "sketch" not in given and column in answer.columns and len(given.get(flag, ())) > 1:
                parts[column] = given[flag]
        return parts


def _about(args: argparse.Namespace, inputs: Sequence[str]) -> list[tuple[str, str]]:
    """What was asked, for a report that is read elsewhere."""
    given = vars(args)
    facts = {
        "Input": ", ".join(inputs),
        "Groups": ", ".join(given.get("by", ())),
        "Key": ", ".join(given.get("key", ())),
        "Weight": given.get("weight"),
        "Filter": given.get("where"),
    }
    return [(name, fact) for name, fact in facts.items() if fact]


def of_estimate(estimate: Estimate) -> CommandResult:
    return CommandResult(str(estimate), estimate._asdict(), Estimate._fields, [estimate])


def of_hitters(hot: HeavyHitters) -> CommandResult:
    columns = hot._columns[:2] if hot.exact and type(hot) is HeavyHitters else hot._columns
    rows = [item[: len(columns)] for item in hot.items]
    document = {"total": hot.total, "nulls": hot.nulls, "exact": hot.exact}
    if not hot.exact:
        document["confidence"] = hot.confidence
    return _listed(hot, document, columns, rows, hot._origin)


def of_skew(report: SkewReport) -> CommandResult:
    document = {
        "rows": report.rows,
        "nulls": report.nulls,
        "null_share": report.null_share,
        **({"part_nulls": report.part_nulls} if report.part_nulls else {}),
        "distinct": report.distinct._asdict(),
        "partitions": len(report.partition_rows),
        "largest_partition": max(report.partition_rows),
        "imbalance": report.imbalance,
    }
    rows = [(*item[:2], share) for item, share in zip(report.hot, report.shares, strict=True)]
    return _listed(report, document, ("key", "count", "share"), rows, report.hot._origin)


def of_groups(found: DataFrame, by: int, document: Mapping[str, object]) -> CommandResult:
    """From a frame that begins with so many columns of groups. They become one, as a key's do."""
    from sparksketch.spark.engine import arrow, jobs  # here, as they load pyspark
    from sparksketch.spark.shims import collect_arrow

    names = [name.rstrip("_") for name in found.columns[by:]]
    found = found.toDF(*(f"by{i}" for i in range(by)), *names)
    parts = ", ".join(found.columns[:by])
    found = found.selectExpr(f"{parts if by == 1 else f'struct({parts})'} AS group", *names)
    composite = {f.name: f.dataType.names for f in found.schema if hasattr(f.dataType, "names")}
    with jobs.described(found.sparkSession, "the answer for each group"):
        table = collect_arrow(arrow.arrow_safe(found).limit(_MOST_ROWS + 1))
    if len(table) > _MOST_ROWS:
        raise LimitError(f"the answer has over {_MOST_ROWS:,} rows", "`build --by` writes a table")
    rows = Keys.of(struct([to_arrow(column) for column in table.columns])).to_python()
    ranks = [(sort_key(row[0]), -row[-1], sort_key(row[1])) for row in rows]
    order = sorted(range(len(rows)), key=ranks.__getitem__)
    rows = [rows[i] for i in order]
    if pa.types.is_decimal(table.schema.types[-1]):
        counts = _with_equal_places([row[-1] for row in rows])
        rows = [(*row[:-1], count) for row, count in zip(rows, counts, strict=True)]
    answer = of_keys(table.column_names, rows, document, None, labels=2 if "key" in names else 1)
    return answer._replace(table=table.take(pa.array(order, pa.int64())), parts=composite)


def _with_equal_places(counts: list[Decimal]) -> list[Decimal]:
    """With as many places as the longest needs."""
    places = max([0, *(-int(count.as_tuple().exponent) for count in counts)])
    return [Decimal(f"{count:.{places}f}") for count in counts]


def of_keys(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    document: Mapping[str, object],
    origin: Origin | None,
    labels: int = 1,
) -> CommandResult:
    """A plain table: so many columns of groups or keys, and then some numbers or none."""
    cells = [[*map(text.label, row[:labels]), *map(_number, row[labels:])] for row in rows]
    shown = text.table(columns, cells, labels)
    return CommandResult(shown, _with_items(document, columns, rows), columns, rows, origin)


def _number(value: float | Decimal) -> str:
    return f"{value:,.4f}" if isinstance(value, float) else text.number(value)


def _listed(
    result: listing.Listed,
    document: Mapping[str, object],
    columns: Sequence[str],
    rows: Sequence[Sequence[object]],
    origin: Origin,
) -> CommandResult:
    whole = result._listing(len(rows))
    document = _with_items(document, columns, rows)
    return CommandResult(
        listing.as_text(whole), document, columns, rows, origin, listing.as_html(whole)
    )


def _with_items(
    document: Mapping[str, object], columns: Sequence[str], rows: Sequence[Sequence[object]]
) -> Mapping[str, object]:
    return {**document, "items": [dict(zip(columns, row, strict=True)) for row in rows]}
