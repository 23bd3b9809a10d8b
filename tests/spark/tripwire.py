"""A fault that strikes one task, once, halfway through its partition."""

import os
import time

import psutil
from pyspark import TaskContext

from tests.processes import wait_until


class Tripwire:
    """The task raises an error, or else hangs so that the test can do something to it."""

    def __init__(self, folder, *, hangs):
        self._mark, self._hangs = folder / "tripped", hangs

    def across(self, frame, *, partition, after_rows):
        mark, hangs = str(self._mark), self._hangs  # executors cannot import this module

        def pass_on(batches):
            is_chosen, rows = TaskContext.get().partitionId() == partition, 0
            for batch in batches:
                if is_chosen and rows >= after_rows and not os.path.lexists(mark):
                    os.symlink(str(os.getpid()), mark)  # appears at once, with its content
                    time.sleep(90 if hangs else 0)
                    raise OSError("the tripwire was tripped")
                rows += len(batch)
                yield batch

        return frame.mapInArrow(pass_on, frame.schema)

    @property
    def is_tripped(self):
        return self._mark.is_symlink()

    def hanging_worker(self):
        wait_until(lambda: self.is_tripped, "a task to reach the tripwire")
        return psutil.Process(int(os.readlink(self._mark)))
