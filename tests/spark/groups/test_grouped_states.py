"""The executors' part of grouped work, without Spark, against each group's sketch built alone."""

import itertools
import zlib
from collections import Counter, defaultdict
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import sparksketch as ss
from sparksketch.core.key_types import KeyType, key_type_of
from sparksketch.datasketches import Hll, Theta
from sparksketch.frequency.misra_gries_array import MisraGriesArray
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.groups import distinct, few_groups, partials
from sparksketch.spark.groups.arrays import aggregator_for
from sparksketch.spark.groups.several import SeveralAggregator, unpacked
from sparksketch.spark.groups.sketches import SketchAggregator, merge_stored
from sparksketch.spark.udfs.answers import distinct_estimates
from tests.catalog import CATALOG

COMPILED = [
    ss.HyperLogLog(4),
    ss.HyperLogLog(11, seed=-3),
    ss.FlajoletMartin(bitmaps=17),
    ss.FlajoletMartin(0.02, seed=5),
    ss.CountMin(width=50, depth=3),
    ss.CountMin(0.005, seed=9, signed=True),
]
every_kernel = pytest.mark.parametrize("template", COMPILED, ids=repr)


@pytest.fixture(params=["portable", "compiled"])
def kernels(request, monkeypatch):
    monkeypatch.setenv("SPARKSKETCH_KERNELS", request.param)
    return request.param


def through_both_stages(aggregator, windows, slices=3):
    blobs = partials.scattered(aggregator, partials.condensed(aggregator, windows), slices)
    in_slices = itertools.groupby(
        sorted(blobs, key=lambda blob: blob.slice), lambda blob: blob.slice
    )
    rows = [
        row
        for _, own in in_slices
        for part in partials.finished(aggregator, own)
        for row in part.to_pylist()
    ]
    assert len({row["by0"] for row in rows}) == len(rows)
    return {row["by0"]: row["state"] for row in rows}


def aggregated(template, rows, window=5000, in_matrix=False):
    aggregator = aggregator_for(rows.schema, template, key_type_of(rows["key0"].type))
    windows = (aggregator.prepared(rows[i : i + window]) for i in range(0, len(rows), window))
    return through_both_stages(
        aggregator, few_groups.while_few(aggregator, windows) if in_matrix else windows
    )


def merged(groups, states):
    table = pa.table({"by0": groups, "state": pa.array(states, pa.binary())})
    return through_both_stages(SketchAggregator(table.schema), [table])


def alone(template, rows):
    own = defaultdict(list)
    for row in rows.to_pylist():
        own[row["by0"]].append((row["key0"], row.get("weight0", 1)))
    return {
        g: template.empty().update(*zip(*pairs, strict=True)).to_bytes() for g, pairs in own.items()
    }


def random_rows(seed, signed=False, size=20_000):
    """Groups of every size from one row up, with null groups, keys and weights."""
    rng = np.random.default_rng(seed)

    def with_nulls(values):
        return pa.array(values, mask=rng.random(size) < 0.05)

    weights = rng.integers(-3 * signed, 4, size) << rng.choice([0, 0, 0, 7, 15, 35], size)
    groups = np.minimum(rng.zipf(1.5, size), 300)
    return pa.table(
        {
            "by0": with_nulls(groups),
            "key0": with_nulls(rng.integers(2**40, size=size)),
            "weight0": with_nulls(weights),
        }
    )


@pytest.mark.parametrize(
    ("template", "form"),
    [
        *((t, "weighted") for t in COMPILED),
        (COMPILED[1], "text"),
        (COMPILED[3], "sorted"),
        (COMPILED[5], "text"),
        (COMPILED[4], "sorted"),
    ],
    ids=repr,
)
def test_grouped_bytes_are_those_of_each_group_alone(kernels, template, form, monkeypatch):
    rows = random_rows(len(form), template.signed)
    if form == "text":
        rows = pa.table({name: rows[name].cast(pa.string()) for name in ("by0", "key0")})
    rows = rows.sort_by("by0") if form == "sorted" else rows
    expected = alone(template, rows)
    if kernels == "compiled":
        monkeypatch.setattr(SketchAggregator, "_state_of", lambda *_: pytest.fail("left to Python"))
    assert aggregated(template, rows) == expected

    groups = [None if group is None else int(group) % 5 for group in expected]
    for group, data in merged(groups, list(expected.values())).items():
        own = (state for g, state in zip(groups, expected.values(), strict=True) if g == group)
        assert data == merge_stored(None, own).to_bytes()


