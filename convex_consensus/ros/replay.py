"""The node that plays a bag back."""

import math
import time

from rclpy.exceptions import InvalidTopicNameException

from convex_consensus.analysis.playlist import Playlist
from convex_consensus.core.errors import InputError
from convex_consensus.ros.host import Host, Hosted
from convex_consensus.ros.recorder import message_class, qos_of

# Seconds for viewers to find the topics before the first message, and to get the last.
_DISCOVERY, _LAST_WORDS = 2.0, 1.0
# Messages published before the other nodes of the process get their turn.
_BURST = 64


class Player(Hosted):
    """Publishes `playlist` in the host's namespace, at `rate` times its own pace."""

    def __init__(self, host: Host, playlist: Playlist, rate: float) -> None:
        super().__init__(host, 'consensus_replay', '', {})
        try:
            self._outlets = {
                # Reliable, since that suits a subscriber of either kind.
                name: self.create_publisher(
                    message_class(topic), name, qos_of(topic._replace(reliability='reliable'))
                )
                for name, topic in playlist.topics.items()
            }
        except InvalidTopicNameException as error:
            raise InputError(f'the bag cannot be replayed: {error}') from None
        self._messages, self._rate = iter(playlist), rate
        self._next = next(self._messages, None)
        self._began, self._leave_at = math.inf, math.inf
        self.played = 0

    def tick(self, now: float) -> float:
        self._began = min(self._began, now + _DISCOVERY)
        for _ in range(_BURST):
            if self._next is None:
                self._leave_at = min(self._leave_at, now + _LAST_WORDS)
                return math.inf
            if (due := self._began + self._next.time / 1e9 / self._rate) > now:
                return due
            self._outlets[self._next.topic].publish(self._next.data)
            self._next, self.played = next(self._messages, None), self.played + 1
        return now

    @property
    def finished(self) -> bool:
        return time.monotonic() >= self._leave_at
