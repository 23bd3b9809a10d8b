"""The base class of every sketch."""

from __future__ import annotations

import copy
import gc
import inspect
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Number
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from sparksketch.core import checks, files, format, remedies
from sparksketch.core.argument_types import Key, ManyKeys, ManyWeights, Weight
from sparksketch.core.batch import PIECE_ROWS, Batch, Hashed, HashKeys
from sparksketch.core.canonical import with_local_zone
from sparksketch.core.checks import MAX_COUNT
from sparksketch.core.codec import Reader, Scalar, Writer
from sparksketch.core.errors import (
    CorruptSketchError,
    IncompatibleSketchError,
    KeyTypeError,
    SketchError,
    WeightError,
)
from sparksketch.core.files import PathLike
from sparksketch.core.key_types import UNKNOWN, KeyType
from sparksketch.core.keys import Keys
from sparksketch.core.pending import PendingRows, check_like
from sparksketch.core.weights import Units, check_room, unscale

if TYPE_CHECKING:
    from typing_extensions import Self
else:
    Self = Any  # `typing` has it from Python 3.11

_KINDS: dict[str, type[Sketch]] = {}  # the latest class of each stored name
_NAMESAKES: dict[str, weakref.WeakSet[type[Sketch]]] = {}  # and all that are still alive
_STANDARD: dict[int, type[Sketch]] = {}  # the class that opens each of DataSketches' families
_FLUSHING = threading.RLock()


class _Definition:
    """Where a class was defined, which tells a namesake from a notebook's cell that ran again.

    To unpickle a class by value, cloudpickle makes an empty twin, which takes the class's name.
    This travels with the class, and takes the name back.
    """

    def __init__(self, cls: type[Sketch], kind: str, place: str) -> None:
        self._cls, self._kind, self.place = cls, kind, place
        _KINDS[kind] = cls
        _NAMESAKES.setdefault(kind, weakref.WeakSet()).add(cls)

    def __reduce__(self) -> tuple[object, ...]:
        return _Definition, (self._cls, self._kind, self.place)


