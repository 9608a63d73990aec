"""Algorithm 1 of the paper: a radius and a bit."""

import numpy as np

from convex_consensus.core.rules.base import BitRule
from convex_consensus.core.state import Outcome, State


class Radius(BitRule):
    """After D rounds a robot's ball holds every estimate of the window's first round."""

    width = 2

    def advance(self, round_: int, heard: State, new: State) -> Outcome | None:
        radii, bits = heard.marks[:, :1], heard.marks[:, 1:]
        if (round_ - 1) % self.diameter == 0:
            radii[:] = 0.0
        radii = self.hearing.cover(new.estimates, heard.estimates, radii, self.certifier.distance)
        new.marks = np.concatenate([radii, self.hearing.largest(bits)], axis=1)
        if round_ % self.diameter:
            return None
        self.radii = radii[:, 0]
        # The limit and the final estimates all lie in the ball, so up to a diameter apart.
        return self.close_window(round_, new, 2 * self.radii)
