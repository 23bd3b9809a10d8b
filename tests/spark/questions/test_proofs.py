"""Each proof of exactness at its very edge: a key that no guess saw, and that only just counts."""

from fractions import Fraction

import pytest

import sparksketch as ss
from sparksketch.core.batch import Batch
from sparksketch.core.keys import Keys
from sparksketch.spark.engine.scan import Sample
from sparksketch.spark.questions.hitters import (
    by_group,
    in_sql,
    one_pass_proof,
    two_passes,
    under_ceilings,
)
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.sources.opening import open_scan
from tests.streams import pairs


@pytest.fixture
def frame_of(spark):
    def make(rows):
        values = ", ".join(map(str, rows))
        return spark.sql(f"select 0 g, * from values {values} rows(k, w)").coalesce(1)

    return make


def test_an_unguessed_key_with_just_its_share(frame_of):
    scan, goal = open_scan(frame_of([(1, 9), (2, 1)]), ("k", "w")), Goal(Fraction(1, 10))
    sample = Sample(Batch.of([1]), False)
    assert pairs(one_pass_proof.find(scan, goal, sample)) == [(1, 9), (2, 1)]
    assert pairs(in_sql.find(scan, scan.as_frame(), goal, [])[0]) == [(1, 9), (2, 1)]


def test_a_summary_that_may_have_dropped_a_key_with_just_its_share(frame_of):
    scan = open_scan(frame_of([(1, 5), (2, 5)]), ("k", "w"))
    assert two_passes.by_misra_gries(scan, Goal(Fraction(1, 2)), 1, False) is None


def test_an_unguessed_mover_that_ties_with_the_last(frame_of, monkeypatch):
    monkeypatch.setattr(under_ceilings, "_guess", lambda *_: Keys.of([2]))
    before, after = frame_of([(3, 1)]), frame_of([(1, 5), (2, 5)])
    assert ss.top_changes(before, after, "k", 1, weight="w").items == [(1, 0, 5, 5)]


def test_a_mover_below_the_keys_that_a_second_pass_can_count(spark, frame_of, monkeypatch):
    monkeypatch.setattr(under_ceilings, "_guess", lambda *_: Keys.of([0]))
    steady = spark.range(5000, numPartitions=1).selectExpr("0 g", "id k", "100 + id w")
    after = steady.union(frame_of([(4999, 1), (-1, 50)]))
    assert ss.top_changes(steady, after, "k", 1, weight="w").items == [(-1, 0, 50, 50)]


def test_a_ceiling_is_not_lowered_by_another_keys_refunds():
    ceiling = under_ceilings.Ceiling(1, 2, 0).update([1, 2], [7, -5])
    assert ceiling.heights(Keys.of([1])).tolist() == [7]


def test_a_group_whose_level_was_guessed_too_high(spark, monkeypatch):
    """One group has a key that stands out; in the other, light keys crowd every bucket."""
    monkeypatch.setattr(by_group, "_ROWS_SIMPLY_COUNTED", 0)
    rows = spark.range(20_000, numPartitions=1)
    frame = rows.selectExpr("int(id < 999) g", "if(id < 999, 0, least(id, 19998)) k")
    assert sorted(ss.top_k_by(frame, "g", "k", 1).collect()) == [(0, 19998, 2), (1, 0, 999)]
