"""The flags that several commands share, and the checks of their values."""

from __future__ import annotations

import argparse
import codecs
import functools
from contextlib import suppress
from decimal import Decimal

from sparksketch.cli.reading.formats import FORMATS
from sparksketch.cli.text.request import DELIMITER_NAMES, Sql
from sparksketch.cli.text.survey import GIVEN_TYPES
from sparksketch.core import checks

_FORMAT_ALIASES = {"jsonl": "json", "ndjson": "json"}


def add_input(parser: argparse.ArgumentParser, *names: str, weighted: bool = True) -> None:
    """The inputs, which are any number of paths unless they have `names`, and their columns."""
    for name in names:
        parser.add_argument(name, metavar=name.upper(), help="a file, folder, glob or table")
    if not names:
        parser.add_argument(
            "inputs",
            nargs="+",
            metavar="INPUT",
            help="files, folders or globs; - is standard input",
        )
    add = parser.add_argument
    add("--key", action="append", default=[], metavar="COL", help="repeat it for a composite key")
    add(
        "--key-expr",
        action="append",
        dest="key",
        help="such as 'lower(url)'",
        type=Sql,
        metavar="SQL",
    )
    if weighted:
        weight = parser.add_mutually_exclusive_group().add_argument
        weight("--weight", metavar="COL", help="sum this column instead of counting")
        weight(
            "--weight-expr",
            dest="weight",
            help="such as 'price * quantity'",
            type=Sql,
            metavar="SQL",
        )
    add("--where", metavar="SQL", help="count only the rows that pass, such as 'status = 404'")
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the input").add_argument
    switch = functools.partial(add, action="store_const", const=True)
    add(
        "--format",
        type=lambda name: _FORMAT_ALIASES.get(name.lower(), name.lower()),
        choices=FORMATS,
        help="jsonl is json; default: from the file names",
    )
    switch("--tokens", help="text: keys are whitespace-separated words, not lines")
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="such as windows-1252 (default: that of a byte-order mark, or else UTF-8)",
    )
    add("--skip-lines", type=_line_count, metavar="N", help="ignore each file's first N lines")
    switch("--skip-bad-rows", help="leave out and count unreadable rows, instead of stopping")
    add(
        "--type",
        type=_column_type,
        action="append",
        metavar="COL=TYPE",
        help=f"read a column as {', '.join(GIVEN_TYPES)}, whatever its first rows hold; repeatable",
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
    add("--header-rows", type=_row_count, metavar="N", help="CSV: how many rows the header has")
    add(
        "--totals",
        choices=("skip", "keep"),
        help="CSV: leave out the rows labelled Total or the like, or count them (default: stop)",
    )
    add(
        "--quotes",
        choices=("doubled", "backslash", "none"),
        help='CSV: a quote inside quotes is "" (the default) or \\", or quotes are plain text',
    )
    add(
        "--trim",
        action=argparse.BooleanOptionalAction,
        help="CSV: drop the spaces at the edges of cells (the default), or keep them",
    )
    switch("--ragged", help="CSV: rows may lack their last cells, which are then null")
    add(
        "--decimal",
        type=lambda text: {".": "point", ",": "comma"}.get(text, text),
        choices=("point", "comma"),
        help="CSV: the decimal mark of numbers (default: that of the first rows)",
    )


def add_by(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--by", action="append", default=[], metavar="COL", help="a column to group by; repeatable"
    )


def share(text: str) -> Decimal:
    with suppress(ArithmeticError):
        if 0 < Decimal(text) <= 1:
            return Decimal(text)
    raise argparse.ArgumentTypeError(f"it must be a number above 0 and at most 1, not {text}")


def probability(text: str) -> float:
    with suppress(ValueError):
        return checks.probability("it", float(text))
    raise argparse.ArgumentTypeError(f"it must be a number above 0 and below 1, not {text}")


def count(text: str) -> int:
    with suppress(ValueError):
        return checks.whole("it", int(text))
    raise argparse.ArgumentTypeError(f"it must be a whole number of at least 1, not {text}")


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


def _row_count(text: str) -> int:
    if not (count := _line_count(text)):
        raise argparse.ArgumentTypeError("for a file without a header, pass --no-header")
    return count


def _column_type(text: str) -> tuple[str, str]:
    name, _, kind = text.rpartition("=")
    if not name or kind.lower() not in GIVEN_TYPES:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not COL= and one of {', '.join(GIVEN_TYPES)}"
        )
    return name, kind.lower()


def _delimiter(text: str) -> str:
    by_name = {name: character for character, name in DELIMITER_NAMES.items()} | {"\\t": "\t"}
    delimiter = by_name.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError("give one character other than a quote or a line break")
    return delimiter
