import pytest

from tests.conftest import CONNECT
from tests.spark.support import DIRECT, Table, setting


@pytest.fixture(autouse=True)
def _always(spark, request):
    if CONNECT and "connect" not in request.node.name:
        pytest.skip("Spark Connect shows no plan")
    with setting(spark, DIRECT, "always"):
        yield


@pytest.fixture(scope="session")
def visits(spark, tmp_path_factory):
    """The view `visits`: 6,000 rows with a skewed `page`, of which one in 40 is null."""
    rows = spark.range(6000, numPartitions=2).selectExpr(
        "id",
        "if(id % 40 = 0, NULL, int(exp(rand(1) * 6))) AS page",
        "concat('u', int(exp(rand(2) * 5))) AS url",
        "int(id % 3) AS day",
        "if(id % 11 = 0, NULL, int(rand(3) * 9)) AS ms",
        "cast(id % 13 / 4 AS decimal(10, 2)) AS price",
        "rand(4) * 100 AS ratio",
    )
    frame = Table(rows, tmp_path_factory.mktemp("visits") / "table").frame
    frame.createOrReplaceTempView("visits")
    return frame
