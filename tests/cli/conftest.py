import csv
import json
import logging
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparksketch.cli import main
from sparksketch.cli.session import Session

ROWS = [(day, f"u{n * n % 7}", n % 4) for day in (1, 2) for n in range(30 * day)]


@pytest.fixture
def call(tmp_path, capsys, request, monkeypatch):
    """Runs a command line in which @name is a path in the test's folder.

    Unless the test has asked for Spark, the command must do without it.
    """
    if "spark" not in request.fixturenames:
        refusal = property(lambda _: pytest.fail("the command started Spark"))
        monkeypatch.setattr(Session, "spark", refusal)
    with (tmp_path / "in.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("day", "user", "size"), *ROWS])
    day, user, size = zip(*ROWS, strict=True)
    pq.write_table(pa.table({"day": day, "user": user, "size": size}), tmp_path / "in.parquet")

    def run(line, *more, code=0):
        words = [word.replace("@", f"{tmp_path}/") for word in line.split()]
        try:
            returned = main([*words, *more])
        except SystemExit as stop:
            returned = stop.code
        out, run.said = capsys.readouterr()
        assert returned == code, run.said
        if code:
            assert (out, len(run.said.splitlines())) == ("", 1)
            return run.said
        return json.loads(out, parse_float=Decimal) if "--json" in words else out

    return run


@pytest.fixture
def run(context, call):
    return call


@pytest.fixture
def quiet_pyspark(monkeypatch):
    """PySpark logs what it raises, unless the command has started the session."""
    monkeypatch.setattr(logging.Logger, "isEnabledFor", lambda *_: False)
