"""Random tables, cut at random into ranges and blocks, give what `csv` and `json` give."""

import csv
import gzip
import io
import json
import random
from decimal import Decimal

import pytest

from sparksketch.cli.text import ranges
from sparksketch.core.errors import InputError

ENCODINGS = {
    "utf-8": "é😀",
    "utf-8-sig": "é",
    "utf-16": "上\u0d0a",
    "cp1251": "ж",
    "shift_jis": "表",
}
ROUNDS = 25


@pytest.fixture(params=[0, 1, *(pytest.param(n, marks=pytest.mark.thorough) for n in range(2, 8))])
def rng(request, monkeypatch):
    """Blocks are small, so that a small table has many, and pyarrow is sure of some."""
    rng = random.Random(request.param)
    monkeypatch.setattr(ranges, "FIRST_BLOCK_BYTES", small := rng.choice([8, 64, 512]))
    monkeypatch.setattr(ranges, "BLOCK_BYTES", small * 8)
    return rng


def save(inputs, rng, text, encoding):
    data = text.encode(encoding)
    inputs.write(gzip.compress(data) if rng.random() < 0.1 else data)
    return {"encoding": encoding.removesuffix("-sig"), "cuts": rng.randrange(12)}


def random_csv(rng, letters):
    delimiter, ending = rng.choice(",;\t|"), rng.choice(["\n", "\r\n", "\r"])
    odd = rng.sample([delimiter, '"', "\n", "\r\n", "\r", " ", "\\", "\t"], rng.randrange(5))
    alphabet = [*"abc01", *letters, *odd]
    names = list("kmnp"[: rng.randint(1, 4)])
    table = [
        ["".join(rng.choices(alphabet, k=rng.randrange(6))) for _ in names]
        for _ in range(rng.randrange(1, 80))
    ]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    lines = []
    for row in [names, *table]:
        if "".join(row).strip(" \t"):  # the others are no rows
            # Before Python 3.13 only the line breaks of the terminator are quoted.
            csv.writer(out := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
            lines.append(out.getvalue()[:-2])
    return ending.join(lines) + ending * rng.randrange(2), delimiter, names


def by_csv(text, delimiter):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True))


def ours(inputs, keys, delimiter, **flags):
    flags |= {"delimiter": delimiter, "header": True, "trim": False, "quotes": "doubled"}
    flags |= {"header_rows": 1}
    return [[cell or "" for cell in row] for row in inputs.listed(*keys, keys[0], **flags)]


def test_csv(inputs, rng):
    for _ in range(ROUNDS):
        encoding = rng.choice(list(ENCODINGS))
        text, delimiter, names = random_csv(rng, ENCODINGS[encoding])
        keys = rng.sample(names, rng.randint(1, len(names)))
        picked = [names.index(key) for key in (*keys, keys[0])]
        expected = [[row[i] for i in picked] for row in by_csv(text, delimiter)[1:]]
        assert ours(inputs, keys, delimiter, **save(inputs, rng, text, encoding)) == expected, text


