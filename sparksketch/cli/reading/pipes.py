"""Copy what can be read only once, such as standard input, to a file that tasks can read."""

from __future__ import annotations

import argparse
import os
import re
import shutil
import stat
import sys
from contextlib import nullcontext, suppress

from sparksketch.core.errors import InputError
from sparksketch.readers.text import unpacking

_JSON = re.compile(rb"\{|\[\s*[]{]")
_LOG = re.compile(rb'(#.*\n)*#[Ff]ields[:\t]|\S+ \S+ \S+ \[.+\] "')


def is_pipe(path: str) -> bool:
    mode = os.stat(path).st_mode if os.path.exists(path) else 0
    return path in ("-", "/dev/stdin") or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def copied(path: str, copy: str, args: argparse.Namespace) -> str:
    """The copy's name, which ends as its first bytes suggest."""
    source = nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb")  # noqa: SIM115
    with source as pipe, open(copy, "w+b") as file:
        shutil.copyfileobj(pipe, file)
        file.seek(0)
        packing = unpacking.packing_of(file.read(16), "")
        file.seek(0)
        start = b""
        with suppress(InputError, *unpacking.DAMAGE):  # reading it will say why
            start = next(unpacking.unpacked(file, packing), b"").lstrip(b"\xef\xbb\xbf \t\r\n")
    if start.startswith(b"PAR1\x15"):
        suffix = "parquet"
    elif not args.key or args.tokens or _LOG.match(start) or args.key[-1] in ("line", "token"):
        suffix = "txt"
    else:
        suffix = "json" if _JSON.match(start) else "csv"
    os.rename(copy, named := f"{copy}.{suffix}")
    return named
