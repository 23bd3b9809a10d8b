"""Peak memory on long strings, long arrays and expressions that grow. It needs Linux.

Each case has a new driver and new workers, and only the JVM is shared. A peak is the kernel's own
high-water mark of a process's resident memory.
"""

from __future__ import annotations

import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import print_table, start_spark

MOST_MIB, TOP = 500, 3
FOLDER = data.FOLDER / "memory"


class Strings(NamedTuple):
    """One row group of a few strings, each a number and then filling. The low ones are common."""

    rows: int
    distinct: int
    length: int

    def numbers(self) -> np.ndarray:
        return (np.random.default_rng(0).random(self.rows) ** 2 * self.distinct).astype(np.int32)

    def write(self, path: Path) -> None:
        words = [f"{n}:".ljust(self.length, "x") for n in range(self.distinct)]
        numbers = self.numbers()
        table = pa.table({"s": pa.DictionaryArray.from_arrays(numbers, words), "n": numbers})
        pq.write_table(
            table, path, self.rows, dictionary_pagesize_limit=1 << 30, store_schema=False
        )

    def top(self) -> list[tuple[int, int]]:
        return _top(np.bincount(self.numbers()))


class Arrays(NamedTuple):
    """Row groups of 20,000 times the same array, in which the low numbers are common."""

    rows: int
    length: int

    def elements(self) -> np.ndarray:
        return np.sort(np.random.default_rng(0).random(self.length) ** 2 * 100).astype(np.int32)

    def write(self, path: Path) -> None:
        offsets = np.arange(101) * self.length
        hundred = pa.ListArray.from_arrays(offsets, np.tile(self.elements(), 100))
        table = pa.table({"a": pa.chunked_array([hundred] * (self.rows // 100))})
        pq.write_table(table, path, 20_000)

    def top(self) -> list[tuple[int, int]]:
        return _top(np.bincount(self.elements()) * self.rows)


class Case(NamedTuple):
    name: str
    table: Strings | Arrays
    key: str
    is_direct: bool = True

    @property
    def path(self) -> Path:
        return FOLDER / f"{'-'.join(map(str, self.table))}.parquet"


def _top(counts: np.ndarray) -> list[tuple[int, int]]:
    return [(int(n), int(counts[n])) for n in np.argsort(-counts, kind="stable")[:TOP]]


def cases(rows: int, longer: int) -> list[Case]:
    """With so many rows of strings; there are fewer of the others, which are larger."""
    long = Strings(rows, 100, 8000 * longer)
    medium = Strings(rows, 20, 2000 * longer)
    short = Strings(rows // 40, 20, 4)
    padded = f"lpad(s, {100_000 * longer}, repeat('x', 1000))"
    return [
        Case(f"100 strings of {8 * longer} KB", long, "s"),
        Case(f"20 strings of {2 * longer} KB, in a composite key", medium, "struct(s, n)"),
        Case(f"20 strings of {2 * longer} KB, in `concat`", medium, "concat(s, '/', n)"),
        Case(f"`lpad` to {100 * longer:,} KB", short, padded, is_direct=False),
        Case(
            f"`explode` of {5000 * longer:,} integers",
            Arrays(rows // 10, 5000 * longer),
            "explode(a)",
        ),
    ]


def peak_mib(process: int) -> float:
    """0 for one that has just ended."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process}/status").read_text()):
            return int(found[1]) / 1024
    return 0


def drive(case: Case) -> tuple[float, float]:
    """In a new process: its own peak, and the seconds."""
    spark = start_spark(**{"spark.sparksketch.direct": "always" if case.is_direct else "never"})
    keys = spark.read.parquet(str(case.path)).selectExpr(f"{case.key} AS key")
    start = time.perf_counter()
    if case.is_direct:
        found = ss.top_k(keys, "key", TOP)
        if not found.route.direct:
            raise SystemExit(f"{case.name} was not read directly: {found.route}")
    else:  # `top_k` would keep the rows in the JVM
        found = ss.aggregate(keys, "key", ss.MisraGries(100)).heavy_hitters()
    seconds = time.perf_counter() - start
    print(f"  {seconds:7.2f} s  {case.name}, {case.table.rows:,} rows", file=sys.stderr)
    answer = [(int(re.findall(r"\d+", str(item.key))[0]), item.count) for item in found][:TOP]
    if answer != case.table.top():
        raise SystemExit(f"{case.name} gave a wrong answer: {answer}")
    time.sleep(0.3)  # for a last look at the workers
    spark.stop()
    return peak_mib(os.getpid()), seconds


def measured(case: Case, jvm: psutil.Process) -> tuple[float, float, float]:
    """The peaks of any worker and of the driver, and the seconds."""
    earlier, worker = set(jvm.children(recursive=True)), 0.0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        driver = pool.submit(drive, case)
        while wait([driver], 0.05).not_done:
            for child in set(jvm.children(recursive=True)) - earlier:
                with suppress(psutil.Error):
                    if child.name().startswith("python"):  # and not the JVM, as it forks
                        worker = max(worker, peak_mib(child.pid))
    if not worker:
        raise SystemExit(f"no worker was seen in {case.name}")
    return worker, *driver.result()


def main() -> None:
    sizes = zip(cases(200_000, 1), cases(2_000_000, 1), cases(20_000, 10), strict=True)
    every = [case for alike in sizes for case in alike]
    FOLDER.mkdir(parents=True, exist_ok=True)
    for case in every:
        if not case.path.exists():
            case.table.write(unfinished := case.path.with_suffix(".unfinished"))
            unfinished.rename(case.path)

    spark = start_spark()
    gateway = spark.sparkContext._gateway
    spark.stop()
    os.environ["PYSPARK_GATEWAY_PORT"] = str(gateway.gateway_parameters.port)
    os.environ["PYSPARK_GATEWAY_SECRET"] = gateway.gateway_parameters.auth_token
    jvm = psutil.Process(gateway.proc.pid)

    results = [(case, *measured(case, jvm)) for case in every]
    print_table(
        "Peak memory",
        ["Key", "Rows", "Reader", "Worker, MiB", "Driver's Python, MiB", "Seconds"],
        (
            [
                *(case.name, f"{case.table.rows:,}", "direct" if case.is_direct else "Spark's"),
                *(f"{worker:.0f}", f"{driver:.0f}", f"{seconds:.1f}"),
            ]
            for case, worker, driver, seconds in results
        ),
    )
    if over := [case.name for case, *peaks, _ in results if max(peaks) > MOST_MIB]:
        raise SystemExit(f"over {MOST_MIB} MiB: {'; '.join(over)}")


if __name__ == "__main__":
    main()
