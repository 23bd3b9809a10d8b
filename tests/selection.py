"""Each Spark runs one case of each short test that needs it. The others are marked."""

import os
import re
import zlib
from collections import defaultdict

import pytest

# Each Spark takes another case.
_TURN = int(os.environ.get("SPARKSKETCH_TEST_TURN", 0))
_NOT_ON_CONNECT = re.compile(r"\b(rdd|direct|parquet|always)\b")


def mark_other_cases(items, is_connect):
    cases = defaultdict(list)
    for item in items:
        is_long = any(map(item.get_closest_marker, ("thorough", "deployment")))
        if "spark" in item.fixturenames and not is_long:
            cases[item.nodeid.partition("[")[0]].append(item)
    for test, own in cases.items():
        runnable = [c for c in own if not (is_connect and _NOT_ON_CONNECT.search(c.name))] or own
        chosen = runnable[(zlib.crc32(test.encode()) + _TURN) % len(runnable)]
        for case in own:
            if case is not chosen:
                case.add_marker(pytest.mark.other_case)
