"""The state machine of one robot in one epoch: frames in, frames out, no I/O and no clock."""

from dataclasses import dataclass

from convex_consensus.core.arrays import Array
from convex_consensus.core.errors import ConsensusError
from convex_consensus.core.hearing import OneListener
from convex_consensus.core.protocols import ROW_STOCHASTIC, Update, equal_weights
from convex_consensus.core.rounds import Rounds, frame_layout
from convex_consensus.core.settings import Placement
from convex_consensus.core.state import State
from convex_consensus.core.task import Task


@dataclass(frozen=True)
class Answer:
    """How an epoch ended for one robot: a value and its bound, or the reason for having none."""

    stop_round: int
    value: Array | None = None
    error_bound: float | None = None
    reason: str = ''


class Robot:
    """`frame` is the body that it publishes in `round`; `answer` is set when it stops."""

    def __init__(
        self, task: Task, placement: Placement, data: Array, update: Update | None = None
    ) -> None:
        hearing = listener(task, placement)
        self._task = task
        self.layout = frame_layout(task, hearing)
        self.rounds = Rounds(task, hearing, [data], [placement.slot], update)
        self.frame = self.layout.pack(self.rounds.state)
        self.round = 0
        self.answer = self._read_out()

    def advance(self, heard: list[Array]) -> None:
        """Complete this round, given its frame from each in-neighbour, in their fixed order."""
        self.hear(self.layout.unpack([self.frame, *heard]))

    def hear(self, heard: State) -> None:
        """The same, given those frames unpacked, after this robot's own."""
        rounds = self.rounds
        rounds.advance(heard)
        self.frame, self.round = self.layout.pack(rounds.state), rounds.round
        if rounds.outcome is not None:
            self.answer = self._read_out()

    def _read_out(self) -> Answer | None:
        outcome = self.rounds.outcome
        if outcome is None:
            return None
        if outcome.reason:
            return Answer(self.round, reason=outcome.reason)
        try:
            return Answer(self.round, self._task.answer(outcome.states[0]), outcome.error_bound)
        except ConsensusError as error:
            return Answer(self.round, reason=str(error))


def listener(task: Task, placement: Placement) -> OneListener:
    """How the robot with this placement hears."""
    in_degree, weights = len(placement.in_neighbours), placement.weights
    if not weights and task.settings.protocol == ROW_STOCHASTIC:
        weights = (float(equal_weights(in_degree)),) * (in_degree + 1)
    return OneListener(in_degree, placement.out_degree, weights)
