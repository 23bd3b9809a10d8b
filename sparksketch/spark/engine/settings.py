"""Read Spark's settings. The library never changes one."""

from __future__ import annotations

import re

from pyspark.sql import SparkSession


def byte_setting(spark: SparkSession, name: str, default: int) -> int:
    """A size such as `16m`, or `default` unless the user has set one above zero."""
    text = spark.conf.get(name, None) or ""
    if not (match := re.fullmatch(r"(\d+)([kmgtp]?)b?", text.strip().lower())):
        return default
    return int(match[1]) * 1024 ** " kmgtp".index(match[2] or " ") or default