@pytest.mark.parametrize(
    ("template", "room"),
    [*((t, 150) for t in COMPILED), (COMPILED[0], 0), *((t, 2048) for t in COMPILED[1::2])],
    ids=repr,
)
def test_a_matrix_holds_the_groups_until_they_are_too_many(kernels, template, room, monkeypatch):
    monkeypatch.setattr(few_groups, "_MOST_GROUPS", room)
    cancelled = pa.table({"by0": [-1, -1], "key0": [1, 1], "weight0": [5, -5 * template.signed]})
    rows = pa.concat_tables([cancelled, random_rows(3, template.signed, size=8000)])
    assert aggregated(template, rows, 1000, in_matrix=True) == alone(template, rows)


def test_every_sketch_can_be_built_for_groups():
    rows = pa.table({"by0": [0] * 40_000 + [1] * 5, "key0": [*range(100)] * 400 + [*range(5)]})
    for entry in CATALOG:
        states = aggregated(entry.empty(), rows, window=39_000)
        assert [ss.from_bytes(states[group]).total for group in (0, 1)] == [40_000, 5], entry.name
        assert not entry.same_bytes or states == alone(entry.empty(), rows), entry.name


def test_each_group_has_its_own_scale(kernels):
    rows = pa.table(
        {"by0": [0, 1, 1], "key0": [1, 2, 3], "weight0": [Decimal("2.00"), Decimal("0.5"), None]}
    )
    states = aggregated(ss.CountMin(0.1), rows)
    assert states == alone(ss.CountMin(0.1), rows)
    assert ss.from_bytes(merged([0, 0], list(states.values()))[0]).total == Decimal("2.5")


def test_dictionaries_are_the_values_that_they_stand_for(kernels):
    rows = random_rows(1)
    coded = pa.table({name: rows[name].dictionary_encode() for name in rows.column_names})
    aggregator = aggregator_for(rows.schema, COMPILED[4], key_type_of(pa.int64()))
    windows = [
        aggregator.prepared(part) for part in (coded[:9000], rows[9000:19_990], coded[19_990:])
    ]
    assert through_both_stages(aggregator, windows) == alone(COMPILED[4], rows)


def test_what_outgrows_its_room_goes_through_disk(kernels, monkeypatch):
    rows, depths, spill = random_rows(2), [], partials._spilled
    monkeypatch.setattr(partials, "WINDOW_BYTES", 3000)
    monkeypatch.setattr("sparksketch.spark.groups.sketches._OUTPUT_BYTES", 1000)
    monkeypatch.setattr(
        partials, "_spilled", lambda *given: depths.append(given[-1]) or spill(*given)
    )
    assert aggregated(COMPILED[1], rows, window=1000) == alone(COMPILED[1], rows)
    assert max(depths) >= 2


def test_weights_at_and_beyond_the_limit(kernels):
    def rows(*weights):
        return pa.table({"by0": [0, 1, 1], "key0": [1, 2, 3], "weight0": weights})

    assert aggregated(COMPILED[4], large := rows(2**63 - 1, 2**62, 2**62 - 1)) == alone(
        COMPILED[4], large
    )
    with pytest.raises(ss.CountOverflowError):
        aggregated(COMPILED[4], rows(1, 2**62, 2**62), in_matrix=True)
    with pytest.raises(ss.WeightError, match="negative"):
        aggregated(COMPILED[0], rows(1, 1, -1))
    with pytest.raises(ss.CountOverflowError):
        merged([0] * 9, [COMPILED[0].empty().add(1, 2**60).to_bytes()] * 9)


def test_states_that_differ(kernels):
    one = ss.HyperLogLog(4).add(1).to_bytes()
    others = [
        ss.HyperLogLog(4).add("a"),
        ss.HyperLogLog(5).add(1),
        ss.HyperLogLog(4, 1).add(1),
        ss.CountMin(0.1),
    ]
    for other in map(ss.Sketch.to_bytes, others):
        assert merged([0, 1, 2], [one, other, None]) == {0: one, 1: other, 2: None}
        with pytest.raises(ss.IncompatibleSketchError):
            merged([0, 0], [one, other])


