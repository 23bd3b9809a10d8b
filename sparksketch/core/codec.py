"""Write and read the pieces that stored sketches are made of. Everything is little-endian."""

from __future__ import annotations

import struct

import numpy as np

from sparksketch.core.errors import CorruptSketchError
from sparksketch.core.key_types import KINDS, MAX_NESTING, KeyType
from sparksketch.core.keys import NO_KEYS, Keys
from sparksketch.kernels.buffers import binary_array, byte_views, fixed_view, int64_array

Scalar = bool | int | float

_FALSE, _TRUE, _INTEGER, _FLOAT = range(4)
_DENSE, _SPARSE = range(2)
_WIDTHS = (1, 2, 4, 8)


class Writer:
    """Collects a sketch's payload. `Reader` has the same methods, to call in the same order."""

    def __init__(self) -> None:
        self.data = bytearray()

    def count(self, value: int) -> None:
        """An integer in 0..2^64 - 1, seven bits to a byte."""
        while value > 0x7F:
            self.data.append(value & 0x7F | 0x80)
            value >>= 7
        self.data.append(value)

    def integer(self, value: int) -> None:
        """A signed 64-bit integer, zigzagged so that small ones are short."""
        self.count(value << 1 if value >= 0 else ~(value << 1))

    def scalar(self, value: Scalar) -> None:
        """A bool, an integer or a float, tagged with which it is."""
        if isinstance(value, bool):
            self.count(_TRUE if value else _FALSE)
        elif isinstance(value, int):
            self.count(_INTEGER)
            self.integer(value)
        else:
            self.count(_FLOAT)
            self.data += struct.pack("<d", value)

    def blob(self, value: bytes) -> None:
        self.count(len(value))
        self.data += value

    def text(self, value: str) -> None:
        self.blob(value.encode())

    def integers(self, values: np.ndarray) -> None:
        """Signed integers, all in the narrowest of 1, 2, 4 and 8 bytes that holds each."""
        reach = max(int(values.max()), ~int(values.min())) if len(values) else 0
        width = next(width for width in _WIDTHS if reach < 1 << (8 * width - 1))
        self.count(width)
        self.blob(values.astype(f"<i{width}").tobytes())

    def floats(self, values: np.ndarray) -> None:
        self.blob(values.astype("<f8").tobytes())

    def table(self, cells: np.ndarray) -> None:
        """Signed integers whose shape the parameters fix; sparse while 7 in 8 are zero."""
        cells = cells.ravel()
        filled = np.flatnonzero(cells != 0)
        self.count(len(cells))
        if len(filled) * 8 <= len(cells):
            self.count(_SPARSE)
            self.integers(filled)
            self.integers(cells[filled])
        else:
            self.count(_DENSE)
            self.integers(cells)

    def key_type(self, key_type: KeyType) -> None:
        self.count(KINDS.index(key_type.kind))
        if key_type.kind == "struct":
            self.count(len(key_type.children))
        for child in key_type.children:
            self.key_type(child)

    def keys(self, keys: Keys) -> None:
        """The keys alone: their type is the sketch's."""
        if not len(keys) or keys.type.is_word:
            self.integers(fixed_view(keys.values, np.int64))
            return
        offsets, data = byte_views(keys.values)
        self.integers(np.diff(offsets))
        self.blob(data[offsets[0] : offsets[-1]].tobytes())


class Reader:
    """Reads what `Writer` wrote, checking each size before it allocates anything."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = memoryview(data)
        self._at = 0

    @property
    def finished(self) -> bool:
        return self._at == len(self._data)

    @staticmethod
    def require(condition: object, otherwise: str) -> None:
        """Raise `CorruptSketchError` unless something that holds for every sketch holds."""
        if not condition:
            raise CorruptSketchError(f"the sketch is malformed: {otherwise}")

    def count(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        self.require(byte < 0x80 and value < 2**64, "a number is longer than 64 bits")
        return value

    def integer(self) -> int:
        value = self.count()
        return ~(value >> 1) if value & 1 else value >> 1

    def scalar(self) -> Scalar:
        tag = self.count()
        self.require(tag <= _FLOAT, "a value has an unknown tag")
        if tag == _FLOAT:
            return float(struct.unpack("<d", self._take(8))[0])
        return self.integer() if tag == _INTEGER else tag == _TRUE

    def blob(self) -> bytes:
        return bytes(self._take(self.count()))

    def text(self) -> str:
        return self.blob().decode(errors="replace")

    def integers(self) -> np.ndarray:
        width = self.count()
        self.require(width in _WIDTHS, "an array has an unknown width")
        return self._array(np.dtype(f"<i{width}")).astype(np.int64)

    def floats(self) -> np.ndarray:
        return self._array(np.dtype("<f8")).astype(np.float64)

    def table(self, size: int) -> np.ndarray:
        """A flat array of the `size` cells that the parameters call for."""
        self.require(self.count() == size, "a table's size is not what the parameters say")
        layout = self.count()
        self.require(layout <= _SPARSE, "a table has an unknown layout")
        if layout == _DENSE:
            cells = self.integers()
            self.require(len(cells) == size, "a table has the wrong number of cells")
            return cells
        filled, values = self.positions(size), self.integers()
        self.require(len(filled) == len(values), "a sparse table has the wrong number of cells")
        cells = np.zeros(size, np.int64)
        cells[filled] = values
        return cells

    def positions(self, size: int) -> np.ndarray:
        """`integers` that must rise strictly within 0..size - 1."""
        positions = self.integers()
        fenced = np.concatenate([[-1], positions, [size]])
        self.require((fenced[:-1] < fenced[1:]).all(), "positions are out of order or of range")
        return positions

    def key_type(self, nesting: int = 0) -> KeyType:
        code = self.count()
        self.require(code < len(KINDS) and nesting <= MAX_NESTING, "the key type is unknown")
        kind = KINDS[code]
        children = self.count() if kind == "struct" else int(kind == "array")
        self.require(children or kind != "struct", "a struct key has no fields")
        return KeyType(kind, tuple(self.key_type(nesting + 1) for _ in range(children)))

    def keys(self, key_type: KeyType) -> Keys:
        numbers = self.integers()
        if not len(numbers):
            return NO_KEYS
        if key_type.is_word:
            keys = Keys(key_type, int64_array(numbers))
        else:
            data = np.frombuffer(self.blob(), np.uint8)
            fits = 0 <= numbers.min() <= numbers.max() <= len(data) == numbers.sum()
            self.require(fits, "the keys' lengths do not add up")
            keys = Keys(key_type, binary_array(np.concatenate([[0], np.cumsum(numbers)]), data))
        if key_type.kind not in ("integer", "string", "binary"):  # of those, any value is a key
            try:
                keys.to_python()
            except ValueError as error:
                self.require(False, str(error))
        return keys

    def _array(self, dtype: np.dtype) -> np.ndarray:
        data = self._take(self.count())
        self.require(len(data) % dtype.itemsize == 0, "an array ends inside a value")
        return np.frombuffer(data, dtype)

    def _take(self, size: int) -> memoryview:
        self.require(size <= len(self._data) - self._at, "a field runs past the end")
        self._at += size
        return self._data[self._at - size : self._at]
