"""A whole run in one process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from convex_consensus.core.arrays import Array
from convex_consensus.core.errors import ConsensusError
from convex_consensus.core.fleet import AllListeners
from convex_consensus.core.frames import HEADER
from convex_consensus.core.hull import contains
from convex_consensus.core.protocols import Update
from convex_consensus.core.rounds import Rounds, frame_layout
from convex_consensus.core.task import Task


@dataclass(frozen=True)
class History:
    """Every round of a run, from round 0.

    `estimates` is indexed by round, robot and coordinate. `radii` is indexed by round and robot:
    the radius of the last set that the robot finished, or NaN before the first.
    """

    estimates: Array
    radii: Array

    def is_nested(self) -> bool:
        """Whether each round's hull holds the next round's estimates, up to rounding."""
        return all(map(contains, self.estimates, self.estimates[1:]))


@dataclass(frozen=True)
class Result:
    """A certified run. Each robot's entry of `values` is within `error_bound` of the exact answer.

    `frame_bytes` is the size of the largest frame, header included.
    """

    values: Array
    rounds: int
    error_bound: float
    frame_bytes: int
    history: History | None = None


def run(
    task: Task,
    hearing: AllListeners,
    data: Sequence[Array],
    update: Update | None = None,
    *,
    history: bool = False,
    watch: Callable[[int], None] | None = None,
) -> Result:
    """Run to the stop. Raises ConsensusError if no answer can be certified.

    `watch` is told before each round how many are done, and may raise to end the run.
    """
    rounds = Rounds(task, hearing, data, range(len(data)), update)
    estimates, radii = [], []
    point_numbers = 0
    while True:
        point_numbers = max(point_numbers, rounds.most_point_numbers())
        if history:
            estimates.append(rounds.state.estimates)
            radii.append(rounds.rule.radii)
        if rounds.outcome is not None:
            break
        if watch:
            watch(rounds.round)
        rounds.advance(rounds.state)
    if rounds.outcome.reason:
        raise ConsensusError(rounds.outcome.reason)
    return Result(
        values=task.answers(rounds.outcome.states),
        rounds=rounds.round,
        error_bound=rounds.outcome.error_bound,
        frame_bytes=8 * (HEADER + frame_layout(task, hearing).fixed + point_numbers),
        history=History(np.array(estimates), np.array(radii)) if history else None,
    )
