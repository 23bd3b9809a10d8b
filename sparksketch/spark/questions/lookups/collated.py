"""`frequency` of a key with a collation, which makes it equal to keys of other bytes."""

from __future__ import annotations

import re
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from sparksketch.core.estimate import Estimate
from sparksketch.core.sketch import Sketch
from sparksketch.spark.questions.lookups.answers import CountType, for_frequency, opened

# Turkish and Azerbaijani pair i with İ.
_IGNORES_CASE = re.compile(r"string collate (?!tr_|az_)\w*_(LCASE|CI)\w*")


def or_else(
    by_bytes: Column, sketch: Any, key: Column, count_type: CountType, result: str
) -> Column:
    """Spark knows the key's type as it plans, and so keeps just one of the two."""
    if not hasattr(F, "collate"):  # before Spark 4
        return by_bytes
    given = sketch if isinstance(sketch, Sketch) else None

    def frequency(stored: Any, value: Any, kind: str) -> Any:
        if value is None or (given is None and stored is None):
            return None
        asked = for_frequency(opened(bytes(stored))) if given is None else given
        return count_type.row(_of_spellings(asked, _spellings(value, kind)))

    column = sketch if given is None else F.lit(None).cast("binary")
    collated = F.udf(frequency, result, useArrow=False)(column, key, F.typeof(key))
    return F.when(F.typeof(key).contains("string collate "), collated).otherwise(by_bytes)


def _spellings(key: Any, kind: str) -> list[Any]:
    if not _IGNORES_CASE.fullmatch(kind):
        return [key]
    usual = {key, key.lower(), key.upper(), key.capitalize(), key.title()}
    return [spelling for spelling in usual if spelling.lower() == key.lower()]


def _of_spellings(sketch: Any, spellings: list[Any]) -> Estimate:
    """The sketch may have seen others too, so only its total bounds them from above."""
    values, lowers, uppers, confidences = zip(*map(sketch.estimate, spellings), strict=True)
    widest = max(abs(sketch.total), sum(map(abs, uppers)))
    confidence = max(1 - sum(1 - each for each in confidences), 0)
    if sketch.signed:  # a net total bounds nothing
        return Estimate(sum(values), -widest, widest, 0.0)
    return Estimate(sum(values), sum(lowers), widest, confidence)
