"""The flags that say how to read the input, and the request that they become."""

from __future__ import annotations

import argparse
import codecs
from collections.abc import Callable
from dataclasses import dataclass, fields

from sparksketch.core.errors import InputError

FORMATS = ("parquet", "csv", "tsv", "json", "orc", "text", "table")

_DELIMITED = ("csv", "tsv")
_TEXT_BASED = (*_DELIMITED, "json", "text")
_FORMATS_OF_FLAG = {
    "tokens": ("text",),
    "encoding": _TEXT_BASED,
    "skip_lines": _TEXT_BASED,
    "skip_bad_rows": _TEXT_BASED,
    "delimiter": _DELIMITED,
    "header": _DELIMITED,
    "quotes": _DELIMITED,
    "trim": _DELIMITED,
    "decimal": _DELIMITED,
}
DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}


@dataclass(frozen=True)
class Flags:
    """What the user said about the files. None leaves the choice to detection."""

    tokens: bool | None = None
    encoding: str | None = None
    skip_lines: int | None = None
    skip_bad_rows: bool | None = None
    delimiter: str | None = None
    header: bool | None = None
    quotes: str | None = None
    trim: bool | None = None
    decimal: str | None = None

    @classmethod
    def of(cls, args: argparse.Namespace) -> Flags:
        return cls(**{field.name: getattr(args, field.name) for field in fields(cls)})

    def refuse_those_foreign_to(self, format: str) -> None:
        for name, formats in _FORMATS_OF_FLAG.items():
            value = getattr(self, name)
            if value is not None and format not in formats:
                flag = f"--{'no-' if value is False else ''}{name.replace('_', '-')}"
                raise InputError(
                    f"{flag} does not apply to {format} input; "
                    f"leave it out, or pass --format {'|'.join(formats)}"
                )


@dataclass(frozen=True)
class Request:
    """Which columns to read, how, and where to report what was detected."""

    format: str
    keys: tuple[str, ...]
    weight: str | None
    flags: Flags
    notify: Callable[[str], None]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.keys if self.weight is None else (*self.keys, self.weight)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `check` and `read` use."""
    add = parser.add_argument_group("reading the input").add_argument
    add("--format", choices=FORMATS, help="default: from the file names")
    add(
        "--tokens",
        action="store_const",
        const=True,
        help="text: keys are whitespace-separated words, not lines",
    )
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="of files without a byte-order mark, such as windows-1252 (default: UTF-8)",
    )
    add("--skip-lines", type=_line_count, metavar="N", help="ignore each file's first N lines")
    add(
        "--skip-bad-rows",
        action="store_const",
        const=True,
        help="leave out and count the rows that cannot be read, instead of stopping",
    )
    add(
        "--delimiter",
        type=_delimiter,
        metavar="CHAR",
        help="CSV: one character, or comma, semicolon, tab, pipe or space (default: detected)",
    )
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="CSV: whether the first row names the columns; if not, they are 1, 2, 3, ...",
    )
    add(
        "--quotes",
        choices=("doubled", "backslash", "none"),
        help='CSV: a quote inside quotes is "" (the default) or \\", or quotes are plain text',
    )
    add(
        "--trim",
        action=argparse.BooleanOptionalAction,
        help="CSV: drop the spaces around unquoted cells (default: if every row is padded)",
    )
    add(
        "--decimal",
        type=lambda text: {".": "point", ",": "comma"}.get(text, text),
        choices=("point", "comma"),
        help="CSV: the decimal mark of weights (default: detected)",
    )


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{name!r} is not a known text encoding") from None
    return codecs.lookup(name).name.removesuffix("-sig")


def _line_count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of lines")
    return int(text)


def _delimiter(text: str) -> str:
    by_name = {name: character for character, name in DELIMITER_NAMES.items()} | {"\\t": "\t"}
    delimiter = by_name.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError("give one character other than a quote or a line break")
    return delimiter
