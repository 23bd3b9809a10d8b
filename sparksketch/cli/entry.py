"""Parse the command line, run the command, and turn its failure into one line and an exit code."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import closing
from typing import NoReturn

import sparksketch
from sparksketch.cli import reading
from sparksketch.cli.commands import COMMANDS
from sparksketch.cli.java import JavaError
from sparksketch.cli.session import Session, notify
from sparksketch.core.errors import SketchError

_FAILED, _WRONG_CALL = 1, 2

# Faults of the input, as they appear in the long text of a failed Spark job.
_INPUT_FAULTS = re.compile(
    r"sparksketch\.core\.errors\.\w+: (.+)"
    r"|(\[(?:FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|PARQUET_|UNABLE_TO_INFER_SCHEMA).+)"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        notify(f"{message} (see {self.prog} --help)")
        raise SystemExit(_WRONG_CALL)


def main(argv: Sequence[str] | None = None) -> int:
    """Results go to standard output; progress and messages to standard error."""
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), closing(Session(args)) as session:
            warnings.showwarning = lambda message, *_, **__: notify(str(message))
            if not args.verbose:
                warnings.filterwarnings("ignore", module="pyspark|py4j")
            args.run(args, session)
            sys.stdout.flush()
    except KeyboardInterrupt:
        notify("interrupted")
        return _FAILED
    except BrokenPipeError:  # as under `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except Exception as error:
        if args.verbose:
            traceback.print_exc()
        message, code = _explain(error)
        notify(message)
        return code
    return 0


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="sparksketch", description=(sparksketch.__doc__ or "").partition("\n")[0])
    top.add_argument("--version", action="version", version=sparksketch.__version__)
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        summary = command.__doc__
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.configure(sub)
        Session.add_options(sub)
        sub.set_defaults(run=command.run)
    return top


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, SketchError):
        return str(error), _WRONG_CALL
    if isinstance(error, JavaError):
        return str(error), _FAILED
    if isinstance(error, OSError) and error.filename:
        is_ours = isinstance(error, FileNotFoundError | PermissionError | NotADirectoryError)
        return f"{error.filename}: {error.strerror}", _WRONG_CALL if is_ours else _FAILED
    if known := reading.explain(error):
        return str(known), _WRONG_CALL
    text = str(error).strip()
    if fault := _INPUT_FAULTS.search(text):
        return fault[1] or fault[2], _WRONG_CALL
    lines = [line for line in text.splitlines() if not line.startswith("An error occurred while")]
    cause = lines[0].lstrip(": ") if lines else ""
    if type(error).__name__ in ("AnalysisException", "ParseException"):
        return cause, _WRONG_CALL
    return f"{type(error).__name__}: {cause} (--verbose shows more)", _FAILED
