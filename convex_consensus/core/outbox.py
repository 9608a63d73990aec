"""What a robot sends, and when it sends it again.

There are no acknowledgements: links are one-way. But a lost frame stalls its receiver, and within
D rounds the stall comes round to the sender, which then sends its last D + 1 frames again.
"""

import math
from collections import deque
from collections.abc import Iterator

from convex_consensus.core import wire
from convex_consensus.core.frames import MOST_PIECES, PIECE, Packet, messages

# Seconds before the first resend, at least; and the pause that backing off leads to.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.006, 0.5
BACK_OFF = 1.5
# Large frames stretch both pauses: bytes a second at the first resend, and once backed off.
EAGER_RATE, IDLE_RATE = 2e7, 1e5
# A frame is never cut into more messages than this.
MOST_MESSAGES = 2048
# How often the last farewell is repeated.
LAST_WORDS = 8


class Outbox:
    """Keeps the frames that a receiver may still need. `due` is when to resend them."""

    def __init__(self, diameter: int, timeout: float) -> None:
        self._recent: deque[Packet] = deque(maxlen=diameter + 1)
        self._earlier_epoch: list[Packet] = []
        self._farewell: Packet | None = None
        self._diameter, self._timeout = diameter, timeout
        self._round_times: deque[float] = deque([0.0], maxlen=16)
        self._sent_at = self._pause = 0.0
        self._pieces = MOST_PIECES
        self._last_words = 0
        self.due = math.inf

    def send(self, frame: Packet, now: float) -> Iterator[bytes]:
        """The messages that carry a new frame."""
        if frame.round == 0:
            self._earlier_epoch, self._farewell, self._last_words = list(self._recent), None, 0
            self._recent.clear()
        else:
            self._round_times.append(now - self._sent_at)
        if frame.round == self._diameter:
            self._earlier_epoch = []  # every robot has been heard from in the new epoch
        self._recent.append(frame)
        self._restart_timer(now)
        pieces, self._pieces = self._pieces, min(2 * self._pieces, MOST_PIECES)
        return map(wire.pack, messages([frame], pieces))

    def send_farewell(self, farewell: Packet, now: float) -> Iterator[bytes]:
        """The message that says how far upstream all robots have stopped."""
        self._farewell, self._earlier_epoch = farewell, []
        if farewell.round > self._diameter:
            self._recent.clear()
            self._last_words = LAST_WORDS
        self._restart_timer(now)
        return map(wire.pack, messages([farewell]))

    def resend(self, now: float) -> Iterator[bytes]:
        """The messages to send once `due` has come.

        Each resend waits longer and uses smaller messages, since a link that drops packets hardly
        ever passes a message that takes many.
        """
        frames = [*self._earlier_epoch, *self._recent]
        longest = max((frame.length for frame in frames), default=0)
        fewest = 1 + longest // (PIECE * MOST_MESSAGES)
        self._pieces = max(self._pieces // 4, fewest) if longest > PIECE else 1
        self._pause = self._bounded(self._pause * BACK_OFF, sum(each.length for each in frames))
        self.due = now + self._pause
        if self._last_words:
            self._last_words -= 1
            if not self._last_words:
                self.close()
        if self._farewell:
            frames.append(self._farewell)
            if now - self._sent_at > self._timeout:
                self.close()
        return map(wire.pack, messages(frames, self._pieces))

    def close(self) -> None:
        """Resend nothing more, until there is a new frame."""
        self._recent.clear()
        self._earlier_epoch, self.due = [], math.inf

    def _restart_timer(self, now: float) -> None:
        # The quickest rounds show the link's own delay; the slow ones show stalls.
        usual = sorted(self._round_times)[len(self._round_times) // 4]
        numbers = self._recent[-1].length * len(self._recent) if self._recent else 0
        self._pause = self._bounded(SHORTEST_PAUSE + 3 * usual + 8 * numbers / EAGER_RATE, numbers)
        self._sent_at, self.due = now, now + self._pause

    def _bounded(self, pause: float, numbers: int) -> float:
        return min(pause, max(LONGEST_PAUSE, 8 * numbers / IDLE_RATE), self._timeout / 8)
