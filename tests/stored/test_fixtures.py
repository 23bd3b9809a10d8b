"""Stored sketches keep opening, with the same values and the same hash functions."""

import json
import pickle
from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from sparksketch.core.format import VERSION
from tests.catalog import CATALOG
from tests.stored import pickles, standard
from tests.stored.fixtures import FOLDER, SKETCHES, answers, recipes

RECIPES = recipes()


def values_in(said):
    """Without their bounds, which a later release may mend."""
    return said | {
        "estimate": said.get("estimate", [])[:1],
        "estimates": [value for value, _, _ in said.get("estimates", [])],
        "heavy": [(key, count) for key, count, _, _ in said.get("heavy", [])],
    }


def test_every_kind_and_version_has_fixtures():
    assert {type(make()) for make in SKETCHES.values()} == {type(e.empty()) for e in CATALOG}
    assert {folder.name for folder in FOLDER.glob("v*")} == {f"v{n + 1}" for n in range(VERSION)}
    assert pickles.FILE.exists()


@pytest.mark.parametrize("file", sorted(FOLDER.glob("v*/*.sketch")), ids=lambda file: file.stem)
def test_a_stored_sketch_gives_its_recorded_values(file):
    recorded = json.loads((file.parent / "answers.json").read_text())[file.stem]
    assert values_in(answers(ss.load(file), RECIPES[file.stem][1])) == values_in(recorded)


@pytest.mark.parametrize("name", RECIPES)
def test_todays_code_writes_the_stored_bytes(name):
    make, keys, weights = RECIPES[name]
    stored = (FOLDER / f"v{VERSION}" / f"{name}.sketch").read_bytes()
    assert make().update(keys, weights).to_bytes() == stored == ss.from_bytes(stored).to_bytes()


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.pickle")), ids=lambda file: file.stem)
def test_a_sketch_that_a_release_pickled_goes_on_as_the_stored_one(file):
    """A pickle holds private attributes by name. A finer weight needs all of them, to rescale."""
    data = file.read_bytes()
    if b"numpy._core" in data and np.__version__ < "1.26":
        pytest.skip("this NumPy cannot open the arrays that NumPy 2 has pickled")
    pickled, of_standard = pickle.loads(data), pickles.standard_sketches()
    assert {name.partition(".")[0] for name in pickled} >= SKETCHES.keys()
    for name, sketch in pickled.items():
        kind, keys, *_ = name.split(".")
        if kind in standard.CLASSES:
            stored, key = of_standard[name], "new" if keys == "strings" else 7
            assert (sketch.total, sketch.lg_k) == (stored.total, stored.lg_k)
        else:
            stored, key = ss.load(FOLDER / "v1" / f"{name}.sketch"), RECIPES[name][1][0]
        assert sketch == stored
        assert sketch.add(key, Decimal("0.001")) == stored.add(key, Decimal("0.001")), name


@pytest.mark.parametrize("keys", [[], [1, 2]])
def test_a_users_own_attribute_is_not_taken_for_an_earlier_releases(keys):
    sketch = ss.CountMin().update(keys)
    sketch._reach = "theirs"
    unpickled = pickle.loads(pickle.dumps(sketch))
    assert unpickled._reach == "theirs"
    assert unpickled.add(1, Decimal("0.5")) == sketch.add(1, Decimal("0.5"))


@pytest.mark.parametrize("file", sorted(standard.FOLDER.glob("*.sketch")), ids=lambda f: f.stem)
def test_standard_bytes_keep_their_value_and_their_keys(file):
    kind, keys, writer = file.stem.split(".", 2)
    sketch, recorded = ss.load(file), json.loads((file.parent / "values.json").read_text())
    assert standard.value_of(sketch) == recorded[file.stem]
    if writer == "ours":
        assert standard.ours()[file.stem] == file.read_bytes()
    else:
        today = standard.CLASSES[kind](standard.LG_K).update(standard.KEYS[keys])
        assert today + sketch == today
