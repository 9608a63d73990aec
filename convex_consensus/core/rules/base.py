"""What every stopping rule has."""

from abc import ABC, abstractmethod

import numpy as np

from convex_consensus.core.arrays import Array
from convex_consensus.core.certifier import Certifier, Verdict
from convex_consensus.core.hearing import Hearing
from convex_consensus.core.state import Outcome, State

# Values of the convergence bit once it is raised from zero. The largest one spreads.
CERTIFIED, HOPELESS = 1.0, 2.0


class Rule(ABC):
    """Finds a set that holds all estimates of one round, and stops all robots in one round.

    The frame that ends a window shows the finished radius, box or hull. It is the receiver that
    starts afresh, so a bag holds every finished one.
    """

    # How many marks the rule adds to a frame.
    width = 0
    # Whether marks may be below zero.
    signed = False
    # How many points it puts in a frame, at most, where no hull is shared.
    most_points = 0

    def __init__(self, certifier: Certifier, hearing: Hearing) -> None:
        self.certifier = certifier
        self.hearing = hearing
        self.task = certifier.task
        self.diameter = self.task.settings.diameter
        # The radius of the last set that each robot finished; NaN before the first.
        self.radii: Array = np.full(len(hearing.in_degrees), np.nan)

    @abstractmethod
    def advance(self, round_: int, heard: State, new: State) -> Outcome | None:
        """Fill in `new.marks` for `round_` from the frames before it. May overwrite `heard`."""

    def give_up(self) -> Outcome:
        """The outcome when rounding alone exceeds the tolerance."""
        return Outcome(reason=self.task.hopeless.format(tolerance=self.task.settings.tolerance))

    def conclude(self, verdict: Verdict, states: Array) -> Outcome | None:
        """The outcome of a verdict that all robots reach at once."""
        if verdict.certified[0]:
            return Outcome(states, float(verdict.bounds[0]))
        return self.give_up() if verdict.hopeless[0] else None


class BitRule(Rule):
    """A rule whose sets differ between robots, so that a bit takes one more window to go round.

    The bit is the last mark.
    """

    def close_window(self, round_: int, new: State, spreads: Array) -> Outcome | None:
        """Stop if a bit was raised a window ago; else raise it where `spreads` are small."""
        bits = new.marks[:, -1]
        if bits[0] >= HOPELESS:
            return self.give_up()
        if bits[0] >= CERTIFIED:
            # Most robots never see the set that proved it, only that it was small enough.
            return Outcome(new.estimates, self.task.settings.tolerance)
        if self.certifier.trusts(round_ - self.diameter):
            verdict = self.certifier.judge(new.estimates, spreads, round_ + self.diameter)
            bits[verdict.certified] = CERTIFIED
            bits[verdict.hopeless] = HOPELESS
        return None
