"""`serve`: epoch n answers every robot's request number n, or fails."""

import zlib
from collections import deque

from convex_consensus.errors import InputError
from convex_consensus.membership.requests.sources import (
    MOST_WAITING,
    NUMBERED,
    Offer,
    Request,
    RequestSource,
    token_of,
)
from convex_consensus.membership.views.view import Views
from convex_consensus.transport.frames import NO_BODY
from convex_consensus.transport.receiver import MOST_EPOCHS


class RequestQueue(RequestSource):
    """Numbered requests, first in, first out. Epoch n answers every robot's request n, or none.

    A request that fails has used its number all the same. The count outlives a restart, since
    the other robots keep it in this one's row.
    """

    def __init__(self, views: Views) -> None:
        super().__init__(views)
        self._waiting: deque[Request] = deque()
        self._tokens: deque[str] = deque(maxlen=4 * MOST_WAITING)
        # The next number, and the one after the last that this life of the robot gave out.
        self._next = self._taken = 0
        # Requests that failed before the count was known; None once it is.
        self._uncounted: int | None = 0
        self._behind, self._rejoined_at, self._is_measured = False, 0.0, False
        # The steps that the count has just jumped over; zero once one is taken.
        self._passed = 0
        # The fleet's step when the robot rejoined, for the first input that is made after that.
        self._resume_at = 0

    def add(self, request: Request) -> None:
        if (match := NUMBERED.match(request.label)) and int(match[2]) >= MOST_EPOCHS:
            raise InputError(f'the step must be below {MOST_EPOCHS}.')
        if (token := token_of(request.label)) and token in self._tokens:
            return
        for waiting in self._waiting if token else ():
            if token_of(waiting.label) == token:
                waiting.label = request.label
                return
        if len(self._waiting) >= MOST_WAITING:
            raise InputError(f'{MOST_WAITING} inputs are waiting already. Wait for results.')
        self._waiting.append(request)
        self._is_measured = request.measured

    def skip(self, made_at: float) -> None:
        """Use up a number for an input that was refused, also if the queue is full."""
        if self._waiting and self._waiting[-1].refused and self._waiting[-1].epoch is None:
            self._waiting[-1].refused += 1
        else:
            self._waiting.append(Request(NO_BODY, made_at=made_at, refused=1))

    def head(self, now: float) -> Request | None:
        while self._waiting and self._waiting[0].epoch is None and self.views.settled:
            self._number(self._waiting[0], now)
        return self._waiting[0] if self._waiting else None

    def finish(self, *, certified: bool) -> None:
        request = self._waiting.popleft()
        self._pass_over(request)
        self._behind = not certified
        if request.epoch is None:
            match = NUMBERED.match(request.label)
            own = int(match[2]) if match else 0
            if match and not match[3]:
                self._take(request, own)
            elif self._uncounted is None:
                self._take(request, max(own, self._next))
            else:
                self._uncounted += 1
                self._tokens.append(token_of(request.label))
        if request.epoch is not None and not certified:
            self.views.raise_floor(request.epoch + 1)

    def on_settled(self, now: float, rejoined_at: float) -> None:
        if self._uncounted is not None:
            self._next = max(self._next, self.views.table.own.requests + self._uncounted)
        if (passed := max(row.answered for row in self.views.member_rows()) - self._next) > 0:
            self._rejoin(passed, rejoined_at)
        self._uncounted, self._rejoined_at = None, rejoined_at

    def is_over(self, epoch: int, *, running: bool) -> bool:
        # A member that has answered this epoch is past it too, but has sent all that is needed.
        rows = self.views.member_rows()
        return any(epoch < row.floor and (row.answered <= epoch or not running) for row in rows)

    def _rejoin(self, passed: int, rejoined_at: float) -> None:
        """The others have answered so many steps while this robot was lost. Move the count on.

        A caller that has been asking all along, and has lost no input, still has to get through
        those steps. So have the inputs that a sensor made meanwhile, however late they arrive.
        """
        head = self._waiting[0] if self._waiting else Request(NO_BODY, made_at=rejoined_at)
        match = NUMBERED.match(head.label)
        if self._is_measured or (self._waiting and not match and not self._taken):
            self._resume_at = self._next + passed
        # A new client is told what has passed, since only it knows how many calls it holds.
        elif (match and match[3]) or not (self._behind or head.made_at < rejoined_at):
            self._next, self._passed = self._next + passed, passed

    def _number(self, request: Request, now: float) -> None:
        match = NUMBERED.match(request.label)
        if match or request.made_at >= self._rejoined_at:
            # A sensor that is one step short has more likely a later phase than lost an input.
            if self._resume_at > self._next + bool(self._taken and not match):
                self._next = self._resume_at
        elif self._taken:  # its caller was asking after all, if the count has jumped
            self._next -= self._passed
        self._pass_over(request)
        step, own = int(match[2]) if match else self._next, self.views.table.own
        if own.token and not self._taken and own.token == _digest(request.label):
            step = own.requests - 1  # the robot's earlier life took this very request
        if match and match[1] == 'next' and (match[3] or step < self._next):
            seconds = None if self._taken > step else now - self._rejoined_at
            passed = self._passed if match[3] else 0
            self.offers.append(Offer(request.label, max(step, self._next), seconds, passed))
            self._waiting.popleft()
        else:
            self._take(request, step)
            self.views.raise_floor(step)

    def _pass_over(self, request: Request) -> None:
        """Of several refused inputs in a row, count all but the last, which takes a number."""
        if (passed := request.refused - 1) > 0:
            request.refused = 1
            if self._uncounted is None:
                self._next += passed
            else:
                self._uncounted += passed

    def _take(self, request: Request, step: int) -> None:
        request.epoch, self._passed = step, 0
        self._taken, self._next = max(self._taken, step + 1), max(self._next, step + 1)
        self._tokens.append(token_of(request.label))
        if self._next > self.views.table.own.requests:
            token = _digest(request.label)
            self.views.table.update(requests=self._next, token=token, urgent=bool(token))


def _digest(label: str) -> int:
    """Zero unless the label may be repeated, and has no number to tell a repeat by."""
    repeatable = label.startswith('#') and not NUMBERED.match(label)
    return 1 + zlib.crc32(label.encode()) if repeatable else 0
