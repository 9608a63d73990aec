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
