"""What a robot sends, and when it sends it again.

There are no acknowledgements: links are one-way. But a lost frame stalls its receiver, and within
D rounds the stall comes round to the sender. Most stalls are only a robot that is busy, so the
sender first just sets a `probe`, which tells its receivers which frame they should have. Once the
fleet knows that frames get lost, a stalled sender repeats its last D + 1 frames. If they keep
getting lost, each new frame also takes the one before along. Long frames are too expensive for
that, so of those it sends only the fragments that a NACK asks for.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator

from convex_consensus.consensus.arrays import Array
from convex_consensus.consensus.state import HEADER
from convex_consensus.transport import cdr
from convex_consensus.transport.cdr import frame_head
from convex_consensus.transport.frames import (
    FRAGMENT,
    MOST_FRAGMENTS,
    Packet,
    fewest_fragments,
    messages,
)
from convex_consensus.transport.nacks import link_of, missing_fragments

# A frame with more numbers than this, its points aside, is long.
LONG_FRAME = 4 * FRAGMENT
# Seconds before the first resend, at least; and the pause that backing off leads to.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.01, 0.5
BACK_OFF = 1.5
# A NACK goes round the whole fleet, so a robot that has had no fragment yet waits at least this.
SHORTEST_BLIND_NACK = 0.06
# A frame's fragments come together, so a gap this long between them means a loss.
LONGEST_GAP = 0.02
# Bytes a second that a stalled robot sends, at most, where its timeout allows.
IDLE_RATE = 2e4
# Seconds for which links count as lossy after a first lost frame. No frames are paired for that.
SHORTEST_LOSSY = 0.1
# A pause between frames of up to so many seconds is expected again, as between a stream's ticks.
LONGEST_LULL = 0.06
# How often the last FIN is repeated.
FIN_REPEATS = 8
_MOST_RELAYED = 1000

# Linux gives a socket about 200 kB, and counts a small message as a few thousand bytes.
BURST_BYTES, LEAST_BYTES = 120_000, 4_000
BURST_GAP = 0.0005


class Sender:
    """Keeps the frames that a receiver may still need.

    `own_nacks` is given where frames are long, and is asked at each resend.
    """

    def __init__(
        self,
        diameter: int,
        timeout: float,
        round_period: float,
        own_nacks: Callable[[], list[Packet]] | None,
    ) -> None:
        self._diameter, self._timeout, self._round_period = diameter, timeout, round_period
        self._own_nacks = own_nacks
        self._shortest_pause = SHORTEST_BLIND_NACK if own_nacks else SHORTEST_PAUSE
        self._recent: deque[Packet] = deque(maxlen=diameter + 1)
        self._earlier_epoch: list[Packet] = []
        self._fin: Packet | None = None
        self._relayed: dict[tuple[float, float], Packet] = {}
        self._pacer = Pacer()
        self._ready: list[bytes] = []
        self._round_times: deque[float] = deque([0.0], maxlen=16)
        self._fragments, self._fin_repeats = MOST_FRAGMENTS, 0
        self._news_at = self._idle_since = self._lull = 0.0
        self._pause = self._first_pause = math.inf
        self._abandoned, self.resends = False, 0
        # Until when links count as lossy; and the last frame before a stall, by epoch and round.
        self._lossy_until, self.probe = -math.inf, (-1, 0)

    @property
    def due(self) -> float:
        """When `flush` next has messages, once it has been called."""
        return min(self._pacer.due, self._idle_since + self._pause)

    def add_frame(self, frame: Packet, now: float) -> None:
        """Send a new frame."""
        gap = now - self._news_at - self._round_period
        # A lull fades to half in about five times D + 1 frames.
        self._lull *= 1 - 1 / (8 * (self._diameter + 1))
        if self._lull < gap <= LONGEST_LULL:
            self._lull = gap
        if frame.round == 0:
            self._earlier_epoch, self._fin, self._fin_repeats = list(self._recent), None, 0
            self._recent.clear()
            self._abandoned = False
        else:
            self._round_times.append(max(gap, 0.0))
        if frame.round == self._diameter:
            self._earlier_epoch = []  # every robot has been heard from in the new epoch
        self._recent.append(frame)
        self._relayed.clear()
        self._add_news(frame, now)
        self._fragments = min(2 * self._fragments, MOST_FRAGMENTS)

    def add_fin(self, fin: Packet, now: float) -> None:
        """Say how far upstream all robots have stopped."""
        self._fin, self._earlier_epoch = fin, []
        if fin.round > self._diameter:
            self._recent.clear()
            self._fin_repeats = FIN_REPEATS
        self._add_news(fin, now)

    def relay(self, nack: Packet) -> None:
        """Pass on another robot's NACK: now, and with each resend of this round."""
        if len(self._relayed) >= _MOST_RELAYED:
            self._relayed.clear()
        self._relayed[link_of(nack)] = nack
        self._pacer.add(messages([nack]), key=link_of(nack))

    def repair(self, nack: Packet) -> None:
        """Send the fragments that are wanted, if that frame is here and has left once already."""
        for frame in [*self._earlier_epoch, *self._recent]:
            moment = frame.epoch, frame.round
            if moment == (nack.epoch, nack.round) and not self._pacer.holds(('frame', *moment)):
                self._shrink_messages(frame.length)
                self._pacer.add(self._cut(frame, nack), key=link_of(nack))

    def expect_loss(self, until: float) -> None:
        """Some robot has missed a frame: resend at once, and at every stall up to that time."""
        if until > self._lossy_until:
            self._lossy_until = until
            if self._pause < math.inf and not self._own_nacks:
                self._pause, self._idle_since = self._first_pause, -math.inf

    def postpone(self, now: float) -> None:
        """Fragments are still coming, so the fleet is busy and not stalled."""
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

    def abandon(self, now: float) -> None:
        """Drop the frames of this epoch. Some robot may still need the end of the one before."""
        earlier = self._earlier_epoch
        self.close()
        if earlier:
            self._recent.extend(earlier)
            self._pause, self._idle_since, self._abandoned = self._first_pause, now, True

    def close(self) -> None:
        """Resend nothing more, until there is a new frame."""
        self._recent.clear()
        self._earlier_epoch, self._pause = [], math.inf

    def _add_news(self, packet: Packet, now: float) -> None:
        idle, paired = self._pacer.due == math.inf, 0 < packet.length <= FRAGMENT // 2 - HEADER
        if idle and paired and now < self._lossy_until - SHORTEST_LOSSY and len(self._recent) > 1:
            self._ready += map(cdr.pack, messages([self._recent[-2], packet], 1))
        elif idle and packet.length <= self._fragments * FRAGMENT:
            self._ready.append(frame_head(*packet[:5]) + packet.numbers.data)
        else:
            self._pacer.cancel('resend')
            key = 'frame' if packet.length else 'fin', packet.epoch, packet.round
            self._pacer.add(messages([packet], self._fragments), key)
        if packet.round % 4 == 0:
            # The quickest rounds show the link's own delay; the slow ones show stalls.
            usual = sorted(self._round_times)[len(self._round_times) // 4]
            pause = self._shortest_pause + 3 * usual
            self._first_pause = min(pause, LONGEST_PAUSE, self._timeout / 8)
        self._pause = self._first_pause
        if packet.length and now >= self._lossy_until and not self._own_nacks:
            self._pause = min(self._pause + 1.5 * self._lull, self._timeout / 8)
        self._news_at, self._idle_since = now, now + self._round_period

    def _resend(self, now: float) -> None:
        if self._own_nacks:
            packets, fragments = [*self._own_nacks(), *self._relayed.values()], 1
        elif now >= self._lossy_until:
            packets, fragments = [], 1
            self.probe = (
                (self._recent[-1].epoch, self._recent[-1].round) if self._recent else self.probe
            )
        else:
            packets = [*self._earlier_epoch, *self._recent]
            self._shrink_messages(max((each.length for each in packets), default=0))
            fragments = self._fragments
        self._pacer.add(messages([*packets, *filter(None, [self._fin])], fragments), key='resend')
        self.resends += bool(packets)
        size = 8 * sum(len(each.numbers) for each in packets)
        longest = min(max(LONGEST_PAUSE, size / IDLE_RATE), self._timeout / 8)
        self._pause = min(self._pause * BACK_OFF, longest)
        self._fin_repeats -= 1
        over = self._fin or self._abandoned
        if over and (self._fin_repeats == 0 or now - self._news_at > self._timeout):
            self.close()

    def _shrink_messages(self, length: int) -> None:
        """A link that drops packets hardly ever passes a message that takes many of them."""
        self._fragments = (
            max(self._fragments // 4, fewest_fragments(length)) if length > FRAGMENT else 1
        )

    def _cut(self, frame: Packet, nack: Packet) -> Iterator[Array]:
        runs = [
            (FRAGMENT * run.start, FRAGMENT * run.stop)
            for run in missing_fragments(nack, frame.length)
        ]
        parts = [frame._replace(offset=at, numbers=frame.numbers[at:end]) for at, end in runs]
        return messages([part for part in parts if len(part.numbers)], self._fragments)


class Pacer:
    """A queue of messages that are made only as they leave. `due` is when the next burst may."""

    def __init__(self) -> None:
        self._queue: dict[Hashable, Iterator[Array]] = {}
        self.due = math.inf

    def add(self, messages: Iterator[Array], key: Hashable = None) -> None:
        """Queue these behind the others, or in place of what is left under the same `key`."""
        if not self._queue:
            self.due = -math.inf
        self._queue[key] = messages

    def holds(self, key: Hashable) -> bool:
        """Whether messages are left under `key`."""
        return key in self._queue

    def cancel(self, key: Hashable) -> None:
        """Drop them."""
        self._queue.pop(key, None)

    def burst(self, now: float) -> list[bytes]:
        """The serialized messages that may leave now."""
        burst: list[bytes] = []
        size = 0
        while self._queue and self.due <= now and size < BURST_BYTES:
            key = next(iter(self._queue))
            if (message := next(self._queue[key], None)) is None:
                del self._queue[key]
            else:
                burst.append(cdr.pack(message))
                size += max(len(burst[-1]), LEAST_BYTES)
        if self.due <= now:
            self.due = now + BURST_GAP if self._queue else math.inf
        return burst
