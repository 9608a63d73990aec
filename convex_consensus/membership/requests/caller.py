"""What a `Client` decides: which number each call has, and which result is its own."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

from convex_consensus.consensus.arrays import Array
from convex_consensus.membership.requests.sources import (
    MOST_WAITING,
    STREAMING,
    Offer,
    token_of,
)
from convex_consensus.transport import cdr
from convex_consensus.transport.records import ResultRecord

Handle = TypeVar('Handle')


@dataclass
class _Call(Generic[Handle]):
    handle: Handle
    token: str
    vector: Array
    made_at: float
    step: int | None


class Caller(Generic[Handle]):
    """Vectors, results and offers go in. `message` is what to publish on the robot's `input`.

    Calls are sent one at a time and counted, so the count survives a restart of the robot. Only
    the first asks the robot where the count stands. `identity` is a word that no other caller has.
    """

    def __init__(self, identity: str) -> None:
        self._identity, self._serial = identity, 0
        self._calls: deque[_Call[Handle]] = deque()
        self._next, self._counted, self._behind = 0, False, False
        self._streaming = False
        # In a stream: when the vector was given that was last answered.
        self.answered_call_at = -math.inf

    def submit(self, handle: Handle, vector: Array, step: int | None, now: float) -> bool:
        """Queue a call. Returns whether `message` has changed."""
        self._serial += 1
        self._calls.append(_Call(handle, f'#{self._identity}.{self._serial}', vector, now, step))
        return self._streaming or len(self._calls) == 1

    def is_waiting(self) -> bool:
        """Whether any call is open."""
        return bool(self._calls)

    def message(self, now: float) -> bytes | None:
        """The request to send, and to repeat until it is answered. None if no call is open."""
        if not self._calls:
            return None
        if not self._streaming:
            return cdr.pack_labelled(self._calls[0].vector, self._label())
        call = self._calls[-1]
        return cdr.pack_labelled(call.vector, f'{call.token} age={now - call.made_at:.6f}')

    def on_offer(self, offer: Offer, now: float) -> bool:
        """Take the robot's count, or insist on its own. Returns whether `message` has changed."""
        if self._streaming or not self._calls or offer.label != self._label():
            return False
        call = self._calls[0]
        if offer.step == STREAMING:
            self._streaming = True
        elif self._counted and offer.seconds is not None and self._missed(call, offer, now):
            call.step = self._next
        else:
            rejoined_at = now - (offer.seconds or 0.0)
            waiting = sum(each.made_at < rejoined_at for each in self._calls)
            back = _steps_to_go_back(offer.passed, waiting)
            self._next, self._counted = offer.step - back, True
            call.step = self._next if back else None
        return True

    def on_result(self, result: ResultRecord) -> list[Handle]:
        """The calls that `result` answers. Under `serve.rate`, a newer vector stands for older."""
        token = token_of(result.request)
        open_ = [call.token for call in self._calls] if self._streaming else None
        if not self._calls or token not in (open_ or [self._calls[0].token]):
            return []
        if open_:
            return self._end_stream_calls(open_.index(token), result)
        call = self._calls.popleft()
        if not result.is_refusal:
            self._next = (self._next if call.step is None else call.step) + 1
            self._counted |= call.step is not None
            self._behind = not result.certified
        return [call.handle]

    def drop(self, *, everything: bool) -> list[Handle]:
        """Give up all open calls, or those that a stream has left far behind."""
        kept = 0 if everything else 16 * MOST_WAITING if self._streaming else len(self._calls)
        return [self._calls.popleft().handle for _ in range(len(self._calls) - kept)]

    def _end_stream_calls(self, index: int, result: ResultRecord) -> list[Handle]:
        call = self._calls[index]
        self.answered_call_at = call.made_at
        if result.is_refusal:  # the earlier vectors are still good
            del self._calls[index]
            return [call.handle]
        return [self._calls.popleft().handle for _ in range(index + 1)]

    def _label(self) -> str:
        call = self._calls[0]
        if call.step is not None:
            return f'{call.token} step={call.step}'
        return f'{call.token} next={self._next}{"" if self._counted else "?"}'

    def _missed(self, call: _Call[Handle], offer: Offer, now: float) -> bool:
        """Whether the caller was asking while the robot was away, and so has fallen behind."""
        return self._behind or now - call.made_at >= (offer.seconds or 0.0)


def _steps_to_go_back(passed: int, waiting: int) -> int:
    """How far behind the fleet a returning caller begins, with so many inputs `waiting`.

    If there is one for each step that has `passed`, they keep their numbers. If not, some are
    missing, and the newest joins at the fleet's step, so that the others need not wait.
    """
    return passed if waiting >= passed else max(waiting - 1, 0)
