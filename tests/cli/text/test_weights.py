"""Weights as people write them."""

import random
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.cli.text.support import FILLER, FILLER_ROWS


def written(inputs, weights, delimiter=";"):
    return inputs.write(f"k{delimiter}n\n" + "".join(f'a{delimiter}"{w}"\n' for w in weights))


@pytest.mark.parametrize(
    ("weights", "numbers", "notice"),
    [
        (["9223372036854775807", "2.0", "1e3", " -4 ", ""], [2**63 - 1, 2, 1000, -4, None], None),
        (
            ["1", "NA", "-", "n/a", "NaN"],
            [1, None, None, None, None],
            "4 rows with 'n' taken as missing",
        ),
        (["$1,200.00", "-$5.00", "$-1", "($2.50)", "$ -"], [1200, -5, -1, "-2.5", None], "missing"),
        (["1.200,50 €", "7€", "−3"], ["1200.5", 7, -3], "decimal comma"),
        (["+ £1,100.00", "+ £2.50", "- £3", "£ +4"], [1100, "2.5", -3, 4], None),
        (["1'234.5", "12,34,567", "1 000"], ["1234.5", 1234567, 1000], None),
        (["0.5", "0.0033333333333333335"], ["0.5", "0.003333333333333334"], "rounded to 18 places"),
        (["1,200", "12.50", "2,500", "0.75"], [1200, "12.5", 2500, "0.75"], None),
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
        (["1,234", "7"], "--decimal point or --decimal comma"),
        (["1.234", "7"], "line 2: this row has a number whose decimal mark"),
        (["1,5", "2.5"], "--decimal"),
        (["1,200", "776", "2,500", "12,50"], "--decimal"),
        (["1,200"] * 500 + ["12,50"] * 4, "--decimal"),
        (["$5", "5 €"], "line 3: this row has another currency than $"),
        (["9223372036854775808"], "does not fit in 64 bits"),
        (["1e999"], "does not fit in 64 bits"),
        *(([text], "line 2: this row has no number") for text in ("0x10", "5%", "٣")),
        *(([text], "has no number") for text in ("--5", "$5€", "1,23,4", "$", "inf", "1\n2")),
    ],
)
def test_doubtful_weights_are_refused(inputs, weights, cause):
    assert cause in written(inputs, weights).refusal("k", weight="n")


def test_a_point_in_a_comma_separated_file_is_a_decimal_one(inputs):
    found = written(inputs, ["1.234", "2.345", "1.5"], ",").listed("k", weight="n")
    assert [str(weight.normalize()) for _, weight in found] == ["1.234", "2.345", "1.5"]


@pytest.mark.parametrize(
    ("first", "late", "cause"),
    [
        ("1.000", "0,5", "leave in doubt"),
        ("2.5", "0,5", "has no number with a decimal point"),
        ("2", "1.200", "leave in doubt"),
        ("$2", "2 €", "currency"),
    ],
)
def test_a_late_row_that_contradicts_the_head_is_a_stop(inputs, first, late, cause):
    inputs.write(f"k;n\ne;{first}\n{FILLER.replace(',', ';')}a;{late}\n")
    message = inputs.refusal("k", weight="n")
    assert cause in message
    assert message.startswith(f"t, line {2 if first == '1.000' else FILLER_ROWS + 3:,}: ")


@pytest.mark.parametrize("late", ["0.5", '"0,5"', "5e-1"])
def test_a_late_fraction_among_whole_weights_is_read_again(inputs, late):
    assert inputs.write(f"k,n\n{FILLER}a,{late}\n").listed("k", weight="n")[-1] == ("a", 0.5)
    assert inputs.passes == 2


def test_whole_weights_are_longs(inputs):
    written(inputs, ["2", "$30"]).listed("k", weight="n")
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
