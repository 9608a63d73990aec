"""Who hears whom, in the form that lets one piece of code update one robot or a million.

A *table* has a row for each robot that speaks. Every operation returns a row for each robot that
listens, made from that robot's own row and its in-neighbours' rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from convex_consensus.core.arrays import Array
from convex_consensus.core.state import State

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
    def cover(self, centres: Array, heard: State, balls: int, distance: Distance) -> Array:
        """For each listener, the marks that `covering` gives. May overwrite `heard`."""

    @abstractmethod
    def groups(self) -> Iterable[Sequence[int]]:
        """For each listener, the rows that it hears, its own first."""


def covering(centres: Array, heard: Array, marks: Array, balls: int, distance: Distance) -> Array:
    """The update of Algorithm 1, in place. Speakers run along the first axis.

    The first `balls` marks are radii around the `heard` estimates, and become radii around the
    centres that cover them all. Of any other mark, such as the bit, the largest is taken.
    """
    heard -= centres
    radii = marks[..., :balls]
    radii += distance(heard)[..., None]
    return np.maximum.reduce(marks)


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

    def cover(self, centres: Array, heard: State, balls: int, distance: Distance) -> Array:
        return covering(centres, heard.estimates, heard.marks, balls, distance)[None]

    def groups(self) -> Iterable[Sequence[int]]:
        return [range(self.in_degrees[0] + 1)]
