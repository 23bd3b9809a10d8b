"""The flags that say how to read the input."""

from __future__ import annotations

import argparse
import codecs
import functools

from sparksketch.readers.text.request import DELIMITER_NAMES, FORMAT_ALIASES, FORMATS


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the input").add_argument
    switch = functools.partial(add, action="store_const", const=True)
    add(
        "--format",
        type=lambda name: FORMAT_ALIASES.get(name.lower(), name.lower()),
        choices=FORMATS,
        help="jsonl is json; default: from the file names",
    )
    switch("--tokens", help="text: keys are whitespace-separated words, not lines")
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="of files without a byte-order mark, such as windows-1251 (default: detected)",
    )
    add("--skip-lines", type=_line_count, metavar="N", help="ignore each file's first N lines")
    switch("--skip-bad-rows", help="leave out and count unreadable rows, instead of stopping")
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
    switch("--ragged", help="CSV: rows may lack their last cells, which are then null")
    add(
        "--decimal",
        type=lambda text: {".": "point", ",": "comma"}.get(text, text),
        choices=("point", "comma"),
        help="CSV: the decimal mark of numbers (default: detected)",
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
