"""From a set that holds all estimates to a proven bound on the answer, rounding included."""

from typing import NamedTuple

import numpy as np

from convex_consensus.core.arrays import EPSILON, SMALLEST, Array
from convex_consensus.core.task import Task

# The survey starts with the largest magnitude and the most roundings on sending and on receiving.
SURVEY_WIDTH = 3


class Verdict(NamedTuple):
    """For each robot: its error bound, whether that is good enough, and whether none ever is."""

    bounds: Array
    certified: np.ndarray
    hopeless: np.ndarray


class Certifier:
    """Judges the sets that stopping rules find. It is asked only once the survey is complete."""

    def __init__(self, task: Task, survey: Array) -> None:
        self.task = task
        self.learn(survey)

    def learn(self, survey: Array) -> None:
        """Take the survey as it now stands."""
        self._own, self._tasks = survey[:SURVEY_WIDTH].tolist(), survey[SURVEY_WIDTH:]

    def distance(self, differences: Array) -> Array:
        """The task's norm."""
        return self.task.distance(differences, self._tasks)

    def trusts(self, start: int) -> bool:
        """Whether all robots measured distances alike from round `start` on."""
        return not self.task.survey_width or start >= self.task.settings.diameter

    def judge(self, centres: Array, spreads: Array, stop_round: int) -> Verdict:
        """Judge answers that exact arithmetic would put within `spreads` of the limit.

        Each round moves the estimates' weighted mean, and their hull, by at most the relative
        rounding of numerator plus denominator, times the largest magnitude. Two more rounds'
        worth covers the divisions and the midpoint.
        """
        task, tolerance = self.task, self.task.settings.tolerance
        (magnitude, sending, receiving), survey = self._own, self._tasks
        rounding = ((stop_round + 2) * (sending + receiving) + task.roundings) * EPSILON
        allowance = rounding * max(magnitude, SMALLEST)
        # A spread is a sum of up to D norms, each a sum of `width` terms.
        inflation = 1 + (task.width + task.settings.diameter + 8) * EPSILON
        bounds = task.error(centres, (spreads + allowance) * inflation, rounding, survey)
        certified = bounds <= tolerance
        # The allowance only grows, so more rounds cannot help once it alone is too much.
        hopeless = ~certified & (task.settled(bounds) | (spreads <= allowance))
        if np.count_nonzero(hopeless):
            floors = np.full(len(spreads), allowance * inflation)
            hopeless &= ~(task.error(centres, floors, rounding, survey) <= tolerance)
        return Verdict(bounds, certified, hopeless)
