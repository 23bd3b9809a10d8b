"""Each group's heavy keys, without a shuffle: one pass sifts them, and a second counts them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.core.batch import Rows
from sparksketch.core.canonical import sort_key
from sparksketch.core.errors import CountOverflowError, LimitError, SketchError
from sparksketch.core.keys import Keys
from sparksketch.core.weights import FLOAT_PLACES, unscale
from sparksketch.kernels.buffers import int64_array
from sparksketch.spark.engine import merge_tree, workers
from sparksketch.spark.engine.arrow import frame_of, schema_of
from sparksketch.spark.engine.digest import require_same
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.jobs import is_workers_fault
from sparksketch.spark.engine.scan import Scan, shipped
from sparksketch.spark.engine.sql_weights import sum_type
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.questions.hitters.group_passes import Setup, Sieves, Suspects

_BUCKETS_PER_HITTER, _FEWEST_BUCKETS = 4, 512
_MOST_BYTES = 64 << 20
_ROWS_SIMPLY_COUNTED = 1 << 17  # in all the groups that are too small to have keys that stand out


def find(scan: Scan, goal: Goal, refuser: str | None) -> DataFrame | None:
    """The `by` columns, `key0` and `count`. None if that takes a `groupBy` after all."""
    weight = scan.schema["weight0"].dataType if "weight0" in scan.schema.names else None
    are_floats = isinstance(weight, types.FloatType | types.DoubleType)
    scale = FLOAT_PLACES if are_floats else getattr(weight, "scale", 0)
    width = max(_BUCKETS_PER_HITTER * goal.resolution, _FEWEST_BUCKETS)
    most_bytes = min(merge_tree.intake(scan.spark), _MOST_BYTES)
    setup = Setup(schema_of(scan.schema), scale, refuser, width, most_bytes)
    try:
        sieves = _pass(scan, setup, goal.purpose, lambda: Sieves(setup))
        found = _largest(scan, sieves, goal) if goal.k else _heavy(scan, sieves, goal)
    except (LimitError, CountOverflowError):
        return None
    except Exception as error:
        if is_workers_fault(error):
            return None
        raise
    if found is None:
        return None
    count, spare = sum_type(weight, sieves.places), 10 ** (scale - sieves.places)
    counts = [unscale(units // spare, sieves.places) for units in found["count"].to_pylist()]
    table = sieves.groups.take(found["slot"]).append_column("key0", found["key0"])
    schema = layout.beside_by(scan.schema, scan.schema["key0"], types.StructField("count", count))
    counted = pa.array(counts, schema_of(schema).field("count").type)
    return frame_of(scan.spark, table.append_column("count", counted), schema)


def _heavy(scan: Scan, sieves: Sieves, goal: Goal) -> pa.Table:
    least = np.array([goal.least(total) for total in sieves.totals.tolist()], np.int64)
    return _reaching(_counted(scan, sieves, least, goal), least)


def _largest(scan: Scan, sieves: Sieves, goal: Goal) -> pa.Table | None:
    """A level is guessed for each group. If k keys then reach it, no other key can."""
    k, groups = goal.k or 1, len(sieves.groups)
    rank = sieves.setup.width - (2 * k + 16)
    least = np.maximum(np.partition(sieves.tables, rank)[:, :, rank].min(axis=1), 1)
    least[sieves.rows * groups <= _ROWS_SIMPLY_COUNTED] = 1
    for _ in range(2):
        counts = _counted(scan, sieves, least, goal)
        kth = np.maximum(_kth(counts, groups, k), 0 if sieves.has_negative else 1)
        if (kth >= least).all():
            return _first(_reaching(counts, kth), k)
        if not kth.all():  # a key without any weight above zero may be among them
            return None
        least = np.minimum(least, kth)
    return None


def _counted(scan: Scan, sieves: Sieves, least: np.ndarray, goal: Goal) -> pa.Table:
    setup = sieves.setup
    suspects = _pass(
        scan, setup, f"verifying {goal.purpose}", lambda: Suspects(setup), sieves, least
    )
    require_same((sieves.digest, sieves.mass), (suspects.digest, suspects.mass))
    return suspects.counts()


def _pass(scan: Scan, setup: Setup, purpose: str, start: Callable[[], Any], *given: Any) -> Any:
    with scan.described(f"{purpose} by group"), shipped(scan.spark, given) as fetch:

        def fill(_: int, batches: Iterable[Rows]) -> Any:
            state, arguments = start(), fetch()
            try:
                for rows in batches:
                    state.add(rows, *arguments)
            except SketchError as error:
                return error
            workers.tidy()
            return [state]

        state = scan.reduce(fill, merge_tree.fan_in(scan.spark, setup.most_bytes), {})
    if isinstance(state, SketchError):
        raise state
    return state[0] if state else start()


def _reaching(counts: pa.Table, least: np.ndarray) -> pa.Table:
    is_heavy = counts["count"].to_numpy() >= least[counts["slot"].to_numpy()]
    return counts.take(int64_array(np.flatnonzero(is_heavy)))


def _kth(counts: pa.Table, groups: int, k: int) -> np.ndarray:
    """Each group's k-th largest count, or 0 if it has fewer."""
    slots, units = counts["slot"].to_numpy(), counts["count"].to_numpy()
    order = np.lexsort((-units, slots))
    bounds = np.searchsorted(slots[order], np.arange(groups + 1))
    has_k, kth = np.diff(bounds) >= k, np.zeros(groups, np.int64)
    kth[has_k] = units[order][bounds[:-1][has_k] + k - 1]
    return kth


def _first(counts: pa.Table, k: int) -> pa.Table:
    """The k largest of each group; ties go to the smaller key."""
    keys = map(sort_key, Keys.of(counts["key0"]).to_python())
    ranked = sorted(
        zip(
            counts["slot"].to_pylist(),
            (-counts["count"].to_numpy()).tolist(),
            keys,
            itertools.count(),
        )
    )
    groups = itertools.groupby(ranked, lambda entry: entry[0])
    rows = [entry[-1] for _, entries in groups for entry in itertools.islice(entries, k)]
    return counts.take(pa.array(rows, pa.int64()))
