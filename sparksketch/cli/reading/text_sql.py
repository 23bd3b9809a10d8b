"""Bind SQL to a text file's columns: as numbers where it computes with them, and else as text."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from sparksketch.cli.reading import operands, sql
from sparksketch.cli.reading.operands import Operands, Use
from sparksketch.core.errors import InputError
from sparksketch.readers.text import numbers
from sparksketch.readers.text.numbers import Content
from sparksketch.readers.text.table import TextTable

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_SQL_TYPES = {pa.int64(): "bigint", pa.float64(): "double"}


class TextSql:
    """One expression. It is bound anew for each pass, since one may learn more of the columns."""

    def __init__(
        self, spark: SparkSession, written: str, is_weight: bool, notify: Callable[[str], None]
    ) -> None:
        self._written, self._is_weight, self._notify = str(written), is_weight, notify
        tree = sql.tree_of(spark, self._written)
        sql.refuse_what_text_lacks(tree)
        self._references, self._meetings = tree.references, operands.find(spark, tree, is_weight)
        self._is_ansi = str(spark.conf.get("spark.sql.ansi.enabled")).lower() == "true"

    @property
    def mentioned(self) -> list[str]:
        return [reference.name for reference in self._references]

    @property
    def maybe_numbers(self) -> list[str]:
        """An ordering is among them even beside text, since its column may sort wrongly."""
        wanted = (m for m in self._meetings if m.use is Use.ORDERING or not m.has_other)
        return [column.name for meeting in wanted for column in meeting.columns]

    def bound(self, table: TextTable, frame: DataFrame) -> str:
        names = table.sql_names
        as_text = {r: sql.quoted(names[r.name]) for r in self._references if r.name in names}
        verdicts: dict[sql.Reference, bool] = {}  # BETWEEN and CASE use one place several times
        for meeting in self._meetings:
            chosen = self._numbers_among(meeting, table)
            for column in meeting.columns:
                verdicts[column] = verdicts.get(column, True) and names[column.name] in chosen
        as_numbers = {r: self._number(names[r.name], table) for r in verdicts if verdicts[r]}
        plain = sql.replaced(self._written, as_text)
        exact = sql.replaced(self._written, as_text | as_numbers)
        # Stored sketches merge only if their keys' type does not depend on a day's values.
        if as_numbers and not self._is_weight and _is_double(frame, plain):
            return f"cast(({exact}\n) AS double)"
        return exact

    def _numbers_among(self, meeting: Operands, table: TextTable) -> Sequence[str]:
        """Those of its text columns that are to be read as numbers."""
        names, types = [table.sql_names[c.name] for c in meeting.columns], table.schema
        typed = [types.field(n).type for n in names if not _is_text(types.field(n).type)]
        seen = {n: table.examples(n) for n in names if _is_text(types.field(n).type)}
        contents = {name: Content.of(examples) for name, examples in seen.items()}
        fit = [name for name, c in contents.items() if c.has_numbers or not c.has_text]
        has_number = meeting.has_number or bool(typed)

        if meeting.has_other or any(map(pa.types.is_boolean, typed)):
            chosen = []
        elif meeting.use is Use.CHOICE:  # Spark's own rule: without ANSI mode, text wins
            chosen = fit if has_number and self._is_ansi else []
        elif meeting.use is Use.ARITHMETIC or has_number:
            self._warn_of_nulls(seen)
            return fit
        elif meeting.use is Use.ORDERING:
            is_sure = any(not content.has_text for content in contents.values())
            if chosen := fit if is_sure and len(fit) == len(contents) else []:
                self._warn_of_nulls(seen)
        else:
            chosen = [] if any(c.has_text or c.has_codes for c in contents.values()) else fit
        if meeting.use is Use.ORDERING and not chosen:
            for notice in _misordered(seen, beside_text=meeting.has_other):
                self._notify(notice)
        return chosen

    def _warn_of_nulls(self, seen: Mapping[str, numbers.Examples]) -> None:
        """In ANSI mode, Spark stops at such a cell and names it."""
        for name, examples in seen.items():
            if numbers.TEXT in examples and not self._is_ansi:
                example = examples[numbers.TEXT]
                self._notify(f"{name!r} has cells that are no numbers, such as {example!r}: null")

    def _number(self, name: str, table: TextTable) -> str:
        """What is no number is left to Spark's cast, which minds only the rows that reach it."""
        content = Content.of(examples := table.examples(name))
        if len(signs := sorted(content.currencies)) > 1:
            first, second = (examples[sign] for sign in signs[:2])
            raise InputError(f"{name!r} mixes currencies: {first!r} and {second!r}; convert them")
        for kind in sorted(content.doubts):
            doubt = f"{examples[kind]!r} in {name!r} may have a decimal mark or be thousands"
            if numbers.DOUBTFUL[kind] == "," or numbers.COMMA in examples:
                raise InputError(f"{doubt}; pass --decimal point or --decimal comma")
            if any(source.layout.delimiter not in ("", ",") for source in table.sources):
                self._notify(f"{doubt}; it is read as a fraction, unless you pass --decimal comma")
        number, kind = sql.quoted(table.number_names[name]), _SQL_TYPES[content.type]
        cast = f"cast({sql.quoted(name)} AS {kind})"
        return f"coalesce({number}, {cast})" if content.has_text else number


def _misordered(seen: Mapping[str, numbers.Examples], beside_text: bool) -> Iterator[str]:
    for name, examples in seen.items():
        content = Content.of(examples)
        if content.has_numerals or (content.has_numbers and content.has_text and not beside_text):
            example = examples.get(numbers.NUMERAL, examples[numbers.TEXT])
            yield (
                f"{name!r} holds {example!r}, so it is compared as text, in which 10 comes before "
                "9; convert it, as with try_cast or to_timestamp"
            )


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_large_string(kind))


def _is_double(frame: DataFrame, expression: str) -> bool:
    from pyspark.errors import AnalysisException

    try:
        return frame.selectExpr(expression).dtypes[0][1] == "double"
    except AnalysisException:  # it makes sense only with numbers
        return False
