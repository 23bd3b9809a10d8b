"""JSON as programs write it."""

import json
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest

from sparksketch.cli.text.json_rows import Json
from tests.cli.text.support import FILLER_KEY, FILLER_ROWS

SEVENS = f'{{"k": 7, "pad": "{FILLER_KEY}"}}\n' * FILLER_ROWS


def test_lines_arrays_and_indented_objects_agree(inputs):
    records = [{"k": 2**53 + 1, "u": {"name": "é, }"}}, {"u": 5, "k": 7}, {"k": None}]
    inputs.write("\ufeff" + "\r\n\r\n".join(map(json.dumps, records)), "a").write(" [ ] ", "none")
    inputs.write(json.dumps(records, ensure_ascii=False).encode("utf-16"), "b")
    inputs.write("".join(json.dumps(record, indent=2) for record in records), "c")
    expected = {(2**53 + 1, "é, }"): 3, (7, None): 3, (None, None): 3}
    assert inputs.rows("K", "u.name", format="json") == expected


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records"])
@pytest.mark.parametrize("rows", [3, 30_000])
def test_every_way_of_pandas(inputs, orient, rows):
    frame = pd.DataFrame({"k": ["a", "b", "a"] * (rows // 3), "w": [1, 2.5, None] * (rows // 3)})
    found = inputs.write(frame.to_json(orient=orient)).rows("k", weight="w", format="json")
    assert found == dict.fromkeys([("a", 1), ("b", Decimal("2.5")), ("a", None)], rows // 3)


@pytest.mark.parametrize(
    ("text", "keys", "rows"),
    [
        ('{"k":"a"}\n{"k":NaN}\n{"k":NaN}\n', ["k"], ["a", None, None]),
        ('{"k":1.5}\n{"k":NaN}\n{"k":-Infinity}\n', ["k"], [1.5, None, float("-inf")]),
        ('{"data":[{"k":"a"},{"k":"b"}]}', ["data.k"], ["a", "b"]),
        ('{"data": [\n{"k":"a"},\n{"k":"b"}\n]}', ["k"], ["a", "b"]),
        (
            '{"p":1,"r":{"d":[{"k":1},{"k":2}]}}\n{"p":2,"r":{"d":[]}}',
            ["p", "r.d.k"],
            [(1, 1), (1, 2)],
        ),
        ('{"k":["a","b"],"n":[1,2]}', ["k"], ["a", "b"]),
        ('{"k":{"0":"a","1":"b"}}', ["k"], ["a", "b"]),
        ('{"k":{"id":1}}', ["k"], ['{"id":1}']),
        ('{"k":{"id":1},"m":{"id":2}}', ["k.id"], [1]),
        ('{"k":[1, 2.50]}\n{"k":{"é": null}}', ["k"], ["[1,2.5]", '{"é":null}']),
        ('{"a.b":1}\n{"a":{"b":2}}\n{"a":3}', ["a.b"], [1, 2, None]),
        ('{"a":{"b":2}}\n{"a":null}', ["a", "a.b"], [('{"b":2}', 2), (None, None)]),
        ('{"k":1,"k":2}\n{"k":3}', ["k"], [2, 3]),
        ('{"k":"\\udc00"}\n{"k":"\\ud83d\\ude00"}', ["k"], ["\\udc00", "😀"]),
        ('{"k":0.5}\n{"k":9007199254740993}', ["k"], ["0.5", "9007199254740993"]),
        ('{"k":1}\n{"k":9223372036854775808}', ["k"], ["1", "9223372036854775808"]),
        ('{"k":true}\n{"k":false}', ["k"], [True, False]),
    ],
)
def test_keys(inputs, text, keys, rows):
    found = inputs.write(text).listed(*keys, format="json")
    assert repr(found) == repr(rows)


def test_fields_and_types_that_appear_late(inputs):
    late = '{"k": "007", "n": 1234567890123456.789}\n{"k": true, "n": "2"}\n'
    message = inputs.write(SEVENS + late).refusal("k", format="json", skip_bad_rows=True)
    assert message.startswith(f"t, line {FILLER_ROWS + 1:,}: ")
    assert "--type k=text" in message
    assert inputs.rows("k", weight="n", format="json", type=[("k", "text")]) == {
        ("7", None): FILLER_ROWS,
        ("007", Decimal("1234567890123456.789")): 1,
        ("true", 2): 1,
    }


def test_a_late_fraction_makes_every_key_a_float(inputs):
    inputs.write(SEVENS + '{"k": 0.5}')
    assert inputs.rows("k", format="json") == {7: FILLER_ROWS, 0.5: 1}
    assert (inputs.passes, inputs.schema.types) == (2, [pa.float64()])


def test_a_field_that_no_head_shows_is_text_unless_a_flag_gives_its_type(inputs):
    assert inputs.write(SEVENS + '{"z": "x"}\n').rows("z", format="json")["x"] == 1
    assert "--type z=" in inputs.write(SEVENS + '{"z": 1}\n').refusal("z", format="json")
    for kind, key in (("text", "1"), ("bigint", 1), ("double", 1.0)):
        assert repr(inputs.listed("z", format="json", type=[("z", kind)])[-1]) == repr(key)


def test_the_heads_of_all_files_decide_a_type(inputs):
    inputs.write(SEVENS, "a").write('{"k": "x"}', "b")
    assert inputs.rows("k", format="json") == {"7": FILLER_ROWS, "x": 1}


@pytest.mark.parametrize("weight", ["3", "-19.99", '"1.5"', "15e-1"])
def test_ordinary_lines_need_no_python(inputs, monkeypatch, weight):
    inputs.write(f'{{"u": {{"k": "é"}}, "n": {weight}, "x": [{{}}]}}\r\n' * 5000)
    monkeypatch.setattr(Json, "columns", None)
    found = inputs.rows("u.k", weight="n", format="json")
    assert found == {("é", Decimal(weight.strip('"'))): 5000}


@pytest.mark.parametrize(
    "weight", ["1e400", "1e39", "1e-400", "1e13", "0.1234567", "1" * 40, "-0.0", "1e0005", "true"]
)
def test_no_weight_is_altered_by_the_type_that_is_tried_for_it(inputs, weight):
    inputs.write(f'{{"k": 1, "n": 0.5}}\n{{"k": 2, "n": {weight}}}\n')
    found = dict(inputs.listed("k", weight="n", format="json", skip_bad_rows=True, cuts=0))
    is_usable = weight != "true" and Decimal(weight) < 2**63
    assert found.get(2) == (Decimal(weight).quantize(Decimal("1e-9")) if is_usable else None)


def test_bad_lines_are_skipped_and_counted(inputs):
    bad = ['{"k": 1', '[{"k": 1}]', "null", '{"k": 1} x', '{"k": 1, "z": tru}', '{"k": 1}}']
    inputs.write("\n".join([*bad, '{"k": 1.0}', '{"k": 1}']))
    assert inputs.rows("k", format="json", skip_bad_rows=True) == {1.0: 2}
    assert inputs.said("skipped 6 bad rows")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"k": 1}\n{"k": 2}{"k": 3}\n', "line 2: this row is not one valid JSON object"),
        ('{"k": 1}\n{"k":\n{}}\n{"k": 2}{"k": 3}\n', "line 2: this row is not one valid"),
        (b'{"k": 1}\n{"k": 1, "z": "\xff"}\n', "line 2: '{"),
        ('[{"k": 1},\n{"k": 2', "line 2: it is not valid JSON at: '{\"k\": 2'"),
        ('[{"k": 1} {"k": 2}]', "is not valid JSON at: '{\"k\": 2}]'"),
        ('[{"k": 1},]', "is not valid JSON at: ']'"),
        ('[{"k": 1}', "lacks its ']'"),
        ('{"a": {"b": 1}}\n{"kk": 1}', "its columns are 'a', 'kk', 'a.b'; did you mean 'kk'?"),
        (SEVENS.replace('"k"', '"z"'), "no column 'k'"),
    ],
    ids=range(9),
)
def test_unusable_json_is_refused(inputs, text, cause):
    assert cause in inputs.write(text).refusal("k", format="json")


@pytest.mark.parametrize(
    ("key", "early", "late"),
    [
        ("items.sku", {"items": []}, {"items": [{"sku": "y"}]}),
        ("err", {}, {"Err": "y"}),
        ("a.b.c", {}, {"a": {"b.c": "y"}}),
    ],
)
@pytest.mark.parametrize("name", ["0", "2"])
def test_a_field_that_only_another_head_shows_is_found(inputs, key, early, late, name):
    inputs.write(f"{json.dumps(late)}\n" * 2, "1")
    inputs.write(f"{json.dumps(early)}\n" * 300 + f"{json.dumps(late)}\n" * 5, name)
    assert inputs.rows(key, format="json")["y"] == 7
