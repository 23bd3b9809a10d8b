import numpy as np
import pytest

import sparksketch as ss
from sparksketch.distinct.hyperloglog import _ertl
from sparksketch.kernels.families import RANKS
from tests.sketches.evidence import assert_covered, assert_mean, assert_relative_error, twice


@pytest.mark.parametrize("keys_per_register", [0.1, 1, 2.5, 4, 30])
def test_there_is_no_bias_where_the_classic_estimator_changes_over(keys_per_register):
    count = int(1024 * keys_per_register)
    keys = twice(np.arange(count))
    estimates = [ss.HyperLogLog(10, seed).update(keys).estimate() for seed in range(200)]
    assert_mean((estimate.value for estimate in estimates), count)
    assert_relative_error((estimate.value for estimate in estimates), count, 1.04 / 32)
    assert_covered(estimates, count)


def test_the_smallest_sketch_is_honest_too():
    keys = twice(np.arange(500))
    assert_covered((ss.HyperLogLog(4, seed).update(keys).estimate() for seed in range(400)), 500)


@pytest.mark.parametrize("load", [1e6, 1e12, 3e12])
def test_the_estimator_holds_up_to_and_past_the_highest_rank(load):
    at_most = [*np.exp(-load / 2.0 ** np.arange(RANKS)), 1]
    registers = np.rint(np.diff(at_most, prepend=0) * 2**20).astype(int)
    assert _ertl(registers[None, 1:], max(2**20, registers[1:].sum()))[0] == pytest.approx(
        load * 2**20, rel=1e-3
    )


def test_a_small_group_is_small_in_memory_and_in_bytes():
    sketch = ss.HyperLogLog().update(list("abcde"))
    assert sketch.nbytes <= 40
    assert len(sketch.to_bytes()) <= 80
    assert len(ss.HyperLogLog().update(range(100_000)).to_bytes()) <= 2**14 * 6 / 8 + 64


@pytest.mark.parametrize("count", [1, 31, 32, 33, 34, 35, 36, 40, 300])
def test_the_bytes_do_not_depend_on_when_the_list_became_registers(count):
    at_once = ss.HyperLogLog(8).update(np.tile(np.arange(count), 40))
    gradually = ss.HyperLogLog(8)
    for key in range(count):
        gradually += ss.HyperLogLog(8).add(key, 40)
    assert at_once == gradually == ss.from_bytes(at_once.to_bytes())
    assert at_once.estimate() == gradually.estimate()


def test_there_are_never_more_keys_than_rows():
    assert ss.HyperLogLog(4).update(range(1000)).estimate().upper == 1000
