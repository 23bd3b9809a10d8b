"""Heavy keys and sparse approximations from a sketch alone."""

from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_rare

KEYS = np.arange(100_000)


def weights_with(heavy, light=1, signs=False):
    flips = np.random.default_rng(0).choice([-1, 1], len(KEYS)) if signs else 1
    return np.concatenate([heavy, np.full(len(KEYS) - len(heavy), light)]) * flips


def test_a_few_giants_do_not_widen_each_others_bounds():
    weights = weights_with([10**9] * 10)
    for seed in range(5):
        hot = ss.CountSketch(0.03, seed=seed).update(KEYS, weights).heavy_in(KEYS, 0.05)
        assert {item.key for item in hot} >= set(range(10))
        assert all(item.lower <= weights[item.key] <= item.upper for item in hot)
        assert np.median([item.upper - item.lower for item in hot]) < 200
        assert hot.confidence > 0.99


def test_the_confidence_is_spread_over_the_domain():
    sketch = ss.CountMin(0.001).update(KEYS, weights_with([10**5, *range(3000)]))
    [alone], [among_all] = (sketch.heavy_in(domain, 0.02) for domain in ([0], KEYS))
    assert among_all.lower < alone.lower <= 10**5 <= alone.upper
    assert sketch.heavy_in(KEYS, 0.02).confidence >= 1 - sketch.delta


def test_a_count_sketch_lowers_its_threshold_by_the_norms_error():
    sketch = ss.CountSketch(width=400, depth=9).update([1, 2], [300, 400])
    assert [item.key for item in sketch.heavy_in([1, 2], 0.36)] == [2, 1]  # 1 has just that share


def test_cancelled_weights_give_no_share():
    weights = weights_with([600] * 50, signs=True)
    sketch = ss.CountMin(0.001, signed=True).update(KEYS, weights)
    with pytest.warns(UserWarning, match="far below phi may be listed"):
        hot = sketch.heavy_in(KEYS[:100], 0.01)
    assert len(hot) >= 50
    assert "shares are unknown" in str(hot)
    assert "%" not in str(hot).partition("share\n")[2]
    assert "75.00%" in str(ss.CountMin(signed=True).update([1, 2], [3, -1]).heavy_in([1], 0.5))


@pytest.mark.parametrize(
    ("sketch", "heavy"),
    [(ss.CountMin(0.001), [30_000, 24_000]), (ss.CountSketch(0.02), [160, 140])],
)
def test_heavy_in_lists_none_below_phi_low(sketch, heavy):
    weights = weights_with(heavy)
    powers = weights.astype(float) ** (1 if isinstance(sketch, ss.CountMin) else 2)
    first, second = powers[:2] / powers.sum()
    sketch = sketch.empty().update(KEYS, weights)
    assert 0 in [item.key for item in sketch.heavy_in(KEYS, first * 0.999, phi_low=second / 4)]
    with pytest.raises(ss.ParameterError, match="cannot tell"):
        sketch.heavy_in(KEYS, first * 0.99999, phi_low=first * 0.99998)
    with pytest.raises(ss.ParameterError, match="below phi"):
        sketch.heavy_in(KEYS, 0.1, phi_low=0.1)
    with pytest.raises(ss.ParameterError, match="GroupTesting"):
        ss.CountMin(signed=True).heavy_in(KEYS, 0.1, phi_low=0.01)


def test_group_testing_lists_none_below_phi_low():
    keys, weights = (
        np.arange(8012),
        np.array([1000, -1000, 799, -799, *[1, -1] * 3201, *[0] * 1606]),
    )
    assert np.abs(weights).sum() == 10_000
    found = [
        ss.GroupTesting(0.1, 0.05, seed, phi_low=0.08).update(keys, weights) for seed in range(12)
    ]
    assert_rare(({item.key for item in sketch.heavy_hitters()} != {0, 1} for sketch in found), 0.05)
    assert ss.from_bytes(found[0].to_bytes()).phi_low == 0.08
    assert found[0].nbytes > ss.GroupTesting(0.1, 0.05).nbytes
    with pytest.raises(ss.LimitError, match="96%"):
        ss.GroupTesting(0.1, phi_low=0.099)


@pytest.mark.parametrize(
    ("make", "norm"),
    [
        (lambda seed: ss.CountMin(0.002, seed=seed), 1),
        (lambda seed: ss.CountSketch(0.05, seed=seed), 2),
        (lambda seed: ss.GroupTesting(0.02, seed=seed), 1),
    ],
)
def test_a_sparse_approximation_and_its_residual(make, norm):
    keys, missed = KEYS[:5000], []
    for seed in range(15):
        sketch = make(seed)
        weights = weights_with([9000, 7000, 5000, 300], signs=sketch.signed)[:5000]
        sketch = ss.from_bytes(sketch.update(keys, weights).to_bytes())
        found = sketch.sparse_approximation(*[keys] * (type(sketch) is not ss.GroupTesting), 3)
        assert [item.key for item in found] == [0, 1, 2]
        best = np.linalg.norm(weights[3:], norm)
        weights[:3] -= [item.count for item in found]
        value, lower, upper, confidence = found.residual
        missed.append(not lower <= np.linalg.norm(weights, norm) <= upper)
        assert np.linalg.norm(weights, norm) <= 1.02 * best
        assert (0.8 * best < value, upper - lower < 0.4 * best, confidence > 0.98) == (True,) * 3
    assert_rare(missed, 0.02)


def test_a_sparse_approximation_of_money_and_of_words():
    rows = ["a", "b", "c"], [Decimal("2.5"), Decimal("-1.5"), Decimal("0.25")]
    for found in (
        ss.CountSketch().update(*rows).sparse_approximation(["c", "b", "a", "a"], 2),
        ss.GroupTesting().update(*rows).sparse_approximation(2, keys=["a", "b"]),
    ):
        assert [item[:2] for item in found] == [("a", Decimal("2.5")), ("b", Decimal("-1.5"))]
        assert found.residual.lower <= 0.25 <= found.residual.upper < 0.35
    assert ss.CountMin().sparse_approximation(range(9), 2).residual[:3] == (0, 0, 0)
