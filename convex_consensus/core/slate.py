"""Where a node lays out the frames of a round."""

import numpy as np

from convex_consensus.core.frames import Layout
from convex_consensus.core.state import State


class Slate:
    """`Layout.unpack` into one table that is used again every round, which is quicker."""

    def __init__(self, layout: Layout, in_degree: int) -> None:
        self._layout = layout
        table = np.ones((0 if layout.most_points else 1 + in_degree, layout.fixed))
        self._state = state = layout.view(table, [])
        # Views are made once, and a row at a time: numpy copies a column that it has to broadcast.
        self._rows = [
            (row.data.cast('B'), shares[:-1], shares[-1, ...], estimate)
            for row, shares, estimate in zip(table, state.shares, state.estimates)
        ]

    def unpack(self, bodies: list[memoryview]) -> State:
        """The state in these bodies' bytes. It is good until the next call."""
        if self._layout.most_points:  # such bodies differ in length
            return self._layout.unpack([np.frombuffer(body) for body in bodies])
        for body, (row, numerator, denominator, estimate) in zip(bodies, self._rows):
            row[:] = body
            np.divide(numerator, denominator, estimate)
        return self._state
