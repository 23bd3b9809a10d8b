"""Programs keep working: the surface of every release is still there."""

import json
from pathlib import Path

import pytest

import sparksketch as ss
from tests.released.surface import breaks, describe

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def test_every_released_surface_is_kept():
    assert RELEASES
    current = describe()
    for release in RELEASES:
        assert list(breaks(json.loads(release.read_text()), current)) == [], release.name


def test_this_version_is_pinned():
    assert ss.__version__ in {release.stem for release in RELEASES}


@pytest.mark.parametrize(
    ("top_k", "is_kept"),
    [
        (lambda data, key, k, *, weight=None: 0, True),
        (lambda data, key, k, more=1, *, other=2, weight=None: 0, True),
        (lambda data, key, k=10, *, weight=None: 0, True),
        (lambda data, key, k, *, weight: 0, False),
        (lambda data, key, k: 0, False),
        (lambda data, k, key, *, weight=None: 0, False),
        (lambda data, key, n, *, weight=None: 0, False),
        (lambda data, key, *, k, weight=None: 0, False),
        (lambda data, key, k, *, weight=1: 0, False),
        (lambda data, key, k, *, more, weight=None: 0, False),
    ],
)
def test_only_additions_to_a_function_pass(monkeypatch, top_k, is_kept):
    released = describe()
    monkeypatch.setitem(vars(ss), "top_k", top_k)
    assert (not list(breaks(released, describe()))) == is_kept


def test_a_lost_method_or_a_changed_flag_fails(monkeypatch):
    released = describe()
    released["sparksketch distinct --confidence"]["default"] = "0.9"
    released["sparksketch distinct --format"]["choices"].append("avro")
    monkeypatch.delattr(ss.CountMin, "inner_product")
    assert [fault.split(" was ")[0] for fault in breaks(released, describe())] == [
        "CountMin.inner_product is gone",
        "sparksketch distinct --confidence",
        "sparksketch distinct --format",
    ]
