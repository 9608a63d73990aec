"""Every robot of a network at once, on scipy.sparse."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.sparse import csr_matrix

from convex_consensus.core.arrays import Array
from convex_consensus.core.hearing import Distance, Hearing, covering
from convex_consensus.core.network import Network
from convex_consensus.core.state import State
from convex_consensus.core.weights import Weights

# Rows are gathered about this many numbers at a time, so that they stay in the cache.
_BLOCK_NUMBERS = 2**16


class AllListeners(Hearing):
    """Tables hold a row for each robot, in the network's order."""

    def __init__(self, network: Network, weights: Weights | None) -> None:
        self.in_degrees, self.out_degrees = network.in_degrees, network.out_degrees
        self.weighted = weights is not None
        robots, firsts = np.arange(len(network)), network.starts[:-1]
        # Own entry first and left unsorted: scipy then adds in the same order as one robot does.
        rows = np.insert(network.senders, firsts, robots)
        starts = network.starts + np.arange(len(network) + 1)
        entries = np.insert(weights.links, firsts, weights.own) if weights else np.ones(len(rows))
        self.matrix = csr_matrix((entries, rows, starts), shape=(len(network), len(network)))
        # Robots that hear equally many others form a rectangle of rows, a column a robot.
        self._rectangles = []
        for degree in np.unique(network.in_degrees):
            alike = np.flatnonzero(network.in_degrees == degree)
            self._rectangles.append(rows[starts[alike] + np.arange(degree + 1)[:, None]])

    def total(self, table: Array) -> Array:
        return self.matrix @ table

    def largest(self, table: Array) -> Array:
        table = np.ascontiguousarray(table)
        result = np.empty_like(table)
        for rows in self._blocks(table.shape[1]):
            result[rows[0]] = table.take(rows, axis=0).max(axis=0)
        return result

    def cover(self, centres: Array, heard: State, balls: int, distance: Distance) -> Array:
        result = np.empty_like(heard.marks)
        for rows in self._blocks(centres.shape[1]):
            result[rows[0]] = covering(
                centres.take(rows[0], axis=0),
                heard.estimates.take(rows, axis=0),
                heard.marks.take(rows, axis=0),
                balls,
                distance,
            )
        return result

    def groups(self) -> Iterable[Sequence[int]]:
        return np.split(self.matrix.indices, self.matrix.indptr[1:-1])  # type: ignore[return-value]

    def _blocks(self, width: int) -> Iterator[np.ndarray]:
        for rectangle in self._rectangles:
            step = max(1, _BLOCK_NUMBERS // (len(rectangle) * width))
            for first in range(0, rectangle.shape[1], step):
                yield rectangle[:, first : first + step]
