"""Who hears whom, in the form that lets one piece of code update one robot or a million.

A *table* has a row for each robot that speaks. Every operation returns a row for each robot that
listens, made from that robot's own row and its in-neighbours' rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from convex_consensus.core.arrays import Array

Distance = Callable[[Array], Array]


class Hearing(ABC):
    """The operations that protocols and stopping rules are written in."""

    in_degrees: Sequence[int] | np.ndarray
    out_degrees: Sequence[int] | np.ndarray
    weighted: bool

    @abstractmethod
    def total(self, table: Array) -> Array:
        """The weighted sum, added in a fixed order: own row first, then the in-neighbours'."""

    @abstractmethod
    def largest(self, table: Array) -> Array:
        """The entrywise maximum."""

    @abstractmethod
    def cover(self, centres: Array, estimates: Array, radii: Array, distance: Distance) -> Array:
        """For each listener, radii around its centre that cover all the balls that it hears."""

    @abstractmethod
    def groups(self) -> Iterable[Sequence[int]]:
        """For each listener, the rows that it hears, its own first."""


def covering_radii(centres: Array, heard: Array, radii: Array, distance: Distance) -> Array:
    """The radius update of Algorithm 1. Speakers run along the first axis of `heard`."""
    return np.maximum.reduce(distance(heard - centres)[..., None] + radii)


class OneListener(Hearing):
    """One robot. Its tables hold its own row and then a row for each in-neighbour."""

    def __init__(self, in_degree: int, out_degree: int, weights: Sequence[float]) -> None:
        self.in_degrees, self.out_degrees = [in_degree], [out_degree]
        self.weighted = len(weights) > 0
        self._weights = np.array(weights)[:, None]

    def total(self, table: Array) -> Array:
        return np.add.reduce(table * self._weights if self.weighted else table, keepdims=True)

    def largest(self, table: Array) -> Array:
        return np.maximum.reduce(table, keepdims=True)

    def cover(self, centres: Array, estimates: Array, radii: Array, distance: Distance) -> Array:
        return covering_radii(centres, estimates, radii, distance)[None]

    def groups(self) -> Iterable[Sequence[int]]:
        return [range(self.in_degrees[0] + 1)]
