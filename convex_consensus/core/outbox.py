"""What a robot sends, and when it sends it again.

There are no acknowledgements: links are one-way. But a lost frame stalls its receiver, and within
D rounds the stall comes round to the sender, which then sends its last D + 1 frames again. Long
frames are too dear for that, so of those it sends only the pieces that are wanted.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator

from convex_consensus.core.arrays import Array
from convex_consensus.core.frames import MOST_PIECES, PIECE, Packet, fewest_pieces, messages
from convex_consensus.core.pacer import Pacer
from convex_consensus.core.wants import link_of, wanted_pieces
from convex_consensus.core.wire import frame_head

# A frame with more numbers than this, its points aside, is long.
LONG_FRAME = 4 * PIECE
# Seconds before the first resend, at least; and the pause that backing off leads to.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.01, 0.5
BACK_OFF = 1.5
# A want goes round the whole fleet, so a robot that has had no piece yet waits at least this.
SHORTEST_BLIND_WANT = 0.06
# A frame's pieces come together, so a gap this long between them means a loss.
LONGEST_GAP = 0.02
# Bytes a second that a stalled robot sends, at most, where its timeout allows.
IDLE_RATE = 2e4
# How often the last farewell is repeated.
LAST_WORDS = 8
_MOST_RELAYED = 1000


class Outbox:
    """Keeps the frames that a receiver may still need.

    `own_wants` is given where frames are long, and is asked at each resend.
    """

    def __init__(
        self,
        diameter: int,
        timeout: float,
        round_period: float,
        own_wants: Callable[[], list[Packet]] | None,
    ) -> None:
        self._diameter, self._timeout, self._round_period = diameter, timeout, round_period
        self._own_wants = own_wants
        self._shortest_pause = SHORTEST_BLIND_WANT if own_wants else SHORTEST_PAUSE
        self._recent: deque[Packet] = deque(maxlen=diameter + 1)
        self._earlier_epoch: list[Packet] = []
        self._farewell: Packet | None = None
        self._relayed: dict[tuple[float, float], Packet] = {}
        self._pacer = Pacer()
        self._ready: list[bytes] = []
        self._round_times: deque[float] = deque([0.0], maxlen=16)
        self._pieces, self._last_words = MOST_PIECES, 0
        self._news_at = self._idle_since = 0.0
        self._pause = self._first_pause = math.inf
        self.resends = 0

    @property
    def due(self) -> float:
        """When `flush` next has messages, once it has been called."""
        return min(self._pacer.due, self._idle_since + self._pause)

    def add_frame(self, frame: Packet, now: float) -> None:
        """Send a new frame."""
        if frame.round == 0:
            self._earlier_epoch, self._farewell, self._last_words = list(self._recent), None, 0
            self._recent.clear()
        else:
            self._round_times.append(max(now - self._news_at - self._round_period, 0.0))
        if frame.round == self._diameter:
            self._earlier_epoch = []  # every robot has been heard from in the new epoch
        self._recent.append(frame)
        self._relayed.clear()
        self._add_news(frame, now)
        self._pieces = min(2 * self._pieces, MOST_PIECES)

    def add_farewell(self, farewell: Packet, now: float) -> None:
        """Say how far upstream all robots have stopped."""
        self._farewell, self._earlier_epoch = farewell, []
        if farewell.round > self._diameter:
            self._recent.clear()
            self._last_words = LAST_WORDS
        self._add_news(farewell, now)

    def relay(self, want: Packet) -> None:
        """Pass on another robot's want: now, and with each resend of this round."""
        if len(self._relayed) >= _MOST_RELAYED:
            self._relayed.clear()
        self._relayed[link_of(want)] = want
        self._pacer.add(messages([want]), key=link_of(want))

    def repair(self, want: Packet) -> None:
        """Send the pieces that are wanted, if that frame is here and has left once already."""
        for frame in [*self._earlier_epoch, *self._recent]:
            moment = frame.epoch, frame.round
            if moment == (want.epoch, want.round) and not self._pacer.holds(('frame', *moment)):
                self._shrink_messages(frame.length)
                self._pacer.add(self._cut(frame, want), key=link_of(want))

    def put_off(self, now: float) -> None:
        """Pieces are still coming, so the fleet is busy and not stalled."""
        if self._pause < math.inf:
            self._idle_since, self._pause = now, min(self._pause, LONGEST_GAP)

    def flush(self, now: float) -> list[bytes]:
        """The messages to publish now."""
        if now >= self._idle_since + self._pause:
            if self._pacer.due == math.inf:
                self._resend(now)
            self._idle_since = now
        ready, self._ready = self._ready, []
        return ready + self._pacer.burst(now) if self._pacer.due <= now else ready

    def close(self) -> None:
        """Resend nothing more, until there is a new frame."""
        self._recent.clear()
        self._earlier_epoch, self._pause = [], math.inf

    def _add_news(self, packet: Packet, now: float) -> None:
        if self._pacer.due == math.inf and packet.length <= self._pieces * PIECE:
            self._ready.append(frame_head(*packet[:5]) + packet.numbers.data)
        else:
            self._pacer.cancel('resend')
            key = 'frame' if packet.length else 'farewell', packet.epoch, packet.round
            self._pacer.add(messages([packet], self._pieces), key)
        if packet.round % 4 == 0:
            # The quickest rounds show the link's own delay; the slow ones show stalls.
            usual = sorted(self._round_times)[len(self._round_times) // 4]
            pause = self._shortest_pause + 3 * usual
            self._first_pause = min(pause, LONGEST_PAUSE, self._timeout / 8)
        self._pause = self._first_pause
        self._news_at, self._idle_since = now, now + self._round_period

    def _resend(self, now: float) -> None:
        if self._own_wants:
            packets, pieces = [*self._own_wants(), *self._relayed.values()], 1
        else:
            packets = [*self._earlier_epoch, *self._recent]
            self._shrink_messages(max((each.length for each in packets), default=0))
            pieces = self._pieces
        self._pacer.add(
            messages([*packets, *filter(None, [self._farewell])], pieces), key='resend'
        )
        self.resends += 1
        size = 8 * sum(len(each.numbers) for each in packets)
        longest = min(max(LONGEST_PAUSE, size / IDLE_RATE), self._timeout / 8)
        self._pause = min(self._pause * BACK_OFF, longest)
        self._last_words -= 1
        if self._farewell and (self._last_words == 0 or now - self._news_at > self._timeout):
            self.close()

    def _shrink_messages(self, length: int) -> None:
        """A link that drops packets hardly ever passes a message that takes many of them."""
        self._pieces = max(self._pieces // 4, fewest_pieces(length)) if length > PIECE else 1

    def _cut(self, frame: Packet, want: Packet) -> Iterator[Array]:
        runs = [(PIECE * run.start, PIECE * run.stop) for run in wanted_pieces(want, frame.length)]
        parts = [frame._replace(offset=at, numbers=frame.numbers[at:end]) for at, end in runs]
        return messages([part for part in parts if len(part.numbers)], self._pieces)
