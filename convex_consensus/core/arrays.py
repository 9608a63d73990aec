"""The array type used throughout, and the one door through which users' numbers enter."""

import numpy as np
from numpy.typing import NDArray

from convex_consensus.core.errors import InputError, Key

Array = NDArray[np.float64]

EPSILON = float(np.finfo(np.float64).eps)
# Between these, squares and their sums neither overflow nor underflow.
SMALLEST, LARGEST = 1e-100, 1e100


def as_numbers(data: object, what: str, key: Key = ()) -> Array:
    """`data` as finite float64s. `what` names it in the error."""
    if np.ma.is_masked(data):
        raise InputError(f'{what} has masked entries. Fill them in.', key)
    try:
        if np.iscomplexobj(data):  # type: ignore[arg-type]
            raise TypeError
        array = np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'{what} must be real numbers, in rows of equal length.', key) from None
    if array.size and not -LARGEST <= array.min() <= array.max() <= LARGEST:
        bad = array[~(np.abs(array) <= LARGEST)].flat[0]
        raise InputError(f'{what} holds {bad}. Use finite numbers up to {LARGEST:g}.', key)
    return array
