"""p-norms of the rows of an array."""

import math

import numpy as np

from convex_consensus.core.arrays import Array

# Up to this many numbers, einsum takes longer to set up than it saves.
_FEW = 512


def norm(vectors: Array, p: float) -> Array:
    """The p-norm along the last axis, for any p >= 1 or infinity."""
    if p == 2:
        if vectors.size <= _FEW:
            return np.sqrt(np.add.reduce(vectors * vectors, axis=-1))
        # numpy 2's vecdot is quicker on long rows, but its last bit depends on the BLAS and its
        # threads. A lone row may be a box's diagonal, which all robots must measure alike.
        if _FEW < vectors.shape[-1] < vectors.size and hasattr(np, 'vecdot'):
            return np.sqrt(np.vecdot(vectors, vectors))
        return np.sqrt(np.einsum('...i,...i->...', vectors, vectors))
    sizes = np.abs(vectors)
    if p == 1:
        return sizes.sum(axis=-1)
    largest = sizes.max(axis=-1, initial=0.0)
    if p == math.inf:
        return largest
    # Powers of numbers up to one cannot overflow, and what underflows is too small to count.
    sizes /= np.where(largest > 0, largest, 1.0)[..., None]
    return largest * (sizes**p).sum(axis=-1) ** (1 / p)
