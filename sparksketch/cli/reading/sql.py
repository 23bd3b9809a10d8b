"""The SQL of --where, --key-expr and --weight-expr. Importing this loads pyspark.

A text file's columns are bound as numbers where it computes with them, and else as text.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparksketch.cli.text import operands
from sparksketch.cli.text.blocks import TEXT
from sparksketch.cli.text.names import positions_of
from sparksketch.cli.text.operands import Operands, Use
from sparksketch.cli.text.request import Request, Sql
from sparksketch.cli.text.survey import Profile, TextColumn
from sparksketch.cli.text.table import TextTable
from sparksketch.core.errors import InputError
from sparksketch.spark.engine.columns import quoted
from sparksketch.spark.internals.overflow import ANSI, with_checked_arithmetic
from sparksketch.spark.internals.sql_parser import (
    SqlNode,
    parse_expression,
    replaced,
)


class CommandSql:
    """On text, first `add_to` the request, and then `bind` to the table that was made of it."""

    def __init__(
        self, spark: SparkSession, keys: Sequence[str], weight: str | None, where: str | None
    ) -> None:
        self._spark = spark
        self._filters = [_Expression(spark, where)] if where else []
        self._computed = [_Expression(spark, key) for key in keys if isinstance(key, Sql)]
        if isinstance(weight, Sql):
            self._computed.append(_Expression(spark, weight, is_weight=True))
        self._all = self._filters + self._computed
        self._nodes = [node for each in self._all for node in each.tree.walk()]
        self._double_quoted = [n.text for n in self._nodes if n.is_double_quoted and n.text]

    def add_to(self, request: Request) -> Request:
        """The columns that it mentions."""
        _refuse_what_text_lacks(self._nodes)
        mentioned, maybe_numbers = [], []
        for each in self._all:
            mentioned += [reference.name for reference in each.tree.references]
            each.groups = operands.find(self._spark, each.tree, each.is_weight)
            # An ordering is among them even beside text, since its column may sort wrongly.
            wanted = (g for g in each.groups if g.use is Use.ORDERING or not g.has_other)
            maybe_numbers += [column.name for group in wanted for column in group.columns]
        if not (request.keys or mentioned):  # then "a b" can only be meant as a column
            self.refuse_quoted(self._double_quoted)
        return replace(
            request, mentioned=tuple(dict.fromkeys(mentioned)), maybe_numbers=tuple(maybe_numbers)
        )

    def bind(self, table: TextTable) -> None:
        self.refuse_quoted(table.all_names)
        is_ansi = str(self._spark.conf.get(ANSI)).lower() == "true"
        for each in self._all:
            each.bind(table, is_ansi)

    def refuse_quoted(self, columns: Sequence[str]) -> None:
        """Other engines take "a b" for a column."""
        for text in self._double_quoted:
            if positions_of(text, columns):
                raise InputError(
                    f'"{text}" is text in Spark\'s SQL',
                    f"for the column, write {quoted(text)}, and for the text '{text}'",
                )

    def apply(self, frame: DataFrame, names: Sequence[str]) -> DataFrame:
        """Its rows that pass the filter, with a further column for each computed key and weight."""
        for each in self._filters:
            frame = frame.where(each.column_of(frame))
        results = (each.column_of(frame) for each in self._computed)
        return frame.select("*", *(r.alias(name) for r, name in zip(results, names, strict=True)))


class _Expression:
    """It stays as it was written, unless it is bound to a table of text."""

    def __init__(self, spark: SparkSession, written: str, *, is_weight: bool = False) -> None:
        self._spark, self._written, self.is_weight = spark, str(written), is_weight
        self.tree = parse_expression(spark, self._written)
        self.groups: list[Operands] = []
        self._bound: str | None = None

    def bind(self, table: TextTable, is_ansi: bool) -> None:
        keys, weight = table.request.keys, table.request.weight
        places = {each: positions_of(each.name, keys) for each in self.tree.references}
        columns = {reference: table.columns[at[0]] for reference, at in places.items() if at}
        numbers, texts = set(), set()  # BETWEEN and CASE use one place several times
        for group in self.groups:
            if _has_numbers(group, [columns[each] for each in group.columns], is_ansi):
                numbers.update(group.columns)
            else:
                texts.update(group.columns)
        spelled = {}
        for reference, column in columns.items():
            is_weight = weight is not None and positions_of(weight, [reference.name])
            is_number = column.is_open and (reference in numbers - texts or is_weight)
            spelled[reference] = quoted(table.as_numbers(column) if is_number else column.name)
        self._bound = replaced(self._written, spelled)

    def column_of(self, frame: DataFrame) -> Column:
        if self._bound is None:
            return F.expr(self._written)
        return with_checked_arithmetic(frame, self._bound)  # we chose its types, and not the user


def _has_numbers(group: Operands, columns: list[TextColumn], is_ansi: bool) -> bool:
    """Whether its columns of text are to be read as numbers."""
    kinds = {column.key_type for column in columns}
    texts = {column.asked: column.profile for column in columns if column.is_open}
    has_number = group.has_number or bool(kinds - {TEXT, pa.bool_()})
    if group.has_other or pa.bool_() in kinds:
        verdict = False
    elif group.use is Use.CHOICE:  # Spark's own rule: without ANSI mode, text wins
        verdict = has_number and is_ansi
    elif group.use is Use.ARITHMETIC or has_number:
        verdict = True
    else:
        are_open = all(column.is_open for column in columns)
        verdict = are_open and all(profile.has_only_numbers for profile in texts.values())

    signs = {s: cell for profile in texts.values() for s, cell in profile.currencies.items()}
    if verdict and len(signs) > 1:
        first, second = sorted(signs.values())[:2]
        raise InputError(f"the SQL mixes currencies: {first!r} and {second!r}", "convert them")
    if group.use is Use.ORDERING and not verdict:
        for name, profile in texts.items():
            _refuse_misordered(name, profile)
    return verdict


def _refuse_what_text_lacks(nodes: list[SqlNode]) -> None:
    for node in nodes:
        if node.kind.startswith("UnresolvedStar"):
            raise InputError("SQL on text files cannot use *", "name the columns")
        if node.kind.startswith("input_file"):
            raise InputError(
                "SQL on text files cannot see their names", "pass only the wanted files"
            )


def _refuse_misordered(name: str, profile: Profile) -> None:
    if cell := profile.misordered():
        column = quoted(name)
        raise InputError(
            f"{name!r} holds {cell!r}, and as text 10 comes before 9",
            f"convert it, as in to_timestamp({column}, 'M/d/yyyy H:mm') or "
            f"try_cast({column} AS double), or pass --type {name}=text",
        )
