"""What needs a Spark of its own: separate executors, and the oldest connectors."""

from importlib.metadata import version

import pytest

from tests.deployment.support import new_spark_home, run_pytest

pytestmark = pytest.mark.every_spark


def test_every_store_with_separate_executors(tmp_path):
    run_pytest(
        "tests/lakehouse/test_stores.py",
        SPARK_HOME=str(new_spark_home(tmp_path)),
        SPARKSKETCH_TEST_MASTER="local-cluster[1,2,1024]",
    )


@pytest.mark.skipif(version("pyspark") >= "4", reason="they are built for Spark 3.5")
def test_the_oldest_connectors():
    run_pytest("tests/lakehouse/on_oldest_connectors.py")
