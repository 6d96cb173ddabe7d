"""Short names for array types, and arguments that take one name or several."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def one_or_several(items: object) -> list[Any]:
    """Text is one item, although it can be iterated."""
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
