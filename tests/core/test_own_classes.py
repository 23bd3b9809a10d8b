"""A user's sketch classes: of one name, defined again, and sent by value."""

import pickle

import pytest
from pyspark import cloudpickle

import sparksketch as ss

SOURCE = """
class {name}(ss.{base}):
    weight = {start}

    def _absorb(self, batch):
        self.weight = {pick}(self.weight, *batch.weights.tolist())

    def _combine(self, other):
        self.weight = {pick}(self.weight, other.weight)

    def _write(self, out):
        out.integer(self.weight)

    def _read(self, source):
        self.weight = source.integer()
"""


@pytest.fixture
def define(request):
    """Runs the definition of a class, named after the test, as a module or a cell would."""

    def run(module, pick="max", base="Sketch"):
        name, scope = request.node.originalname, {"__name__": module, "ss": ss}
        exec(SOURCE.format(name=name, base=base, pick=pick, start=99 * (pick == "min")), scope)
        return scope[name]

    return run


def test_namesakes_work_apart_and_are_never_taken_for_each_other(define):
    heaviest = define("sales", "max")().update([1, 2], [3, 8])
    stored = heaviest.to_bytes()
    lightest = define("stock", "min")().update([1, 2], [3, 8])
    assert ((heaviest + heaviest).weight, (lightest + lightest).weight) == (8, 3)
    assert heaviest == pickle.loads(cloudpickle.dumps(heaviest))
    assert type(heaviest)().update([1], [3]) != type(lightest)().update([1], [3])

    both = r"sales\.test_namesakes\w+ and stock\.test_namesakes"
    with pytest.raises(ss.IncompatibleSketchError, match=both):
        heaviest.merge(lightest)
    for use in (heaviest.to_bytes, lightest.to_bytes, lambda: ss.from_bytes(stored)):
        with pytest.raises(ss.SketchError, match=f"{both}.*rename"):
            use()


def test_a_cell_may_be_run_again(define):
    old = define("__main__")().update([1], [3])
    again = define("__main__")
    opened = ss.from_bytes(old.to_bytes())
    assert (type(opened), opened) == (again, old)
    assert again().update([1], [8]).merge(old).weight == 8


def test_a_class_may_move_to_a_module(define):
    stored = define("__main__")().update([1], [3]).to_bytes()
    assert b"user.test_a_class_may_move_to_a_module" in stored
    moved = define("sales")
    assert type(ss.from_bytes(stored)) is moved


@pytest.mark.parametrize("base", ["Sketch", "CountMin"])
def test_a_class_that_comes_by_value_is_no_rival_of_itself(define, base):
    own = define("__main__", base=base)
    stored = own().update([1], [3]).to_bytes()
    for sent in (own, own()):
        pickle.loads(cloudpickle.dumps(sent))
        assert type(ss.from_bytes(stored)) is own


def test_a_class_may_have_the_name_of_one_of_ours():
    class CountMin(ss.CountMin):
        pass

    for cls in (CountMin, ss.CountMin):
        assert type(ss.from_bytes(cls(0.1).to_bytes())) is cls


@pytest.mark.parametrize("base", [ss.MisraGries, ss.CountMin, ss.datasketches.Hll])
def test_a_subclass_that_fixes_its_bases_parameters_merges(base):
    class Fixed(base):
        def __init__(self):
            super().__init__()

        @property
        def parameters(self):
            return {}

    assert (Fixed().add(1) + Fixed().add(2)).total == 2
