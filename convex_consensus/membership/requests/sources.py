"""What a request is, and what every source of requests has.

A label that starts with # begins with a token, and counts once however often it is sent. Further
words number it: `step=7` is for epoch 7 and no other, `next=7` is the sender's own count, and
`next=7?` asks for the robot's count. `age=0.5` says how long the sender has held the vector.
"""

import json
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from convex_consensus.consensus.arrays import Array
from convex_consensus.errors import InputError
from convex_consensus.membership.views.view import Views

MOST_WAITING = 64
# The step of an offer that says that the fleet streams, and so has no steps.
STREAMING = -1
_LONGEST_LABEL = 256
NUMBERED = re.compile(r'#\S* (step|next)=(\d+)(\??)$', re.ASCII)
AGED = re.compile(r'#\S* age=(\d{1,9}(\.\d+)?)$', re.ASCII)


def token_of(label: str) -> str:
    """What stays the same when a request is sent again; empty if each message counts."""
    if NUMBERED.match(label) or AGED.match(label):
        return label.partition(' ')[0]
    return label if label.startswith('#') else ''


@dataclass
class Request:
    """A robot's data for one epoch. `label` comes back with the result.

    `made_at` is when the data was given, and `epoch` is None until the request has its number.
    One that stands for so many `refused` inputs has no data, and only uses up their numbers.
    One that is `measured` comes from a sensor, which never waits for an answer.
    """

    data: Array
    label: str = ''
    made_at: float = 0.0
    epoch: int | None = None
    refused: int = 0
    measured: bool = False

    def __post_init__(self) -> None:
        if len(self.label) > _LONGEST_LABEL:
            raise InputError(f'the label is longer than {_LONGEST_LABEL} characters.')


class Offer(NamedTuple):
    """A robot's reply to the `next=` request with this `label`: its own count is `step`.

    The count has been that far ahead for `seconds`. It is None if other clients moved it there.
    A new client is also told of the steps that the fleet had `passed` without this robot.
    """

    label: str
    step: int
    seconds: float | None
    passed: int = 0

    def encode(self) -> str:
        """The text of the message."""
        return json.dumps(self if self.passed else self[:-1])

    @classmethod
    def decode(cls, text: str) -> 'Offer | None':
        """None for anything but an offer."""
        try:
            label, step, seconds, *passed = json.loads(text)
            seconds = None if seconds is None else float(seconds)
            return cls(str(label), int(step), seconds, *map(int, passed))
        except (TypeError, ValueError, OverflowError, RecursionError):
            return None


class RequestSource:
    """Holds a robot's inputs. `offers` are for the caller to publish and clear."""

    def __init__(self, views: Views) -> None:
        self.views = views
        self.offers: list[Offer] = []
        # When `head` next has a request, unless an input comes first.
        self.due = math.inf

    def add(self, request: Request) -> None:
        """Take an input. Raises InputError where it cannot be kept."""
        raise NotImplementedError

    def head(self, now: float) -> Request | None:
        """The request whose turn it is, with its `epoch` if the view has settled."""
        raise NotImplementedError

    def finish(self, *, certified: bool) -> None:
        """The head has its result."""
        raise NotImplementedError

    def on_new_view(self) -> None:
        """The robot has left its view."""

    def on_settled(self, now: float, rejoined_at: float) -> None:
        """All members have entered the view."""

    def is_over(self, epoch: int, *, running: bool) -> bool:
        """Whether some member will never take part in `epoch`."""
        return False

    def _fleet_floor(self) -> int:
        return max(row.floor for row in self.views.member_rows())


class SingleRequest(RequestSource):
    """The first input is the only one. It enters each view in which a member lacks an answer."""

    def __init__(self, views: Views) -> None:
        super().__init__(views)
        self._request: Request | None = None
        self._open, self._epoch = True, 0

    def add(self, request: Request) -> None:
        self._request = self._request or request

    def head(self, now: float) -> Request | None:
        if self._request is None or not self._open:
            return None
        self._request.epoch = self._epoch
        return self._request

    def finish(self, *, certified: bool) -> None:
        self._open = False

    def reopen(self) -> None:
        """Run the input again, as the manager says."""
        self._open = True

    def on_settled(self, now: float, rejoined_at: float) -> None:
        self._epoch = self._fleet_floor()
        rows = self.views.member_rows()
        self._open |= any(not row.answered or row.answered != self._epoch for row in rows)
