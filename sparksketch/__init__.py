"""Exact heavy hitters and mergeable streaming sketches for PySpark.

Importing this package loads neither pyspark nor numba.
"""

from __future__ import annotations

import importlib as _importlib
from typing import TYPE_CHECKING, Any

from sparksketch import datasketches
from sparksketch.core import files as _files
from sparksketch.core.batch import Batch
from sparksketch.core.errors import (
    CorruptSketchError,
    CountOverflowError,
    IncompatibleSketchError,
    InputChangedError,
    InputError,
    KeyTypeError,
    LimitError,
    NewerFormatError,
    ParameterError,
    SketchError,
    WeightError,
)
from sparksketch.core.estimate import Estimate
from sparksketch.core.sketch import Sketch, from_bytes, load
from sparksketch.distinct.adaptive_sampling import AdaptiveSampling
from sparksketch.distinct.flajolet_martin import FlajoletMartin
from sparksketch.distinct.hyperloglog import HyperLogLog
from sparksketch.distinct.min_value import MinValue
from sparksketch.distinct.trailing_zeros import TrailingZeros
from sparksketch.frequency.count_min import CountMin
from sparksketch.frequency.count_sketch import CountSketch
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.group_testing import GroupTesting
from sparksketch.frequency.majority import Majority
from sparksketch.frequency.misra_gries import MisraGries
from sparksketch.moments.ams import AMS
from sparksketch.moments.cauchy_norm import CauchyNorm
from sparksketch.moments.morris import Morris
from sparksketch.report.changes import Change, HeavyChanges, TopChanges
from sparksketch.report.distinct import DistinctCount
from sparksketch.report.hitters import HeavyHitters, Item, SparseApproximation
from sparksketch.report.joins import Contribution, JoinSize
from sparksketch.report.route import Explanation, Route
from sparksketch.report.skew import SkewReport
from sparksketch.sampling.reservoir import Reservoir

if TYPE_CHECKING:
    from sparksketch import functions, matrix
    from sparksketch.spark.api.aggregation import (
        aggregate,
        aggregate_by,
        aggregate_many,
        collect_sketch,
        merge_by,
    )
    from sparksketch.spark.api.changes import heavy_changes, top_changes
    from sparksketch.spark.api.distinct import count_distinct, count_distinct_by
    from sparksketch.spark.api.functions import register
    from sparksketch.spark.api.heavy_hitters import (
        heavy_hitters,
        heavy_hitters_by,
        majority,
        recover_keys,
        sparse_approximation,
        top_k,
        top_k_by,
        value_counts,
    )
    from sparksketch.spark.api.joins import join_size
    from sparksketch.spark.api.queries import accelerate, explain
    from sparksketch.spark.api.sample import sample
    from sparksketch.spark.api.skew import skew_report
    from sparksketch.spark.engine.shipping import ship
    from sparksketch.spark.sources.parquet import ParquetSource, parquet

__version__ = "2.0.0"

__all__ = [
    "AMS",
    "AdaptiveSampling",
    "Batch",
    "CauchyNorm",
    "Change",
    "Contribution",
    "CorruptSketchError",
    "CountMin",
    "CountOverflowError",
    "CountSketch",
    "DistinctCount",
    "Estimate",
    "ExactCounts",
    "Explanation",
    "FlajoletMartin",
    "GroupTesting",
    "HeavyChanges",
    "HeavyHitters",
    "HyperLogLog",
    "IncompatibleSketchError",
    "InputChangedError",
    "InputError",
    "Item",
    "JoinSize",
    "KeyTypeError",
    "LimitError",
    "Majority",
    "MinValue",
    "MisraGries",
    "Morris",
    "NewerFormatError",
    "ParameterError",
    "ParquetSource",
    "Reservoir",
    "Route",
    "Sketch",
    "SketchError",
    "SkewReport",
    "SparseApproximation",
    "TopChanges",
    "TrailingZeros",
    "WeightError",
    "accelerate",
    "aggregate",
    "aggregate_by",
    "aggregate_many",
    "collect_sketch",
    "count_distinct",
    "count_distinct_by",
    "datasketches",
    "explain",
    "from_bytes",
    "functions",
    "heavy_changes",
    "heavy_hitters",
    "heavy_hitters_by",
    "join_size",
    "load",
    "majority",
    "matrix",
    "merge_by",
    "parquet",
    "recover_keys",
    "register",
    "sample",
    "ship",
    "skew_report",
    "sparse_approximation",
    "top_changes",
    "top_k",
    "top_k_by",
    "value_counts",
]

# These need pyspark, so their modules are imported at first use.
_IN_SPARK = {
    "api.aggregation": (
        "aggregate",
        "aggregate_by",
        "aggregate_many",
        "collect_sketch",
        "merge_by",
    ),
    "api.changes": ("heavy_changes", "top_changes"),
    "api.distinct": ("count_distinct", "count_distinct_by"),
    "api.functions": ("register",),
    "api.heavy_hitters": (
        *("heavy_hitters", "heavy_hitters_by", "majority", "top_k", "top_k_by"),
        *("recover_keys", "sparse_approximation", "value_counts"),
    ),
    "api.joins": ("join_size",),
    "api.queries": ("accelerate", "explain"),
    "api.sample": ("sample",),
    "api.skew": ("skew_report",),
    "engine.shipping": ("ship",),
    "sources.parquet": ("ParquetSource", "parquet"),
}


def _remote_file(uri: str) -> Any:
    return _importlib.import_module("sparksketch.spark.sources.remote_files").opened(uri)


_files.RemoteFiles.open = _remote_file


def _lazily(name: str) -> Any:
    if name in ("functions", "matrix"):
        return _importlib.import_module(f"sparksketch.{name}")
    for module, names in _IN_SPARK.items():
        if name in names:
            return getattr(_importlib.import_module(f"sparksketch.spark.{module}"), name)
    raise AttributeError(f"module 'sparksketch' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = _lazily


def __dir__() -> list[str]:
    return __all__