class Sketch(ABC):
    """A small summary of a stream of weighted keys, which merges with others of its kind.

    Every sketch works without Spark. `a + b` and `sum(sketches)` merge into a new sketch, and
    `a == b` if their bytes are equal. The linear ones also subtract.

    This class handles key types, nulls, weights, overflow and the stored header. A subclass
    supplies `parameters`, `_absorb` and `_combine`; to be stored, `_write` and `_read` too.

    >>> monday = ss.CountMin().update(["a", "b"]).add("a", 5)
    >>> week = monday + ss.CountMin().update(["a", None])
    >>> week.total, week.nulls, week.key_type
    (8, 1, 'string')
    """

    signed: bool = False
    """Whether weights may be negative."""
    takes_floats: ClassVar[bool] = False
    """Whether fractional weights reach `_absorb` as floats, rather than as scaled integers."""
    sums_rows: ClassVar[bool] = False
    """Whether the rows of one key may be added up into one before `_absorb` sees them."""

    _kind: ClassVar[str]
    _definition: ClassVar[_Definition]
    _parameter_names: ClassVar[tuple[str, ...]] = ()  # one that is None is left out
    _merges_across: ClassVar[tuple[str, ...]] = ()  # parameters that `_combine` reconciles
    _standard_families: ClassVar[tuple[int, ...]] = ()  # those that `_from_standard` opens
    _hash_keys: HashKeys | None = None  # if it needs hashes of its own, and no keys
    _key_type: KeyType = UNKNOWN
    _total: Units = 0
    _scale: int = 0
    _nulls: int = 0
    _counter_bound: Units = 0  # no counter is further from zero than this
    _spark_schema: str | None = None  # of a key and its count, while all rows are of that schema
    _pending_adds: PendingRows | None = None  # whatever reads the state must `_flush` these first
    _buffers_rows: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        built_in = cls.__module__.startswith("sparksketch.")
        cls._kind = cls.__name__ if built_in else f"user.{cls.__name__}"
        cls._buffers_rows = built_in and cls.sums_rows  # a user's own methods would not flush
        cls._definition = _Definition(cls, cls._kind, f"{cls.__module__}.{cls.__qualname__}")
        _STANDARD.update(dict.fromkeys(vars(cls).get("_standard_families", ()), cls))

    # What a subclass supplies

    @property
    def parameters(self) -> dict[str, Scalar]:
        """The constructor's keyword arguments that make an empty sketch like this one."""
        values = {name: getattr(self, name) for name in self._parameter_names}
        return {name: value for name, value in values.items() if value is not None}

    @abstractmethod
    def _absorb(self, batch: Batch) -> None:
        """Add a batch, which is not empty and whose weights are checked and in our units."""

    @abstractmethod
    def _combine(self, other: Self) -> None:
        """Add a sketch with equal parameters and units, without changing or sharing its state."""

    def _write(self, out: Writer) -> None:
        raise SketchError(f"{type(self).__name__} cannot be stored: it defines no _write method")

    def _read(self, source: Reader) -> None:
        """Fill this empty sketch with what `_write` wrote. The total and key type are set."""
        raise CorruptSketchError(f"a {type(self).__name__} cannot be stored, so this is not one")

    @classmethod
    def _from_standard(cls, data: memoryview) -> Self:
        """From the bytes of Apache DataSketches."""
        raise NotImplementedError

    def _rescale(self, factor: int) -> None:
        """Multiply all that counts weight, because weights with more decimal places have come."""
        raise WeightError(f"{type(self).__name__} takes only whole weights")

    def _peak(self) -> int:
        """The largest magnitude of any counter. Needed only where it can exceed the total."""
        return 0

    def _for_partition(self, index: int) -> Self:
        """The empty sketch that a partition fills. A randomized one varies its draws by `index`."""
        return self.empty()

    def _merge_parameters(self) -> Mapping[str, Scalar | str]:
        """What must be equal for two sketches to merge, but for `_merges_across`."""
        return self.parameters

    def _largest_nbytes(self) -> int:
        """About how large this sketch can grow, which sets how many are merged at a time."""
        return self.nbytes

    @property
    def _piece_rows(self) -> int:
        """How many rows `_absorb` gets at most. One that goes over all its state wants as many."""
        return PIECE_ROWS

    # What every sketch offers

    @property
    def total(self) -> Any:
        """The summed weight of all rows whose key was not null."""
        self._flush()
        return self._amount(self._total)

    @property
    def nulls(self) -> int:
        """The number of rows skipped because their key was null."""
        self._flush()
        return self._nulls

    @property
    def key_type(self) -> str | None:
        """The type of the keys, such as "integer"; None until the first one comes."""
        return None if self._key_type == UNKNOWN else str(self._key_type)

    @property
    def nbytes(self) -> int:
        """The size of the state in memory. The stored form is usually smaller."""
        self._flush()
        return sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray))

    def update(self, keys: ManyKeys, weights: ManyWeights | None = None) -> Self:
        """Add a list or a NumPy, pandas or Arrow array of keys. An error changes nothing."""
        return self._feed(self._batch_of(keys, weights))

    def add(self, key: Key | None, weight: Weight | None = 1) -> Self:
        """Add one key. For many, `update` is quicker."""
        pending = self._pending_adds
        if pending is not None and pending.accept(key, weight):
            return self
        self.update([key], [weight])
        # A row of weight zero has not shown that its key's type is taken.
        has_weight = isinstance(weight, Number) and weight
        fits = check_like(key) if self._buffers_rows and has_weight else None
        if fits is not None:
            headroom = MAX_COUNT - self._counter_bound
            self._pending_adds = PendingRows(fits, 10**self._scale, headroom, self.signed)
        return self

    def merge(self, other: Sketch) -> Self:
        """Add another sketch's stream to this one. An error changes neither."""
        other = self._aligned(other)
        self._combine(other)
        self._count(other._key_type, other._total, other._nulls, other._counter_bound)
        return self

    def empty(self) -> Self:
        """A sketch with the same parameters that has seen nothing."""
        return type(self)(**self.parameters)

    def copy(self) -> Self:
        """An equal sketch that shares nothing with this one."""
        return copy.deepcopy(self)

    def to_bytes(self) -> bytes:
        """The stored form, which `from_bytes` opens in every later release."""
        _refuse_namesakes(self._kind)
        return self._as_bytes()

    def save(self, path: PathLike) -> None:
        """Replace the file, whole or not at all. A URI is written by the running Spark."""
        files.write_atomically(path, self.to_bytes())

    def __add__(self, other: Sketch) -> Self:
        return self.copy().merge(other) if isinstance(other, Sketch) else NotImplemented

    def __radd__(self, other: int) -> Self:
        """`sum` starts from 0."""
        return self.copy() if type(other) is int and other == 0 else NotImplemented

    def __copy__(self) -> Self:
        return self.copy()

    def __getstate__(self) -> dict[str, object]:
        self._flush()
        return vars(self) | {"_counter_bound": self._counter_bound}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if "_counter_bound" not in state:  # it was pickled before 1.2
            self._counter_bound = vars(self).pop("_reach", 0)

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (type(self),), self.__getstate__()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        is_same_class = self._definition.place == other._definition.place
        return is_same_class and self._as_bytes() == other._as_bytes()

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        seen = f"{self._key_type} keys, total {self.total:,}" if self.key_type else "empty"
        nulls = f", {self._nulls:,} nulls" if self.nulls else ""
        return f"<{type(self).__name__}({parameters}): {seen}{nulls}>"

    # Bookkeeping

    def _as_bytes(self) -> bytes:
        self._flush()
        header = format.Header(
            self._kind, self.parameters, self._key_type, self._total, self._scale, self._nulls
        )
        return format.pack(header, self._write)

    def _flush(self) -> None:
        if self._pending_adds is None:
            return
        with _FLUSHING:  # the rows stay in sight until they are in, so that other readers wait too
            pending = self._pending_adds
            if pending is None or pending.is_flushing:
                return
            batch = self._batch_of(pending.keys, np.array(pending.units, np.int64))
            batch.scale, pending.is_flushing = self._scale, True
            try:
                self._feed(batch)
            finally:
                del self._pending_adds

    def _batch_of(self, keys: ManyKeys | Hashed, weights: ManyWeights | None) -> Batch:
        floats, summed, hashed_by = self._batch_options
        return Batch.of(keys, weights, floats=floats, summed=summed, hashed_by=hashed_by)

    @property
    def _batch_options(self) -> tuple[bool, bool, HashKeys | None]:
        """Sketches with the same can share a batch."""
        return self.takes_floats, self.sums_rows, self._hash_keys

    def _feed(self, batch: Batch) -> Self:
        self._flush()
        self._check_key_type(batch.keys.type)
        if batch.has_negative and not self.signed:
            raise negative_weight(type(self).__name__)
        factor = self._make_room(batch.scale, batch.mass)
        if factor > 1 and len(batch):
            batch = Batch(batch.keys, batch.weights * factor, self._scale, batch.nulls)
        for piece in batch.pieces(self._piece_rows):
            self._absorb(piece)
            self._spark_schema = None
        key_type = batch.keys.type if len(batch) else UNKNOWN
        self._count(key_type, batch.total, batch.nulls, batch.mass)
        return self

    def _count(self, key_type: KeyType, total: Units, nulls: int, mass: Units) -> None:
        self._key_type = self._key_type.unify(key_type) or self._key_type
        self._total += total
        self._nulls += nulls
        self._counter_bound += mass

    def _make_room(self, scale: int, mass: Units) -> int:
        """Prepare for `mass` more units of 10^-scale; return what converts those into ours."""
        ours, theirs = 10 ** max(scale - self._scale, 0), 10 ** max(self._scale - scale, 0)
        if not isinstance(self._counter_bound + mass, float):
            if self._counter_bound * ours + mass * theirs > MAX_COUNT:
                self._tighten_bound()
            check_room(self._counter_bound * ours + mass * theirs)
        elif self._counter_bound + mass == float("inf"):
            raise WeightError("the total weight overflows a float")
        if ours > 1:
            self._rescale(ours if self._counter_bound else 1)
            self._total *= ours
            self._counter_bound *= ours
            self._scale = scale
        return theirs

    def _tighten_bound(self) -> None:
        """Weights that cancelled have left `_counter_bound` higher than any counter is."""
        self._counter_bound = max(abs(self._total), self._peak())

    def _aligned(self, other: Sketch) -> Self:
        """`other` in our units, once it is known that adding or subtracting it cannot fail."""
        same = self._check_compatible(other)
        if self._counter_bound + same._counter_bound > MAX_COUNT:
            same._tighten_bound()
        check_room(abs(self._nulls) + abs(same._nulls), "the number of nulls")
        self._make_room(same._scale, same._counter_bound)
        used = (part for part in (self, same) if part._spark_schema or part._key_type != UNKNOWN)
        schemas = {part._spark_schema for part in used}
        self._spark_schema = schemas.pop() if len(schemas) == 1 else None
        if same is self or same._scale < self._scale:
            same = same.copy()
            same._make_room(self._scale, 0)
        return same

    def _check_compatible(self, other: Sketch) -> Self:
        name = type(self).__name__
        if getattr(other, "_kind", None) != self._kind:
            raise IncompatibleSketchError(
                f"cannot combine sketches of different kinds: {name} and {type(other).__name__}"
            )
        if other._definition.place != self._definition.place:
            raise IncompatibleSketchError(
                "cannot combine sketches of different classes: "
                f"{self._definition.place} and {other._definition.place}"
            )
        self._flush()
        other._flush()
        common = self._key_type.unify(other._key_type)
        ours = {**self._merge_parameters(), "key type": common or self._key_type}
        theirs = {**other._merge_parameters(), "key type": common or other._key_type}
        for reconciled in self._merges_across:
            ours[reconciled] = theirs[reconciled] = "any"
        if ours != theirs:
            pairs = ((name, ours.get(name), theirs.get(name)) for name in ours | theirs)
            differing = (f"{name} ({a} and {b})" for name, a, b in pairs if a != b)
            raise IncompatibleSketchError(
                f"cannot combine {name} sketches that differ in {' and in '.join(differing)}"
            )
        return cast(Self, other)

    def _check_key_type(self, key_type: KeyType) -> None:
        if self._key_type.unify(key_type) is None:
            raise KeyTypeError(
                f"this {type(self).__name__} has the key type {self._key_type}, not {key_type}"
            )

    def _query(self, keys: ManyKeys) -> Keys:
        """Canonical keys to look up, which must be of our type."""
        self._flush()
        if isinstance(keys, list | tuple) and "timestamp" in str(self._key_type):
            keys = [with_local_zone(key, self._key_type) for key in keys]
        queried = Keys.of(keys)
        self._check_key_type(queried.type)
        return queried

    def _amount(self, units: Units) -> Any:
        """A count in our units as the user's number: an int, or a Decimal for decimal weights."""
        return unscale(units, self._scale)


