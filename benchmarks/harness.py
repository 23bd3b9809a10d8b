"""One Spark application, and the measuring of time, shuffle bytes and memory inside it."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import statistics
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import psutil
from pyspark.sql import SparkSession

CORES = 2
MIB = 1 << 20
_PATIENCE_SECONDS = 12  # a case that takes longer is slow


@dataclass
class Case:
    run: Callable[[], Any]
    is_right: Callable[[Any], bool]
    rounds: int | None = None  # 0: too slow to repeat, so its one run is the measurement


@dataclass
class Measurement:
    seconds: float  # the median of the warm runs
    first_seconds: float
    shuffle_bytes: int
    worker_mib: float  # the peak resident memory of any one Python worker
    driver_mib: float
    heap_mib: float  # the most that one task held for Spark's own aggregation and sorting


def start_spark(**settings: str) -> SparkSession:
    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    warnings.filterwarnings("ignore", module="pyspark")
    defaults = {
        "spark.driver.memory": "8g",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.sql.shuffle.partitions": "8",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
    }
    if "spark.remote" not in settings:
        defaults["spark.master"] = f"local[{CORES}]"
    return SparkSession.builder.config(map=defaults | settings).getOrCreate()


def in_a_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def direct_off(spark: SparkSession, case: Case) -> Case:
    def run() -> Any:
        spark.conf.set("spark.sparksketch.direct", "never")
        try:
            return case.run()
        finally:
            spark.conf.unset("spark.sparksketch.direct")

    return replace(case, run=run)


def measure(
    spark: SparkSession, cases: Mapping[str, Case], rounds: int, slow_rounds: int = 1
) -> dict[str, Measurement]:
    """A first run of each case, which is watched, and then its warm ones. All answers are checked.

    The cases do not take turns: Spark ends a Python worker that has been idle for a minute.
    """
    results = {}
    for name, case in cases.items():
        stages_before = _stages(spark)
        with _MemoryWatch() as memory:
            seconds = timed(name, case)
        stages = [stage for id_, stage in _stages(spark).items() if id_ not in stages_before]
        shuffled = sum(stage.shuffleWriteBytes() for stage in stages)
        heap = max((_peak_task_memory(spark, stage) for stage in stages), default=0)
        usual = rounds if seconds < _PATIENCE_SECONDS else min(rounds, slow_rounds)
        warm = [timed(name, case) for _ in range(usual if case.rounds is None else case.rounds)]
        while (
            case.rounds is None
            and warm
            and len(warm) * min(warm) < _PATIENCE_SECONDS / 2  # runs that compile must not fill it
            and len(warm) < 7 * rounds
        ):
            warm.append(timed(name, case))  # the JVM needs a few runs to compile a short query
        median = statistics.median(warm or [seconds])
        results[name] = Measurement(
            median, seconds, shuffled, memory.worker / MIB, memory.driver / MIB, heap / MIB
        )
    return results


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, for docs/benchmarks.md."""
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n")


def timed(name: str, case: Case) -> float:
    start = time.perf_counter()
    answer = case.run()
    seconds = time.perf_counter() - start
    if not case.is_right(answer):
        raise SystemExit(f"{name} gave a wrong answer: {str(answer)[:500]}")
    print(f"  {seconds:7.2f} s  {name}", file=sys.stderr)
    return seconds


def _stages(spark: SparkSession) -> dict[int, Any]:
    context = spark.sparkContext
    context._jsc.sc().listenerBus().waitUntilEmpty()
    no_quantiles = context._gateway.new_array(context._jvm.double, 0)
    stages = context._jsc.sc().statusStore().stageList(None, False, False, no_quantiles, None)
    return {stage.stageId(): stage for stage in map(stages.apply, range(stages.size()))}


def _peak_task_memory(spark: SparkSession, stage: Any) -> float:
    context = spark.sparkContext
    highest = context._gateway.new_array(context._jvm.double, 1)
    highest[0] = 1.0
    store = context._jsc.sc().statusStore()
    summary = store.taskSummary(stage.stageId(), stage.attemptId(), highest)
    return summary.get().peakExecutionMemory().apply(0) if summary.isDefined() else 0


class _MemoryWatch(threading.Thread):
    """Samples the resident memory of this process and of the Python workers below it."""

    def __enter__(self) -> _MemoryWatch:
        self.worker = self.driver = 0
        self._done = threading.Event()
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self.join()

    def run(self) -> None:
        driver, finished = psutil.Process(), False
        while not finished:
            finished = self._done.wait(0.1)
            self.driver = max(self.driver, driver.memory_info().rss)
            for child in driver.children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if child.name().startswith("python"):
                        self.worker = max(self.worker, child.memory_info().rss)
