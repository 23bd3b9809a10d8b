"""Executors in processes of their own, whose Python has neither sparksketch nor numba."""

import pytest

from tests.deployment.support import (
    ROOT,
    counts_in,
    new_python,
    new_spark_home,
    run,
    run_pytest,
)

pytestmark = pytest.mark.deployment

MASTER = "local-cluster[2,1,1024]"
ON_WORKERS = "numpy", "pandas", "pyarrow", "dateutil", "six", "pytz", "tzdata"


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    python = new_python(folder, lend=lambda name: name.startswith(ON_WORKERS))
    look = "from importlib.util import find_spec as f; print(f('sparksketch'), f('numba'))"
    assert run(python, "-c", look, cwd=folder) == "None None\n"
    return str(python)


@pytest.fixture(scope="module")
def spark_home(tmp_path_factory):
    return new_spark_home(tmp_path_factory.mktemp("spark"))


@pytest.mark.parametrize("input_format", ["parquet", "csv"])
def test_spark_submit_with_the_zip(bare_python, spark_home, dist, visits, tmp_path, input_format):
    tmp_path.chmod(0o555)
    output = run(
        spark_home / "bin" / "spark-submit",
        *("--master", MASTER, "--properties-file", ROOT / "conf" / "local.conf"),
        *("--py-files", dist / "sparksketch.zip", ROOT / "jobs" / "heavy_hitters.py"),
        *(getattr(visits, input_format), "--key", "url", "--phi", "0.01", "--json"),
        cwd=tmp_path,
        SPARK_HOME=str(spark_home),
        PYSPARK_PYTHON=bare_python,
    )
    assert counts_in(output) == visits.heavy
    assert not any(tmp_path.iterdir())  # permissions would not have stopped root


def test_shipping_and_faults(bare_python, spark_home):
    run_pytest(
        "tests/deployment/on_cluster.py",
        SPARK_HOME=str(spark_home),
        SPARKSKETCH_TEST_MASTER=MASTER,
        SPARKSKETCH_TEST_WORKER_PYTHON=bare_python,
    )
