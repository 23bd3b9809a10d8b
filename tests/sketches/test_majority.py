import itertools

import sparksketch as ss


def test_a_majority_survives_every_order_and_split():
    for order in set(itertools.permutations("aaaabbc")):
        for cut in 0, 2, 5:
            votes = ss.Majority().update(order[:cut]), ss.Majority().update(order[cut:])
            assert (votes[0] + votes[1]).candidate == "a"


def test_a_majority_of_one_unit_of_weight_is_enough():
    assert ss.Majority().update(range(1, 5001)).add(0, 5001).candidate == 0


def test_a_tie_or_no_data_has_no_candidate():
    assert ss.Majority().update(["a", "b"]).candidate is None
    assert ss.Majority().candidate is None
