"""The round itself: protocol, survey, hull and stopping rule, for one robot or a whole fleet."""

from collections.abc import Sequence

import numpy as np

from convex_consensus.core.arrays import Array
from convex_consensus.core.certifier import SURVEY_WIDTH, Certifier
from convex_consensus.core.errors import ConsensusError
from convex_consensus.core.frames import Layout
from convex_consensus.core.hearing import Hearing
from convex_consensus.core.hull import extreme_points
from convex_consensus.core.protocols import Update, apply_update, roundings, sender_weights
from convex_consensus.core.rules import ALL_RULES
from convex_consensus.core.state import Outcome, State, ratio
from convex_consensus.core.task import Task

# Below this a denominator is close enough to underflow to void the rounding allowance.
_SMALLEST_DENOMINATOR = 1e-150


class Rounds:
    """Holds the listeners' `state` in the current `round`, until there is an `outcome`."""

    def __init__(
        self,
        task: Task,
        hearing: Hearing,
        data: Sequence[Array],
        slots: Sequence[int],
        update: Update | None = None,
    ) -> None:
        self._settings, self._hearing, self._update = task.settings, hearing, update
        weighted = hearing.weighted or update is not None
        sending = sender_weights(task.settings.protocol, hearing.out_degrees, weighted=weighted)
        # numpy multiplies by one number in half the time that it takes for a column.
        self._sending = sending[:, None] if np.ptp(sending) else float(sending[0])
        vectors = task.vectors(data, slots)
        survey = np.column_stack(
            [
                task.magnitudes(vectors),
                roundings(sending, hearing.in_degrees, weighted=weighted),
                task.survey(data),
            ]
        )
        self._certifier = Certifier(task, survey[0])
        self.rule = ALL_RULES[task.rule](self._certifier, hearing)
        shares = np.column_stack([vectors, np.ones(len(vectors))])
        shares *= self._sending
        estimates = ratio(shares)
        self._no_points = [np.empty((0, task.point_width))] * len(vectors)
        points = task.points(data, estimates) if task.settings.share_hull else self._no_points
        marks = np.zeros((len(vectors), self.rule.width))
        self.state = State(shares, estimates, marks, survey, points)
        self.round = 0
        self.outcome = self._alone(task) if task.settings.diameter == 0 else None

    def advance(self, heard: State) -> None:
        """Go to the next round, given the frames of this one. May overwrite `heard`."""
        try:
            self.outcome = self._advance(heard)
        except ConsensusError as error:
            self.outcome = Outcome(reason=str(error))
        if self.outcome is None and self.round >= self._settings.max_rounds:
            self.outcome = Outcome(
                reason=f'no answer was certified in {self.round} rounds. '
                'Raise max_rounds or the tolerance, or add links.'
            )

    def most_point_numbers(self) -> int:
        """How many numbers the points take in the largest frame of this round."""
        points = self.state.points
        return 0 if points is self._no_points else max(each.size for each in points)

    def _advance(self, heard: State) -> Outcome | None:
        shares = self._next_shares(heard)
        survey = self.state.survey
        if self.round < self._settings.diameter:
            survey = self._hearing.largest(heard.survey)
            self._certifier.learn(survey.max(axis=0))
        points = self._next_hulls(heard) if self._settings.share_hull else self._no_points
        self.state = State(shares, ratio(shares), self.state.marks, survey, points)
        self.round += 1
        return self.rule.advance(self.round, heard, self.state)

    def _next_shares(self, heard: State) -> Array:
        if not heard.estimates.size:  # the task has nothing to average
            return self.state.shares
        if self._update is not None:
            groups = self._hearing.groups()
            estimates = [apply_update(self._update, heard.estimates[rows]) for rows in groups]
            return np.column_stack([estimates, np.ones(len(estimates))])
        shares = self._hearing.total(heard.shares)
        shares *= self._sending
        if (shares[:, -1].min() if len(shares) > 1 else shares.item(-1)) < _SMALLEST_DENOMINATOR:
            raise ConsensusError(
                'the graph is so one-sided that a denominator underflows. Add links back.'
            )
        return shares

    def _next_hulls(self, heard: State) -> list[Array]:
        """The peer-to-peer hull. Each window after the first starts again from the estimates."""
        afresh = self.round > 0 and self.round % self._settings.diameter == 0
        # A copy, since a merge may return its input, and the rule may overwrite the estimates.
        hulls = list(heard.estimates[:, None].copy()) if afresh else heard.points
        return [_merge([hulls[row] for row in rows]) for rows in self._hearing.groups()]

    def _alone(self, task: Task) -> Outcome:
        """A fleet of one has its answer before the first round."""
        if not task.width:
            return Outcome(self.state.points)
        verdict = self._certifier.judge(self.state.estimates, np.zeros(1), 0)
        return self.rule.conclude(verdict, self.state.estimates) or self.rule.give_up()


def frame_layout(task: Task, hearing: Hearing) -> Layout:
    """Where the parts of a state lie in a frame of this task."""
    rule = ALL_RULES[task.rule](Certifier(task, np.empty(0)), hearing)
    in_hull = Layout.HULL_NUMBERS // task.point_width
    most_points = in_hull if task.settings.share_hull else rule.most_points
    survey = SURVEY_WIDTH + task.survey_width
    return Layout(task.width, rule.width, survey, task.point_width, most_points, rule.signed)


def _merge(hulls: list[Array]) -> Array:
    if all(np.array_equal(hull, hulls[0]) for hull in hulls[1:]):
        return hulls[0]
    return extreme_points(np.concatenate(hulls))
