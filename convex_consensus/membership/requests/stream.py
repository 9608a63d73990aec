"""`serve.rate`: the fleet agrees again and again on its latest inputs."""

import math

from convex_consensus.membership.requests.sources import (
    AGED,
    NUMBERED,
    STREAMING,
    Offer,
    Request,
    RequestSource,
    token_of,
)
from convex_consensus.membership.views.view import Views
from convex_consensus.transport.records import ResultRecord

# Seconds by which a process may oversleep before it counts as having been frozen.
_LATE = 0.05
# How much quicker one machine's clock may run than another's.
_DRIFT = 1e-4


class LatestInput(RequestSource):
    """`serve.rate`: an epoch each `period`, on the latest input. A tick that is missed is gone."""

    def __init__(self, views: Views, period: float) -> None:
        super().__init__(views)
        self._period = period
        self._latest: Request | None = None
        self._head: Request | None = None
        self._epoch, self._tick = 0, -math.inf

    def add(self, request: Request) -> None:
        token = token_of(request.label)
        if NUMBERED.match(request.label):
            self.offers.append(Offer(request.label, STREAMING, None))
        elif not (token and self._latest and token == token_of(self._latest.label)):
            request.made_at -= float(aged[1]) if (aged := AGED.match(request.label)) else 0.0
            self._latest = request

    def hurry(self, now: float) -> None:
        """An in-neighbour has begun the next epoch. Following it keeps all ticks together."""
        if self._head is None and self._tick - self._period / 2 <= now < self._tick:
            self._tick = now

    def head(self, now: float) -> Request | None:
        latest = self._latest
        if latest and (self._head is None or self._head.epoch is None) and now >= self._tick:
            epoch = self._epoch if self.views.settled else None
            self._head = Request(latest.data, latest.label, latest.made_at, epoch)
            if epoch is not None:
                late = now - self._tick > self._period
                self._tick = (now if late else self._tick) + self._period
        self.due = self._tick if latest and self._head is None else math.inf
        return self._head

    def finish(self, *, certified: bool) -> None:
        request, self._head = self._head, None
        self._epoch += 1
        if not certified and request and request.epoch is not None:
            self.views.table.raise_version(floor=self._epoch)  # all begin again, together

    def on_new_view(self) -> None:
        if self._head is not None:
            self._head.epoch, self._tick = None, -math.inf

    def on_settled(self, now: float, rejoined_at: float) -> None:
        self._epoch = self._fleet_floor()


class Stopwatch:
    """Notices when a process was frozen. What it reads on waking may have waited all that time."""

    def __init__(self, now: float) -> None:
        self._asleep_from = self._due = now
        self._frozen_from, self._thawed_at = 0.0, -math.inf

    def sleep(self, now: float, due: float) -> None:
        """The process has done its work, and means to wake at `due`."""
        self.earliest_arrival(now)
        self._asleep_from, self._due = now, max(due, now)

    def earliest_arrival(self, now: float) -> float:
        """When a message that is read now can have come, at the earliest."""
        if now - self._due > _LATE:
            self._frozen_from, self._thawed_at = self._asleep_from, now
            self._asleep_from = self._due = now
        return self._frozen_from if now - self._thawed_at < _LATE else now


class Transit:
    """How long a client's answers took to be read, beyond the quickest, with no common clock.

    They may wait for a lost packet, for a slow callback, or for a process that is frozen.
    """

    def __init__(self) -> None:
        self._incarnations: set[int] = set()
        # The least difference between the two clocks, and when that was last brought up to date.
        self._least, self._read_at = math.inf, 0.0
        # The robot's clock in the newest answer.
        self.newest = -math.inf

    def age(self, result: ResultRecord, now: float, sent_after: float = -math.inf) -> float | None:
        """The age of the oldest input of `result`, which is read `now`.

        A time that it is known to be `sent_after` corrects for a clock that has jumped.
        """
        if result.age is None or result.clock is None:
            return result.age
        if result.incarnation not in self._incarnations and result.clock < self.newest:
            self._least, self.newest = math.inf, -math.inf  # its machine has started again
        self._incarnations.add(result.incarnation)
        difference = now - result.clock
        least = max(self._least + _DRIFT * (now - self._read_at), sent_after - result.clock)
        self._least = min(difference, least)
        self._read_at, self.newest = now, max(self.newest, result.clock)
        return result.age + (difference - self._least)
