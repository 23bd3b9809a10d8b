"""The jobs to copy, on a cluster with conf/cluster.conf. The tutorial runs them with the others."""

from collections import Counter
from datetime import date, datetime, timedelta, timezone

import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.deployment.support import ROOT, new_python, new_spark_home, run

pytestmark = pytest.mark.deployment

START = datetime(2026, 1, 30, tzinfo=timezone.utc)
EVENTS = [(START + timedelta(minutes=n), f"u{n * n % 11}") for n in range(0, 4 * 1440, 7)]
DAYS = {
    day: Counter(u for at, u in EVENTS if at.date() == day) for day in {e[0].date() for e in EVENTS}
}


@pytest.fixture
def submit(dist, tmp_path):
    """To executors and a driver that have the package only from its zip."""
    (tmp_path / "events").mkdir()
    at, user = zip(*EVENTS, strict=True)
    parquet.write_table(pa.table({"at": at, "user": user}), tmp_path / "events" / "0.parquet")
    python = new_python(tmp_path / "venv", lend=lambda name: "sparksketch" not in name)
    (tmp_path / "spark").mkdir()
    home = new_spark_home(tmp_path / "spark")

    def report_of(job, *arguments):
        run(
            *(home / "bin" / "spark-submit", "--master", "local-cluster[1,4,4096]"),
            *("--properties-file", ROOT / "conf" / "cluster.conf"),
            *(
                "--conf",
                "spark.sql.shuffle.partitions=2",
                "--conf",
                "spark.sql.session.timeZone=UTC",
            ),
            *("--py-files", dist / "sparksketch.zip", ROOT / "jobs" / job),
            *("events", *arguments, "--time", "at", "--key", "user"),
            cwd=tmp_path,
            SPARK_HOME=str(home),
            PYSPARK_PYTHON=str(python),
        )
        return parquet.read_table(tmp_path / "report").to_pylist()

    return report_of


def test_daily_top_keys(submit):
    rows = submit(
        "daily_top_keys.py", "report", "--day", str(min(DAYS)), "--through", str(max(DAYS))
    )
    found = {(r["day"], r["key"]): r["count"] for r in rows}
    assert found == {(str(day), user): n for day in DAYS for user, n in DAYS[day].items()}


def test_monthly_distinct(submit):
    found = {r["month"]: r["value"] for r in submit("monthly_distinct.py", "sketches", "report")}
    users = len({user for _, user in EVENTS})
    assert found == {date(2026, 1, 1): users, date(2026, 2, 1): users}


def test_live_top_keys(submit):
    rows = submit("live_top_keys.py", "report", "checkpoint", "--window", "1 day", "--once")
    found = {(r["start"].date(), r["key"]): r["count"] for r in rows}
    assert found == {(day, user): n for day in sorted(DAYS)[:-1] for user, n in DAYS[day].items()}
