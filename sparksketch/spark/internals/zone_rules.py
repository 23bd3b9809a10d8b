"""A time zone's changes, as the driver's JVM knows them."""

from __future__ import annotations

import calendar
import functools
import time

import numpy as np

from sparksketch.expressions.zones import SECOND, Zone
from sparksketch.spark.internals.jvm import Jvm

_LAST_YEAR = 2100  # to which yearly rules are written out


@functools.lru_cache(maxsize=16)
def zone_named(jvm: Jvm, name: str) -> Zone:
    rules = jvm.named("java.time.ZoneId", "of")(name).getRules()
    changes, yearly = jvm.copied(rules.getTransitions()), list(rules.getTransitionRules())
    last_listed = -1 if changes.isEmpty() else changes.get(changes.size() - 1).toEpochSecond()
    for year in range(time.gmtime(max(last_listed, 0)).tm_year, _LAST_YEAR + 2):
        for rule in yearly:
            change = rule.createTransition(year)
            if change.toEpochSecond() > last_listed:
                changes.add(change)
    instants = jvm.fetch_each(changes, "toEpochSecond")
    first = rules.getOffset(jvm.named("java.time.Instant", "MIN")).getTotalSeconds()
    offsets = [first, *jvm.fetch_each(changes, "getOffsetAfter", "getTotalSeconds")]
    zone = Zone(np.array(instants, np.int64) * SECOND, np.array(offsets, np.int64) * SECOND)
    end = calendar.timegm((_LAST_YEAR + 1, 1, 1, 0, 0, 0)) * SECOND
    return zone._replace(known_until=end) if yearly else zone