def _unpickled(cls: type[Sketch]) -> Sketch:
    return cls.__new__(cls)


def _refuse_namesakes(kind: str) -> None:
    """Stored bytes give only the name of their class, so that the class is free to move."""

    def places() -> set[str]:
        return {cls._definition.place for cls in _NAMESAKES[kind] if not inspect.isabstract(cls)}

    if len(_NAMESAKES[kind]) == 1 or len(places()) <= 1:
        return
    gc.collect()  # a class that nothing uses lingers, since it refers to itself
    rivals = places()
    if len(rivals) > 1:
        raise SketchError(
            f"the classes {' and '.join(sorted(rivals))} have one name, so their stored sketches "
            "cannot be told apart",
            "rename one of them",
        )


def negative_weight(refuser: str) -> WeightError:
    return WeightError(f"{refuser} cannot take a negative weight", remedies.SIGNED_SKETCHES)


def bytes_view(data: bytes | bytearray | memoryview) -> memoryview:
    try:
        view = memoryview(data)
    except TypeError:
        raise CorruptSketchError(f"a stored sketch is bytes, not {type(data).__name__}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(bytes(view))


def from_bytes(data: bytes | bytearray | memoryview) -> Sketch:
    """The sketch that `to_bytes` gave these bytes for. Nothing in them is ever executed.

    It also opens what Spark and Apache DataSketches write: an HLL, a Theta, or frequent strings.

    >>> ss.from_bytes(ss.HyperLogLog().update("to be or not".split()).to_bytes()).total
    4
    """
    view = bytes_view(data)
    if family := format.standard_family(view):
        if family not in _STANDARD:
            raise CorruptSketchError(
                f"this is a sketch of DataSketches' family {family}, which is not an HLL, a Theta "
                "or frequent items"
            )
        return _STANDARD[family]._from_standard(view)
    header, source = format.unpack(view)
    if header.kind not in _KINDS:
        raise CorruptSketchError(
            f"the sketch is of an unknown kind, {header.kind!r}",
            "upgrade sparksketch, or import the class if it is your own",
        )
    _refuse_namesakes(header.kind)
    try:
        sketch = _KINDS[header.kind](**header.parameters)
    except (SketchError, TypeError) as error:
        raise CorruptSketchError(f"the sketch is malformed: {error}") from None
    source.require(sketch.parameters == header.parameters, "it lacks a parameter")
    source.require(isinstance(header.total, int) or sketch.takes_floats, "its total is a float")
    source.require(sketch.signed or min(header.total, header.nulls) >= 0, "a count is negative")
    source.require(header.total == 0 or header.key_type != UNKNOWN, "it has weight but no keys")
    sketch._key_type, sketch._total = header.key_type, header.total
    sketch._scale, sketch._nulls = header.scale, header.nulls
    sketch._read(source)
    source.require(source.finished, "bytes follow its payload")
    sketch._tighten_bound()
    return sketch


def load(path: PathLike) -> Sketch:
    """The sketch that `save` wrote. A URI is read by the running Spark.

    >>> import tempfile
    >>> path = f"{tempfile.mkdtemp()}/words.sketch"
    >>> ss.CountMin().add("to", 2).save(path)
    >>> words = ss.load(path)
    >>> assert isinstance(words, ss.CountMin)  # which also tells a type checker
    >>> words.estimate("to").value
    2
    """
    try:
        return from_bytes(files.read(path, checks.MAX_STORED_BYTES, format.begins_a_sketch))
    except (CorruptSketchError, IncompatibleSketchError) as error:
        raise type(error)(f"{path}: {error.cause}", error.remedy) from None
