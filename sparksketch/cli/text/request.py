"""Which columns to read, and what the user said about the files."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass, fields

from sparksketch.cli.text.files import InputFile
from sparksketch.cli.text.names import positions_of

FUNCTIONS_WITHOUT_BRACKETS = "current_date", "current_time", "current_timestamp", "current_user"
DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}


class Sql(str):
    """An expression, where a column's name may stand."""


@dataclass(frozen=True)
class Flags:
    """What the user said about the files. None leaves the choice to each file's head."""

    tokens: bool | None = None
    encoding: str | None = None
    skip_lines: int | None = None
    skip_bad_rows: bool | None = None
    delimiter: str | None = None
    header: bool | None = None
    header_rows: int | None = None
    totals: str | None = None
    quotes: str | None = None
    trim: bool | None = None
    ragged: bool | None = None
    decimal: str | None = None
    type: list[tuple[str, str]] | None = None  # each is a column and one of `GIVEN_TYPES`

    @classmethod
    def of(cls, args: argparse.Namespace) -> Flags:
        return cls(**{field.name: getattr(args, field.name) for field in fields(cls)})


@dataclass(frozen=True)
class Request:
    """Which columns to read, how, and where to report what was detected."""

    format: str
    keys: tuple[str, ...]
    weight: str | None
    flags: Flags
    notify: Callable[[str], None]
    mentioned: tuple[str, ...] = ()  # the names in SQL
    maybe_numbers: tuple[str, ...] = ()  # those of them that it may compute with

    @property
    def columns(self) -> tuple[str, ...]:
        return self.keys if self.weight is None else (*self.keys, self.weight)

    def sought_in(self, file: InputFile) -> list[str]:
        """The names that its own text must give."""
        given = [*file.partitions, *FUNCTIONS_WITHOUT_BRACKETS]
        return [name for name in self.columns + self.mentioned if not positions_of(name, given)]
