"""What robots say in a round, and how a run ends."""

from collections.abc import Sequence
from dataclasses import dataclass

from convex_consensus.core.arrays import Array


@dataclass(slots=True)
class State:
    """The content of one round's frames, with a row for each robot.

    `shares` holds numerator and denominator, already weighted by the sender, and `estimates`
    their ratio. `marks` belongs to the stopping rule. `survey` holds the maxima that the error
    bound needs. `points` is a hull, or the centre that `fast` announces.
    """

    shares: Array
    estimates: Array
    marks: Array
    survey: Array
    points: list[Array]


@dataclass(frozen=True)
class Outcome:
    """The states to read the answers from and their error bound, or why there are none."""

    states: Sequence[Array] | Array = ()
    error_bound: float = 0.0
    reason: str = ''


def ratio(shares: Array) -> Array:
    """Numerator over denominator."""
    return shares[:, :-1] / shares[:, -1:]
