"""The frames of one in-neighbour that a robot has not used yet."""

import math
from collections.abc import Callable

from convex_consensus.consensus.arrays import Array
from convex_consensus.consensus.robots import AnyLayout
from convex_consensus.consensus.state import are_modest
from convex_consensus.errors import FrameError
from convex_consensus.transport.cdr import frame_head
from convex_consensus.transport.frames import Packet, Reassembly

# An epoch and a round.
Moment = tuple[int, int]
RESTARTED = 'frames from a second start of itself'
# No fleet gets this far, and a header still has room to count on from it.
MOST_EPOCHS = 2**52 - 1
_NOTHING = (-1, 0), b'', -1


class Receiver:
    """Takes packets in any order, and holds at most 2 (D + 1) frames whatever is sent.

    Once a frame has been used, the rest of that epoch must come from the same incarnation.
    Each body ends in `trailer` numbers that are not part of the layout.
    """

    def __init__(self, layout: AnyLayout, diameter: int, fingerprint: int, trailer: int) -> None:
        self._layout, self._diameter, self._fingerprint = layout, diameter, fingerprint
        self._trailer, self._later_epoch = trailer, 0
        # The frame that should come next, and how its message begins and how long it is.
        self._expected: tuple[Moment, bytes, int] = _NOTHING
        self.fragments: dict[Moment, Reassembly] = {}
        self._pinned = False
        self.frames: dict[Moment, memoryview] = {}
        self.incarnation: int | None = None
        # The epoch and the count of the latest FIN.
        self.fin: Moment = (-1, 0)

    def trusts(self, incarnation: int) -> bool:
        """Whether frames of this incarnation may still be used in this epoch."""
        return not self._pinned or incarnation == self.incarnation

    def accept_expected(self, message: bytes, now_at: Moment) -> bool:
        """A short cut for the usual message: the next frame, whole. Returns whether it was."""
        moment, head, size = self._expected
        if len(message) != size and self._layout.varies and len(message) > len(head) > 0:
            length = (len(message) - len(head)) // 8
            head = frame_head(self._fingerprint, self.incarnation or 0, *moment, length)
            size = len(head) + 8 * length
        usual = len(message) == size and message.startswith(head)
        if not usual or not now_at <= moment <= (now_at[0], now_at[1] + self._diameter):
            return False
        end = size - 8 * self._trailer
        if moment in self.frames or not self._layout.passes(message, len(head), end):
            return False
        if self._trailer and not are_modest(message[end + 7 :: 8]):
            return False
        self._keep(moment, memoryview(message)[len(head) :])
        return True

    def accept(self, packet: Packet, now_at: Moment) -> bool:
        """Keep `packet` if a robot at `now_at` will need it. Returns whether it was news."""
        moment = packet.epoch, packet.round
        stranger = packet.incarnation != self.incarnation
        if not self.trusts(packet.incarnation):
            raise FrameError(RESTARTED)
        if not packet.length:
            if not (stranger or len(packet.numbers)) and packet.epoch <= now_at[0]:
                self.fin = max(self.fin, moment)
            return False
        if moment < now_at:
            return False
        # In lock step no sender is more than D rounds ahead of its receiver.
        reach = self._diameter + (now_at[1] if packet.epoch == now_at[0] else 0)
        if packet.epoch >= MOST_EPOCHS or packet.round > reach:
            raise FrameError('frames from too far ahead')
        if now_at[0] < packet.epoch < self._later_epoch:
            return False
        if moment in self.frames and not stranger:
            return False
        self._layout.check_length(packet.length - self._trailer)
        if packet.epoch > max(now_at[0], self._later_epoch):  # of later epochs, one is kept
            self._later_epoch = packet.epoch
            self._forget(lambda epoch: epoch != now_at[0])
        if stranger:
            self.incarnation, self.frames, self.fragments = packet.incarnation, {}, {}
            self._expected = _NOTHING
        if len(packet.numbers) == packet.length:
            self._keep(moment, self._checked(packet.numbers))
            return not stranger
        return self._assemble(moment, packet) and not stranger

    def take(self, moment: Moment) -> memoryview:
        """Hand over the bytes of a body that is in `frames`."""
        self._pinned = True
        return self.frames.pop(moment)

    def begin(self, epoch: int) -> None:
        """Forget earlier epochs. The neighbour may take part in this one as a new incarnation."""
        self._pinned = False
        if self.frames or self.fragments:
            self._forget(lambda earlier: earlier < epoch)
        moment, head, size = self._expected
        if head and moment[0] < epoch:
            self._expect((epoch, 0), size - len(head))

    def _forget(self, is_stale: Callable[[int], bool]) -> None:
        self.frames = {key: each for key, each in self.frames.items() if not is_stale(key[0])}
        self.fragments = {at: each for at, each in self.fragments.items() if not is_stale(at[0])}

    def _assemble(self, moment: Moment, packet: Packet) -> bool:
        fragments = self.fragments.get(moment)
        if fragments is None or len(fragments.body) != packet.length:
            fragments = self.fragments[moment] = Reassembly(packet.length)
        news = fragments.add(packet)
        if fragments.complete:
            self._keep(moment, self._checked(self.fragments.pop(moment).body))
        return news

    def _checked(self, body: Array) -> memoryview:
        self._layout.check(body[: len(body) - self._trailer])
        if not math.isfinite(body[-1]):
            raise FrameError('numbers that are not finite')
        return body.data.cast('B')

    def _keep(self, moment: Moment, body: memoryview) -> None:
        self.fragments.pop(moment, None)
        self.frames[moment] = body
        self._expect((moment[0], moment[1] + 1), len(body))

    def _expect(self, moment: Moment, body_size: int) -> None:
        head = frame_head(self._fingerprint, self.incarnation or 0, *moment, body_size // 8)
        self._expected = moment, head, len(head) + body_size
