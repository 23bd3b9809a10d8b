"""A text column read as numbers, against Python's own reading of each cell."""

import random

import pyarrow as pa
import pytest

from sparksketch.readers.text import numbers


def settled(cells, mark=None):
    seen = {}
    while True:
        values, found = numbers.parse(pa.array(cells, pa.large_string()), seen, mark)
        before, seen = numbers.Content.of(seen), found | seen
        if numbers.Content.of(seen) == before:
            return values.to_pylist(), before


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_of_forms(seed):
    rng = random.Random(seed)
    forms = ["{:.0f}", "{:.2f}", "{:.3f}", "{!r}", "{:e}", "{:+.1f}", "{:08.0f}", " {:.0f} "]
    forms = rng.sample(forms, rng.randint(1, 3))
    cells = [rng.choice(forms).format(rng.uniform(-1, 1) * 10**n) for n in range(-20, 15)]
    assert settled([*cells, None, "n/a"])[0] == [*map(float, cells), None, None]


@pytest.mark.parametrize(
    ("cells", "mark", "values", "facts"),
    [
        ([str(2**63 - 1), "-5"], None, [2**63 - 1, -5], {"is_ragged": True}),
        (["9" * 20, "1"], None, [10**20 - 1, 1], {"is_padded": False}),
        (["NaN", "-inf"], None, [None, float("-inf")], {"has_missing": True}),
        (["(€ 5)", "−1 200 €"], None, [-5, -1200], {"has_text": False}),
        (["007", "0"], None, [7, 0], {"is_padded": True}),
        (["1.000", "2,5"], None, [1000, 2.5], {"has_comma": True, "doubts": set()}),
        (["1,000", "2.5"], None, [1000, 2.5], {"has_comma": False, "doubts": set()}),
        (["1,000", "2"], None, [1000, 2], {"doubts": {"1,234"}}),
        (["1.000", "2.5"], "comma", [1000, None], {"has_text": True}),
        (["5", "5 kg"], None, [5, None], {"has_text": True, "has_numerals": True}),
        (["2026-01-02", "x"], None, [None, None], {"has_numbers": False, "has_numerals": False}),
    ],
)
def test_what_a_column_shows(cells, mark, values, facts):
    found, content = settled(cells, mark)
    assert found == values
    assert {name: getattr(content, name) for name in facts} == facts


def test_numbers_are_noticed_after_nothing_but_text():
    _, seen = numbers.parse(pa.array(["pending"], pa.large_string()), {}, None)
    _, later = numbers.parse(pa.array(["pending", "9"], pa.large_string()), seen, None)
    assert numbers.Content.of(seen | later).has_numbers