@pytest.mark.parametrize("seed", range(3))
def test_a_cut_at_every_offset(inputs, seed):
    """Of tables that `csv` and `json` write, with the layout left to the head."""
    rng = random.Random(seed)
    cells = ["a", "b c", 'say "hi"', "x,y;z|w", "one\ntwo", "p\r\nq,r\n", "é\\", ""]
    rows = [[f"k{n}", *rng.choices(cells, k=2)] for n in range(5)]
    dialect = {
        "delimiter": rng.choice(",;|"),
        "lineterminator": "\r\n",
        "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    }
    csv.writer(out := io.StringIO(), **dialect).writerows([["k", "m", "n"], *rows])
    lines = (json.dumps(dict(zip("kmn", row, strict=True)), ensure_ascii=seed % 2) for row in rows)
    for format, text in (("csv", out.getvalue()), ("json", "\n".join(lines))):
        table = inputs.write(text).table(*"kmn", format=format)
        for offset in range(len(text.encode())):
            table.sources[0].is_divisible = True
            found = [[cell or "" for cell in row] for row in inputs.read(table, [offset])]
            assert found == rows, (text, offset)


def damaged(rng, text, pieces, start=0):
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(min(start, len(text)), len(text))
        text = text[:at] + rng.choice(["", *pieces]) + text[at + rng.randrange(2) :]
    return text


def test_damaged_csv_gives_the_right_rows_or_an_error(inputs, rng):
    outcomes = set()
    for _ in range(ROUNDS):
        text, delimiter, names = random_csv(rng, "é")
        text = text.replace(" ", "_")  # csv does not take spaces around quotes
        text = damaged(rng, text, ['"', '""', delimiter, "\n", "\r"], 18)
        try:
            rows = [row for row in by_csv(text, delimiter)[1:] if "".join(row).strip("\t")]
            is_table = all(len(row) == len(names) for row in rows)
        except csv.Error:
            is_table = False
        try:
            found = ours(inputs, names, delimiter, **save(inputs, rng, text, "utf-8"))
        except InputError:
            found = None
        if is_table and found is not None:
            assert [row[:-1] for row in found if "".join(row).strip("\t")] == rows, text
        elif found is not None:  # only for delimiters at the end of every row
            assert all(not "".join(row[len(names) :]) for row in by_csv(text, delimiter)), text
        outcomes.add((is_table, found is not None))
    assert {(True, True), (False, False)} <= outcomes


def test_what_is_skipped_does_not_depend_on_ranges_or_on_the_parser(inputs, rng, monkeypatch):
    for _ in range(ROUNDS):
        text, delimiter, names = random_csv(rng, "é")
        pieces = ['"', '\\"', delimiter, "\n", "\r", " ", "\0", "\ufeff", "\x1a", "\udcff"]
        text = "\n".join([delimiter.join(names), "a" + delimiter * (len(names) - 1), text])
        inputs.write(damaged(rng, text, pieces, 14).encode(errors="surrogateescape"))
        flags = {
            "delimiter": delimiter,
            "skip_lines": 0,
            "header_rows": 1,
            "skip_bad_rows": True,
            "encoding": "utf-8",
        }
        flags |= {
            "quotes": rng.choice(["doubled", "backslash", "none"]),
            "trim": rng.random() < 0.3,
        }
        keys = rng.sample(names, rng.randint(1, len(names)))

        def read(cuts):
            try:
                return inputs.listed(*keys, cuts=cuts, **flags)  # noqa: B023
            except InputError as error:
                return str(error)

        in_ranges = read(rng.randrange(12))
        with monkeypatch.context() as patch:
            patch.setattr(ranges.RangeReader, "_quickly", lambda *_: None)
            patch.setattr(ranges, "FIRST_BLOCK_BYTES", 1 << 20)
            patch.setattr(ranges, "BLOCK_BYTES", 1 << 20)
            assert in_ranges == read(0), text


def random_json(rng, letters):
    makers = [
        lambda: "".join(rng.choices(f'a"\\\n}}{{,{letters}', k=rng.randrange(5))),
        lambda: rng.randrange(-(2**63), 2**63) >> rng.randrange(64),
        lambda: rng.randrange(999) / 8,
        lambda: rng.random() < 0.5,
        lambda: [1, {"k": "x"}],
    ]
    key, is_ascii = rng.choice(makers[:4]), rng.random() < 0.5
    records = [
        {
            "x": rng.choice(makers)(),
            "u": {"k": key()},
            "w": rng.randrange(10**5) / 10 ** rng.randrange(3),
        }
        for _ in range(rng.randrange(2, 60))
    ]
    for record in rng.sample(records[1:], len(records) // 9):
        record.pop(rng.choice("uw"))
    return [json.dumps(record, ensure_ascii=is_ascii) for record in records]


def by_json(lines):
    keys = [json.loads(line).get("u", {}).get("k") for line in lines]
    weights = [json.loads(line, parse_float=Decimal).get("w") for line in lines]
    return list(zip(keys, weights, strict=True))


def test_json(inputs, rng):
    for _ in range(ROUNDS):
        encoding = rng.choice(list(ENCODINGS))
        lines = random_json(rng, ENCODINGS[encoding])
        text = rng.choice(["\n", "\n", "\r\n", "\n\n", "\r", "", ",", ",\n"]).join(lines)
        text = f"[{text}]" if text[len(lines[0])] == "," else text
        flags = save(inputs, rng, text, encoding)
        assert inputs.listed("u.k", weight="w", format="json", **flags) == by_json(lines), text


def test_damaged_json_lines_are_those_that_json_refuses(inputs, rng):
    def is_object(line):
        try:
            return isinstance(json.loads(line), dict)
        except ValueError:
            return False

    for _ in range(ROUNDS):
        lines = [f'{{"k": "{n}", "x": [{{}}, -1.5e1, "\\n", null]}}' for n in range(40)]
        text = damaged(rng, "\n".join(lines), '{}[]",:\n\t\\0e', 2 * len(lines[0]))
        flags = save(inputs, rng, text, "utf-8")
        expected = [json.loads(line).get("k") for line in text.split("\n") if is_object(line)]
        assert inputs.listed("k", format="json", skip_bad_rows=True, **flags) == expected, text


def test_text(inputs, rng):
    for _ in range(ROUNDS):
        encoding = rng.choice(list(ENCODINGS))
        text = "ab" + "".join(
            rng.choices(f"abc \t\r\n\n{ENCODINGS[encoding]}", k=rng.randrange(400))
        )
        flags = {"format": "text", **save(inputs, rng, text, encoding)}
        assert inputs.listed("line", **flags) == [line or None for line in text.splitlines()]
        assert inputs.listed("token", tokens=True, **flags) == text.split()
