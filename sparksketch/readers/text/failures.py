"""Carry a bad row's description out of a Spark task, and turn Spark's errors into messages."""

from __future__ import annotations

import re

from sparksketch.core.errors import InputError
from sparksketch.readers.text.files import File

# A task's error is this mark, then the file, the problem and the row, in hexadecimal so that they
# survive the quoting of every layer between the task and the driver.
MARK = "sparksketch-bad-row"
_REPORT = re.compile(MARK + r":([0-9A-F]+):([0-9A-F]+):([0-9A-F]*)")
_EXCERPT_CHARACTERS = 160

_MISSING_PATH = re.compile(r"Path does not exist: (.+?)\.?(?: SQLSTATE.*)?$", re.MULTILINE)
_UNREADABLE_FILE = re.compile(r"error while reading file (\S+?)\.?(?:\s|$)")
_INPUT_FAULT = re.compile(
    r"(?:EOF|Zip|Checksum|UnsupportedFileSystem)Exception: (.+)"
    r"|IOException: (not a gzip file|incorrect \w+ check|invalid .+|gzip stream .+)"
)


def bad_row(file: File, problem: str, row: bytes) -> InputError:
    """The error for a row that has `problem`: a predicate, then perhaps "; " and its remedy."""
    fault, _, remedy = problem.partition("; ")
    remedies = f"{remedy}, or pass" if remedy else "pass"
    return InputError(
        f"{file}: this row {fault}: {excerpt(row)} "
        f"({remedies} --skip-bad-rows to leave out and count such rows)"
    )


def excerpt(row: bytes) -> str:
    """The start of `row`, or the surroundings of its first byte that is not UTF-8."""
    start = 0
    try:
        row.decode()
    except UnicodeDecodeError as error:
        if error.reason != "unexpected end of data":
            start = max(0, error.start - _EXCERPT_CHARACTERS // 2)
    text = row[start:].decode(errors="backslashreplace")
    before, after = "..." * (start > 0), "..." * (len(text) > _EXCERPT_CHARACTERS)
    return f"'{before}{text[:_EXCERPT_CHARACTERS]}{after}'"


class BrokenFileError(Exception):
    """Raised in a task when the rest of a file cannot be divided into rows, even to skip them."""

    def __init__(self, uri: str, problem: str, text: str) -> None:
        parts = (part.encode(errors="replace").hex().upper() for part in (uri, problem, text))
        super().__init__(":".join([MARK, *parts, "broken"]))


def explain(error: Exception) -> InputError | None:
    """One message for a Spark error that the input caused; None for any other error."""
    text = str(error)
    if report := _REPORT.search(text):
        uri, problem, row = map(bytes.fromhex, report.groups())
        file = File.of_uri(uri.decode())
        if text.startswith(":broken", report.end()):
            return InputError(f"{file} {problem.decode()}: {excerpt(row)}")
        return bad_row(file, problem.decode(), row)
    if missing := _MISSING_PATH.search(text):
        return InputError(f"{File.of_uri(missing[1])}: no such file or folder")
    if fault := _INPUT_FAULT.search(text):
        cause = (fault[1] or fault[2]).strip()
        if unreadable := _UNREADABLE_FILE.search(text):
            return InputError(f"cannot read {File.of_uri(unreadable[1])}: {cause}")
        # A bare EOFException is also how Spark reports a Python worker that died.
        if "EOFException" not in fault[0] or "input stream" in cause:
            return InputError(f"cannot read the input: {cause}")
    return None