@every_kernel
def test_the_kernel_reads_altered_bytes_as_python_does(template, monkeypatch):
    """The checksum is made right again, so that the alteration reaches the payload's reader."""
    monkeypatch.setenv("SPARKSKETCH_KERNELS", "compiled")
    rng, refused = np.random.default_rng(0), 0
    for keys in (0, 3, 200, 5000):
        good = template.empty().update(np.arange(keys)).to_bytes()
        for _ in range(60):
            data = bytearray(good[:-4])
            at = (
                rng.integers(len(template.to_bytes()) - 20, len(data))
                if rng.random() < 0.7
                else rng.integers(len(data))
            )
            data[min(at, len(data) - 1)] ^= 1 << rng.integers(8)
            data = bytes(data) + zlib.crc32(data).to_bytes(4, "little")
            try:
                expected = merge_stored(None, [good, data]).to_bytes()
            except ss.SketchError as error:
                refused += 1
                with pytest.raises(type(error)):
                    merged([0, 0], [good, data])
            else:
                assert merged([0, 0], [good, data]) == {0: expected}
        with pytest.raises(ss.CorruptSketchError, match="checksum"):
            merged([0, 0], [good, good[:-1] + bytes([good[-1] ^ 1])])
    assert refused > 40


@pytest.mark.parametrize("template", COMPILED[:4], ids=repr)
def test_estimates_of_a_batch_are_those_of_each_sketch(kernels, template):
    sketches = [template.empty().update(np.arange(n)) for n in (0, 1, 30, 4000, 90_000)]
    sketches.append(ss.MinValue().update(["another", "kind"]))
    found = distinct_estimates(pa.array([None, *(sketch.to_bytes() for sketch in sketches)]), 0.9)
    assert found.to_pylist() == [None, *(sketch.estimate(0.9)._asdict() for sketch in sketches)]


@pytest.mark.parametrize("in_matrix", [False, True])
@pytest.mark.parametrize("error", [0.05, 0.0005])  # the finer has no kernel
def test_distinct_keys_are_listed_up_to_the_limit(kernels, in_matrix, error):
    rng, sizes = np.random.default_rng(0), [1, 60, 999, 1000, 1001, 5000]
    pairs = [(size, key) for size in sizes for key in [*range(size), None]] * 4 + [(0, None)]
    groups, keys = zip(*(pairs[i] for i in rng.permutation(len(pairs))), strict=True)
    rows = pa.table({"by0": groups, "key0": keys})
    aggregator = distinct.DistinctAggregator(
        rows.schema, ss.FlajoletMartin(error), KeyType("integer")
    )
    windows = (aggregator.prepared(rows[i : i + 20_000]) for i in range(0, len(rows), 20_000))
    states = through_both_stages(
        aggregator, few_groups.while_few(aggregator, windows) if in_matrix else windows
    )
    exact, sketches = distinct.exact_counts(pa.array([states[size] for size in [0, *sizes]]))
    assert exact.to_pylist() == [0, 1, 60, 999, 1000, None, None]
    for size, stored in zip(sizes[-2:], sketches.to_pylist()[-2:], strict=True):
        alone = ss.FlajoletMartin(error).update(range(size))
        assert np.array_equal(ss.from_bytes(stored)._bits, alone._bits)
    both = aggregator.merged([states[60], states[999]])
    assert distinct.exact_counts(pa.array([both]))[0].to_pylist() == [999]


ARRAYS = [Hll(4), Hll(9), Theta(4), Theta(8), ss.MisraGries(10_000)]


