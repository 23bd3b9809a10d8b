"""A `StopIteration` from a user's sketch is an error, and never the end of the rows."""

import pytest

import sparksketch as ss
from tests.spark.support import setting

FILLING = ["_for_partition", "_absorb", "_combine"]


@pytest.fixture(autouse=True)
def several_tasks(spark):
    """So that there are states to merge."""
    with setting(spark, "spark.sql.files.maxPartitionBytes", "100k"):
        yield


def stopping_in(method):
    """A sketch whose method of this name raises."""

    class Stopping(ss.Sketch):
        def _absorb(self, batch):
            self.stop_in("_absorb")

        def _combine(self, other):
            if self.total and other.total:
                self.stop_in("_combine")

        def _for_partition(self, index):
            self.stop_in("_for_partition")
            return self.empty()

        def _write(self, out):
            if self.total:
                self.stop_in("_write")

        def _read(self, source):
            self.stop_in("_read")

        def stop_in(self, current):
            if current == method:
                raise StopIteration

    return Stopping()


def raising():
    """Spark makes another error of it, except on the driver."""
    return pytest.raises(Exception, check=lambda error: "StopIteration" in f"{type(error)} {error}")


@pytest.mark.thorough
@pytest.mark.parametrize("method", FILLING)
def test_in_a_fold(events, route, method):
    with route(), raising():
        ss.aggregate(events.frame, "url", stopping_in(method))


@pytest.mark.thorough
@pytest.mark.parametrize("method", [*FILLING, "_write", "_read"])
def test_in_groups(events, route, method):
    with route(), raising():
        ss.aggregate_by(events.frame, "day", "url", stopping_in(method)).collect()
