"""Copy what can be read only once, such as standard input, to a file that tasks can read."""

from __future__ import annotations

import argparse
import os
import re
import shutil
import stat
import sys
from contextlib import nullcontext

from sparksketch.cli.reading.formats import first_bytes, format_of_content

_LOG = re.compile(rb'(#.*\n)*#[Ff]ields[:\t]|\S+ +\S+ .+ \[.+\] ".*" (\d{3}|-) ')
# A cell of CSV, or a field of JSON.
_COLUMN_CALLED_LINE = re.compile(
    rb'(?im)(^|[,;\t|\r]) *"?line"? *[,;\t|]|[,;\t|] *"?line"? *(\r|$)|"line" *:'
)
_OF_UTF_16 = b"\0\xfe\xff"  # its zeros and its byte-order mark


def is_pipe(path: str) -> bool:
    mode = os.stat(path).st_mode if os.path.exists(path) else 0
    return path in ("-", "/dev/stdin") or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def copied(path: str, copy: str, args: argparse.Namespace) -> str:
    """The copy's name, which ends as its first bytes suggest."""
    source = nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb")  # noqa: SIM115
    with source as pipe, open(copy, "wb") as file:
        shutil.copyfileobj(pipe, file)
    start = first_bytes(copy)
    format = format_of_content(start)
    text = start.translate(None, _OF_UTF_16)
    means_lines = args.key[-1:] == ["line"] and not _COLUMN_CALLED_LINE.search(text)
    if format == "parquet":
        suffix = "parquet"
    elif not args.key or args.tokens or _LOG.match(start) or means_lines:
        suffix = "txt"
    else:
        suffix = format or "csv"
    named = f"{copy}.{suffix}"
    os.rename(copy, named)
    return named
