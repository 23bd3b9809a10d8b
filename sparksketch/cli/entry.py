"""Parse the command line, run the command, and turn its failure into one line and an exit code."""

from __future__ import annotations

import argparse
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NoReturn

import sparksketch
from sparksketch.cli.commands import COMMANDS
from sparksketch.cli.messages import FAILED, WRONG_CALL, explained, notify
from sparksketch.cli.session import Session
from sparksketch.cli.text.review import ReadAgain


class _OneLineParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        notify(f"{message} (see {self.prog} --help)")
        raise SystemExit(WRONG_CALL)


def main(argv: Sequence[str] | None = None) -> int:
    """Results go to standard output; progress and messages to standard error."""
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), ExitStack() as cleanup:
            warnings.showwarning = lambda message, *_, **__: notify(str(message))
            if not args.verbose:
                warnings.filterwarnings("ignore", module="pyspark|py4j")
            _run(args, Session(args, cleanup))
            sys.stdout.flush()
    except KeyboardInterrupt:
        notify("interrupted")
        return FAILED
    except BrokenPipeError:  # as under `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if args.verbose:
            traceback.print_exc()
        message, code = explained(error)
        notify(message)
        return code
    return 0


def parser() -> argparse.ArgumentParser:
    top = _OneLineParser(
        prog="sparksketch",
        description=(sparksketch.__doc__ or "").partition("\n")[0],
        epilog="For example: sparksketch heavy-hitters sales.csv --key shop --top 10. "
        "Each command's --help has more.",
    )
    top.add_argument("--version", action="version", version=sparksketch.__version__)
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        examples = "".join(f"\n  sparksketch {name} {line}" for line in command.EXAMPLES)
        sub = commands.add_parser(
            name,
            help=command.__doc__,
            description=f"{command.__doc__}\n\nexamples:{examples}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.configure(sub)
        Session.add_options(sub)
        sub.set_defaults(run=command.run)
    return top


def _run(args: argparse.Namespace, session: Session) -> None:
    while True:
        with suppress(ReadAgain):
            args.run(args, session)
            return
