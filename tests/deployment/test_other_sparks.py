"""The ordinary suites again, on other Sparks. `make test` has 4.x, ANSI mode on, and UTC."""

import os

import pytest

from tests.deployment.support import ROOT, run, run_pytest

pytestmark = pytest.mark.deployment

DATAFRAME_SUITES = "tests/spark", "tests/test_matrix.py"


def test_spark_connect():
    run_pytest(
        *DATAFRAME_SUITES,
        # These need no Spark, or are about the direct route, which Connect does not have.
        "--ignore=tests/spark/engine/test_grouped_states.py",
        "--ignore=tests/spark/sources/test_differential.py",
        SPARKSKETCH_TEST_CONNECT="1",
        SPARKSKETCH_TEST_ANSI="false",
        TZ="Asia/Kolkata",
    )


def test_pyspark_3_5_with_the_oldest_dependencies():
    folder = ROOT / os.environ.get("OLDEST_VENV", ".venv-oldest")
    run("make", "oldest", f"OLDEST_VENV={folder}", cwd=ROOT)
    python = folder / "bin" / "python"
    version = run(python, "-c", "import pyspark; print(pyspark.__version__)", cwd=ROOT)
    assert version.startswith("3.5.")
    # Its tests skip where it cannot be imported, as under pandas 3. This is where they must run.
    run(python, "-c", "import pyspark.pandas", cwd=ROOT)
    run_pytest(
        *("tests/cli", "tests/core", "tests/readers", "tests/sketches", *DATAFRAME_SUITES),
        *("-m", "not deployment", "--numprocesses", "2", "--dist", "loadfile"),
        python=python,
        SPARKSKETCH_TEST_ANSI="false",
        TZ="America/Los_Angeles",
    )
