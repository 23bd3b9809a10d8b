"""Weights as people write them."""

import random
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.readers.text.support import FILLER, FILLER_ROWS


def written(inputs, weights, delimiter=";"):
    return inputs.write(f"k{delimiter}n\n" + "".join(f'a{delimiter}"{w}"\n' for w in weights))


@pytest.mark.parametrize(
    ("weights", "numbers", "notice"),
    [
        (["9223372036854775807", "2.0", "1e3", " -4 ", ""], [2**63 - 1, 2, 1000, -4, None], None),
        (["1", "NA", "-", "n/a", "NaN"], [1, None, None, None, None], "4 weights taken as missing"),
        (["$1,200.00", "-$5.00", "$-1", "($2.50)", "$ -"], [1200, -5, -1, "-2.5", None], "missing"),
        (["1.200,50 €", "7€", "−3"], ["1200.5", 7, -3], "decimal comma"),
        (["1'234.5", "12,34,567", "1 000"], ["1234.5", 1234567, 1000], None),
        (["0.5", "0.0033333333333333335"], ["0.5", "0.003333333333333334"], "1 weight rounded"),
        (["1,200", "12.50", "2,500"], [1200, "12.5", 2500], "decimal point"),
        (["1,200", "1,5"], ["1.2", "1.5"], "decimal comma"),
        (["0,125", "1,250"], ["0.125", "1.25"], "decimal comma"),
        (["007", "000000000000000000000012", ".5"], [7, 12, "0.5"], None),
    ],
)
def test_numbers(inputs, weights, numbers, notice):
    found = [weight for _, weight in written(inputs, weights).listed("k", weight="n")]
    assert found == [None if number is None else Decimal(number) for number in numbers]
    assert not notice or inputs.said(notice)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (["1,234", "7"], "the weight '1,234' in t may have"),
        (["1.234", "7"], "the weight '1.234' in t may have"),
        (["1,5", "2.5"], "mix decimal marks"),
        (["1,200", "776", "2,500", "12,50"], "the weight '12,50' in t has a decimal comma, but"),
        (["1,200"] * 500 + ["12,50"] * 4, "'12,50'"),
        (["$5", "5 €"], "mix currencies: '$5' in t and '5 €'"),
        (["9223372036854775808"], "does not fit in 64 bits"),
        (["1e999"], "does not fit in 64 bits"),
        *(([text], "line 2: this row has a weight that is not") for text in ("0x10", "5%", "٣")),
        *(([text], "not a number") for text in ("--5", "$5€", "1,23,4", "$", "inf", "1\n2")),
    ],
)
def test_doubtful_weights_are_refused(inputs, weights, cause):
    assert cause in written(inputs, weights).refusal("k", weight="n")


def test_a_point_in_a_comma_separated_file_is_a_decimal_one(inputs):
    found = written(inputs, ["1.234", "2.345", "1.5"], ",").listed("k", weight="n")
    assert [str(weight.normalize()) for _, weight in found] == ["1.234", "2.345", "1.5"]


def test_a_late_proof_changes_the_weights_before_it(inputs):
    late = 'a,"9.007.199.254.740.993,25"\nb,"1,5e-2"\nc,\n'
    found = inputs.write(f"k,n\ne,1.000\n{FILLER}{late}").listed("k", weight="n")
    assert found[0] == ("e", 1000)
    assert dict(found[FILLER_ROWS + 1 :]) == {
        "a": Decimal("9007199254740993.25"),
        "b": Decimal("0.015"),
        "c": None,
    }
    assert (inputs.passes, inputs.schema.field("n").type.scale) == (2, 3)


def test_whole_weights_are_longs(inputs):
    written(inputs, ["2.00", "30.0"]).listed("k", weight="n")
    assert inputs.schema.field("n").type == pa.int64()


@pytest.mark.parametrize("seed", range(12))
def test_formatted_decimals_come_back_exactly(inputs, seed):
    rng = random.Random(seed)
    digits, mark = rng.choice([3, 8, 14, 18]), rng.choice(["point", "comma"])
    numbers = [
        Decimal(rng.randrange(-(10**digits), 10**digits) // 10 ** rng.randrange(digits))
        / 10 ** rng.randrange(digits)
        for _ in range(300)
    ]
    swap = str.maketrans(",.", ".," if mark == "comma" else ",.")
    texts = [format(number, rng.choice(["f", ",f", "+f"])).translate(swap) for number in numbers]
    assert [w for _, w in written(inputs, texts).listed("k", weight="n", decimal=mark)] == numbers


def test_an_exponent_of_zero_is_no_overflow(inputs):
    inputs.write("k,w\na,0e50\nb,2e18\nc,0e-50\n")
    assert inputs.listed("k", weight="w") == [("a", 0), ("b", 2 * 10**18), ("c", 0)]
