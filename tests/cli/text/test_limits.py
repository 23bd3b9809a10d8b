"""Endless and spiteful input ends in the rows or in a clear error, in bounded memory."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import pytest

from sparksketch.cli.text import unpacking

MIB = 1 << 20
MOST_MIB = 600
# Each is a beginning, and a MiB's worth of a piece that is repeated so often.
FILES = {
    "line": ("csv", "k,n\na,1\n", "a", 400, "passes the limit of 16 MiB"),
    "quote": ("csv", 'k,n\na,1\n"', "a\n", 400, "line 3: this row has a misplaced or unclosed"),
    "cells": ("csv", "k,n\na,1\n", "a,", 4, "does not have exactly 2 cells"),
    "reopened": ("csv", "k,n\na,1\n", 'a","b\n', 1, "line 3: this row has a misplaced"),
    "reopened, then misplaced": ("csv", "k,n\na,1\n", 'a","b\n' * 99_999 + '"x\n', 8, "line 3: "),
    "doubled": ("csv", 'k,n\na,1\n"', '""', 4, "line 3: this row has a misplaced"),
    "string": ("json", '[{"k": 1}, {"k": "', "a,", 400, "has a value of over 64 MiB"),
    "object": ("json", '{"data": [', '{"k": 1},', 69, "has a value of over 64 MiB"),
    "brackets": ("json", '{"k": 1}\n{"k": 1, "x": ', "[", 8, "is not one valid JSON object"),
    "brackets in a log": ("text", '1 - - [1] "GET /" 200 1\n' * 3 + "a b", " [", 8, "line 4"),
}
# In a process of its own, for its peak memory. The system would end one that ran for minutes.
PROGRAM = """
import json, resource, sys
from pathlib import Path
from tests.cli.text.conftest import Inputs
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
for folder, format in json.loads(sys.argv[1]):
    print(ascii(Inputs(Path(folder)).refusal("path" if format == "text" else "k", format=format)))
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak memory from /proc")
@pytest.mark.thorough
def test_endless_records_are_refused_in_bounded_memory(tmp_path):
    for name, (_, start, piece, count, _) in FILES.items():
        packed = gzip.compress((piece * (MIB // len(piece))).encode())
        (tmp_path / name).mkdir()
        (tmp_path / name / "t").write_bytes(gzip.compress(start.encode()) + packed * count)
    cases = json.dumps([(str(tmp_path / name), case[0]) for name, case in FILES.items()])
    printed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM, cases], cwd=Path(__file__).parents[3], text=True
    )
    *messages, peak_kib = printed.splitlines()
    for message, (*_, cause) in zip(messages, FILES.values(), strict=True):
        assert cause in message
    assert int(peak_kib) < MOST_MIB << 10


def test_every_reopened_quote_is_skipped_without_looking_ahead_again(inputs):
    inputs.write("k,n\na,1\n" + 'a","b\n' * 300_000)
    assert inputs.listed("k", skip_bad_rows=True) == ["a"]
    assert inputs.said("skipped 300,000 bad rows")


def test_a_file_that_expands_without_end_is_refused(inputs, monkeypatch):
    monkeypatch.setattr(unpacking, "FREE_BYTES", 4 * MIB)
    rows = gzip.compress((b"a" * 1023 + b"\n") * 1024)
    assert len(inputs.write(rows * 3).listed("line", format="text")) == 3072
    monkeypatch.setattr(unpacking, "MOST_EXPANSION", 100)
    message = inputs.write(rows * 9).refusal("line", format="text")
    assert "expands past the limit of 4 MiB and 100 times its size" in message
