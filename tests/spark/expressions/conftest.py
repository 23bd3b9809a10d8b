import pyarrow.parquet as pq
import pytest

from tests.spark.expressions import awkward
from tests.spark.support import DIRECT, setting


@pytest.fixture(autouse=True)
def _always(spark, context):
    with setting(spark, DIRECT, "always"):
        yield


@pytest.fixture(scope="session")
def awkward_file(tmp_path_factory):
    pq.write_table(awkward.table(), path := tmp_path_factory.mktemp("awkward") / "t.parquet")
    return path


@pytest.fixture
def rows(spark, awkward_file):
    return awkward.frame(spark, awkward_file)
