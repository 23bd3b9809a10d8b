"""The types of the sketches' arguments."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeAlias
from uuid import UUID

import numpy as np


class ArrowArray(Protocol):
    def __arrow_c_array__(self) -> object: ...


class ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


Key: TypeAlias = (
    int | float | str | bytes | Decimal | date | UUID | np.generic | tuple[Any, ...] | list[Any]
)
"""One key, which may also be a boolean or a `datetime`. A tuple is a composite key."""

ManyKeys: TypeAlias = Iterable[Key | None] | ArrowArray | ArrowStream
"""A list, a range, or a NumPy, pandas, Arrow or Polars array. A table's rows are composite keys."""

Weight: TypeAlias = int | float | Decimal | np.number
"""How much one row counts."""

ManyWeights: TypeAlias = Iterable[Weight | None] | ArrowArray | ArrowStream
"""A weight for each of `ManyKeys`."""

Share: TypeAlias = float | Decimal | Fraction
"""A part of the total, above 0 and at most 1. It is exact: 7 of 100 meets 0.07."""
