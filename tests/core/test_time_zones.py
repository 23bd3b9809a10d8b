"""An instant is one key, whatever its zone."""

import datetime as dt

import pandas as pd

import sparksketch as ss
from tests.streams import pairs


def test_zones_count_when_arrow_is_told_to_ignore_them(monkeypatch):
    monkeypatch.setenv("PYARROW_IGNORE_TIMEZONE", "1")  # as importing pandas on Spark does
    noon = dt.datetime(1960, 6, 1, 12, 0, 0, 1, dt.timezone.utc)
    west = noon.astimezone(dt.timezone(dt.timedelta(hours=-7)))
    keys = [noon, west, pd.Timestamp(noon).tz_convert("Asia/Kolkata"), None]
    assert pairs(ss.ExactCounts().update(keys).heavy_hitters()) == [(noon, 3)]