@pytest.mark.parametrize("room", [0, 150, 2048])
@pytest.mark.parametrize("template", ARRAYS, ids=repr)
def test_arrays_give_the_bytes_of_each_group_alone(kernels, template, room, monkeypatch):
    monkeypatch.setattr(few_groups, "_MOST_GROUPS", room)
    monkeypatch.setattr("sparksketch.datasketches.arrays.PIECE_ROWS", 500)
    monkeypatch.setattr("sparksketch.spark.groups.arrays._FEWEST_BUSY_ROWS", 0)
    rows = random_rows(4, size=6000)
    texts = pa.table({name: rows[name].cast(pa.string()) for name in ("by0", "key0")})
    for table in (rows, texts):
        expected = alone(template, table)
        with monkeypatch.context() as patch:
            patch.setattr(SketchAggregator, "_state_of", only_merging(SketchAggregator._state_of))
            if kernels == "compiled":
                patch.setattr(MisraGriesArray, "_alone", lambda *_: pytest.fail("left to Python"))
            assert aggregated(template, table, 1000, in_matrix=True) == expected


def only_merging(state_of):
    def checked(self, groups, group):
        assert not len(groups.rows), "rows were left to Python"
        return state_of(self, groups, group)

    return checked


@pytest.mark.parametrize("in_matrix", [False, True])
@pytest.mark.parametrize("template", [ss.Majority(), ss.MisraGries(20)], ids=repr)
def test_grouped_summaries_keep_their_bound(kernels, template, in_matrix, monkeypatch):
    monkeypatch.setattr("sparksketch.frequency.misra_gries_array.PIECE_ROWS", 700)
    rng = np.random.default_rng(5)
    groups, numbers = rng.zipf(1.5, (2, 20_000)) % 300
    keys = pa.StructArray.from_arrays([pa.array(numbers), pa.array(numbers.astype(str))], "ab")
    states = aggregated(template, pa.table({"by0": groups, "key0": keys}), 999, in_matrix)
    assert states.keys() == set(groups)
    for group, stored in states.items():
        summary, truth = ss.from_bytes(stored), Counter(numbers[groups == group].tolist())
        assert summary.total == truth.total()
        assert summary.error <= summary.total / (template.counters + 1)
        assert len(summary.heavy_hitters()) <= template.counters
        estimates = summary.estimate_many([(n, str(n)) for n in truth])
        assert all(e.lower <= n <= e.upper for e, n in zip(estimates, truth.values(), strict=True))


@pytest.mark.parametrize("extra", [ss.FlajoletMartin(0.1), ss.ExactCounts()], ids=repr)
@pytest.mark.parametrize("room", [0, 150, 2048])
def test_several_sketches_are_each_as_it_would_be_alone(kernels, extra, room, monkeypatch):
    monkeypatch.setattr(few_groups, "_MOST_GROUPS", room)
    monkeypatch.setattr("sparksketch.spark.groups.sketches._OUTPUT_BYTES", 300)
    weighted = random_rows(6, size=5000)
    texts = pa.table({"by0": weighted["by0"], "key0": weighted["key0"].cast(pa.string())})
    jobs = [Job(Hll(8), 1), Job(COMPILED[4], 0), Job(Theta(5), 0), Job(extra, 1)]
    rows = weighted.append_column("key1", texts["key0"])
    aggregator = SeveralAggregator(rows.schema, jobs, [KeyType("integer"), KeyType("string")])
    windows = (aggregator.prepared(rows[i : i + 1000]) for i in range(0, len(rows), 1000))
    states = through_both_stages(aggregator, few_groups.while_few(aggregator, windows))
    row_counts, columns = unpacked(pa.array(list(states.values())), len(jobs))
    assert dict(zip(states, row_counts, strict=True)) == Counter(rows["by0"].to_pylist())
    for job, column in zip(jobs, columns, strict=True):
        expected = alone(job.sketch, [weighted, texts][job.selection])
        assert dict(zip(states, column.to_pylist(), strict=True)) == expected


def test_a_plain_count_min_and_a_difference_merge_in_any_order(kernels):
    plain = ss.CountMin(0.1).update([1, 2, 2])
    difference = ss.CountMin(0.1).add(1) - ss.CountMin(0.1).add(2)
    expected = ss.CountMin(width=plain.width, depth=plain.depth, signed=True).update([1, 1, 2])
    for order in itertools.permutations([plain, difference]):
        assert sum(order) == expected
        assert merged([0, 0], [sketch.to_bytes() for sketch in order]) == {0: expected.to_bytes()}
    with pytest.raises(ss.IncompatibleSketchError):
        plain.merge(ss.CountMin(0.1, signed=True))
    assert not plain.signed
