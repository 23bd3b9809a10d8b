"""The SQL of --where, --key-expr and --weight-expr. Importing this loads pyspark."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparksketch.cli.text.binding import TextSql
from sparksketch.cli.text.names import positions_of
from sparksketch.cli.text.request import Request, Sql
from sparksketch.cli.text.table import TextTable
from sparksketch.core.errors import InputError
from sparksketch.report.text import distinct_names
from sparksketch.spark.engine.columns import quoted
from sparksketch.spark.internals.sql_parser import parse_expression


class _Written(NamedTuple):
    sql: str
    is_weight: bool = False


class CommandSql:
    """On text, first `add_to` the request, and then `bind` to the table that was made of it."""

    def __init__(
        self, spark: SparkSession, columns: Sequence[str], weight: str | None, where: str | None
    ) -> None:
        self._spark = spark
        computed = [_Written(str(key)) for key in columns if isinstance(key, Sql)]
        if isinstance(weight, Sql):
            computed.append(_Written(str(weight), is_weight=True))
        self._names = {each: each.sql for each in computed}  # of their results
        self._where = _Written(where) if where else None
        written = [self._where, *self._names] if self._where else self._names
        self._trees = {each: parse_expression(spark, each.sql) for each in written}
        self._on_text: dict[_Written, TextSql] = {}

    def add_to(self, request: Request) -> Request:
        """The columns that it mentions."""
        self._on_text = {e: TextSql(self._spark, *e, tree) for e, tree in self._trees.items()}
        parsed = self._on_text.values()
        mentioned = tuple(dict.fromkeys(name for each in parsed for name in each.mentioned))
        if not (request.keys or mentioned):  # then "a b" can only be meant as a column
            self.refuse_quoted(self._double_quoted())
        maybe_numbers = tuple(name for each in parsed for name in each.maybe_numbers)
        return replace(request, mentioned=mentioned, maybe_numbers=maybe_numbers)

    def bind(self, table: TextTable) -> None:
        self.refuse_quoted(table.all_names)
        for each in self._on_text.values():
            each.bind(table)

    def refuse_quoted(self, columns: Sequence[str]) -> None:
        """Other engines take "a b" for a column."""
        for text in self._double_quoted():
            if positions_of(text, columns):
                raise InputError(
                    f'"{text}" is text in Spark\'s SQL',
                    f"for the column, write {quoted(text)}, and for the text '{text}'",
                )

    def name_results(self, beside: Sequence[str]) -> None:
        """An expression's result is named by its SQL, unless a column has that name."""
        fresh = distinct_names((each.sql for each in self._names), beside=beside)
        self._names = dict(zip(self._names, fresh, strict=True))

    def name_of(self, column: str, is_weight: bool = False) -> str:
        return self._names[_Written(column, is_weight)] if isinstance(column, Sql) else column

    def apply(self, frame: DataFrame) -> DataFrame:
        """Its rows that pass the filter, with a further column for each expression."""
        bound = {each: each.sql for each in self._trees}
        bound |= {each: on_text.bound(frame) for each, on_text in self._on_text.items()}
        if self._where:
            frame = frame.where(bound[self._where])
        return frame.select("*", *(F.expr(bound[e]).alias(name) for e, name in self._names.items()))

    def _double_quoted(self) -> list[str]:
        nodes = (node for tree in self._trees.values() for node in tree.walk())
        return [node.text for node in nodes if node.is_double_quoted and node.text]
