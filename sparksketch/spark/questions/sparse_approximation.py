"""Which k keys best stand for the whole vector of counts, and how much do they leave out?"""

from __future__ import annotations

import math
from typing import Any, Literal

from sparksketch import sketch_state
from sparksketch.core import checks
from sparksketch.core.argument_types import Share
from sparksketch.core.estimate import Estimate
from sparksketch.frequency.searching import SearchableTable
from sparksketch.report.hitters import SparseApproximation, ranked
from sparksketch.spark.questions.argument_types import Data, KeyOf, WeightOf
from sparksketch.spark.questions.by_norm import checked_norm, skim
from sparksketch.spark.sources.opening import open_scan

# A row's error exceeds the counter of this rank so rarely that the median of these rows lets
# about one light key in a million through.
_ROW_FAILURE, _DEPTH = 1 / 20, 11


def sparse_approximation(
    data: Data,
    key: KeyOf,
    k: int,
    *,
    norm: Literal[1, 2] = 1,
    phi: Share = 0.1,
    weight: WeightOf = None,
) -> SparseApproximation:
    """At most `k` keys with exact counts, within 1 + `phi` of the best such vector in this norm.

    Weights may be negative. `residual` estimates the norm of what is left out. Keys too light to
    matter to that norm may be missing, so on flat data there may be fewer than `k`.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> best = ss.sparse_approximation(visits, "page", 1)
    >>> best.items[0].key, best.residual.value
    ('a', 2)
    """
    k = checks.whole("k", k)
    checked_norm(norm)
    # The noise at this rank is so small a part of the tail that k keys under twice the noise,
    # which are all that can be missed, add at most phi to the residual.
    rank = checks.candidates(f"k={k} with phi={phi}", math.ceil(5 * k / checks.share("phi", phi)))

    def above_the_noise(table: SearchableTable, _: int) -> tuple[int, float]:
        noise, failure = sketch_state.noise(table, _ROW_FAILURE)
        return noise + 1, k * failure

    scan = open_scan(data, (key, weight))
    width = math.ceil(rank / _ROW_FAILURE)
    skimmed = skim(scan, int(norm), width, _DEPTH, above_the_noise, "sparse approximation")
    totals = skimmed.counts.totals

    def root(moment: int) -> Any:
        return totals.amount(moment) if norm == 1 else math.sqrt(moment) / totals.to_units(1)

    value, lower, upper = map(root, skimmed.moment(norm, skipping=k))
    residual = Estimate(value, lower, upper, 1.0 if skimmed.is_rest_exact else skimmed.confidence)
    items, whole = ranked(skimmed.counts.items())[:k], root(skimmed.moment(norm)[0])
    return skimmed.answer(scan, items, whole, kind=SparseApproximation, residual=residual)
