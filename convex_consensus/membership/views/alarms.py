"""How a fleet learns that frames get lost: by probes and alarms, which ride on its gossip."""

import math

from convex_consensus.membership.views.link_state import Gossip, LinkStateTable
from convex_consensus.transport.receiver import Moment
from convex_consensus.transport.sender import SHORTEST_LOSSY
from convex_consensus.transport.session import Session

# Seconds for which links count as lossy after one alarm, at most.
LONGEST_LOSSY = 30.0
# Seconds for a frame to turn up after its probe. They come by separate queues, in either order.
_SECOND_LOOK = 0.002


class Alarms:
    """Links count as lossy `until` some time: briefly after one alarm, and longer after more."""

    def __init__(self, table: LinkStateTable) -> None:
        self.until = self._alarmed_at = -math.inf
        # When `step` has something to do, unless gossip comes first.
        self.due = math.inf
        self._table, self._seconds = table, 0.0
        # The probes whose frames were missing, and those of them that get their second look next.
        self._unmet: dict[str, Moment] = {}
        self._doubted: dict[str, Moment] = {}

    def hear(self, neighbour: str, gossip: Gossip, session: Session, now: float) -> None:
        """Pass on another robot's alarm, and note a probe whose frame is missing."""
        if gossip.alarms > self._table.alarms:
            self._sound(gossip.alarms, session, now)
        if self._may_sound(now) and session.has_missed(neighbour, gossip.probe):
            self._unmet[neighbour] = gossip.probe
            self.due = self.due if self._doubted else -math.inf

    def step(self, session: Session, now: float) -> None:
        """Once it is `due`: raise the alarm if a frame is still missing at the second look.

        The wait for that begins here and not in `hear`, so that the node reads its queues in
        between, however long it is kept from running.
        """
        missed = any(session.has_missed(name, probe) for name, probe in self._doubted.items())
        if missed and self._may_sound(now):
            self._sound(self._table.alarms + 1, session, now)
        self._doubted, self._unmet = self._unmet, {}
        self.due = now + _SECOND_LOOK if self._doubted else math.inf

    def _may_sound(self, now: float) -> bool:
        """Whether the last alarm may have worn off at a robot that has heard fewer of them."""
        return now - self._alarmed_at >= SHORTEST_LOSSY

    def _sound(self, count: int, session: Session, now: float) -> None:
        self._table.announce(self._table.probe, count)
        if now >= self.until:
            again = now - self.until < LONGEST_LOSSY
            self._seconds = min(8 * self._seconds, LONGEST_LOSSY) if again else SHORTEST_LOSSY
        self.until, self._alarmed_at = max(self.until, now + self._seconds), now
        session.expect_loss(self.until)
