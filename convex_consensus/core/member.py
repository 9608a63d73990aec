"""One robot on a network: messages in, messages out, over any number of epochs.

It does no I/O and reads no clock; the caller says what time it is.
"""

import math
from collections import Counter

from convex_consensus.core import wire
from convex_consensus.core.arrays import Array
from convex_consensus.core.frames import NO_BODY, FrameError, Packet, decode
from convex_consensus.core.inbox import Inbox
from convex_consensus.core.outbox import LONG_FRAME, Outbox
from convex_consensus.core.protocols import Update
from convex_consensus.core.robot import Answer, Robot, listener
from convex_consensus.core.rounds import frame_layout
from convex_consensus.core.settings import Placement
from convex_consensus.core.slate import Slate
from convex_consensus.core.task import Task
from convex_consensus.core.wants import Wants

# No fleet gets this far, and a header still has room to count on from it.
MOST_EPOCHS = 2**48


def fresh_epoch(epoch: int) -> int:
    """The epoch after an abandoned one: so far ahead that nobody takes it for the next in line."""
    return (epoch // 1000 + 2) * 1000


class Member:
    """Wraps a `Robot` in what a bad link needs: checks, buffers, resends and farewells.

    With `serve` it goes on to a new epoch after each one, and catches up with in-neighbours that
    have skipped ahead.
    """

    def __init__(
        self,
        task: Task,
        placement: Placement,
        *,
        incarnation: int,
        timeout: float,
        epoch: int = 0,
        update: Update | None = None,
        round_period: float = 0.0,
        serve: bool = False,
    ) -> None:
        self.task, self.placement = task, placement
        self.incarnation, self.epoch = incarnation, epoch
        self._update, self._serve = update, serve
        self.timeout, self._round_period = timeout, round_period
        self._diameter, self._fingerprint = task.settings.diameter, task.settings.fingerprint
        self.layout = frame_layout(task, listener(task, placement))
        self._inboxes = {
            name: Inbox(self.layout, task.settings) for name in placement.in_neighbours
        }
        self._slate = Slate(self.layout, len(self._inboxes))
        self._wants = Wants(placement.name, incarnation)
        own_wants = self._own_wants if self.layout.fixed > LONG_FRAME else None
        self._outbox = Outbox(self._diameter, timeout, round_period, own_wants)
        self._heard_at = dict.fromkeys(placement.in_neighbours, -math.inf)
        self.progress_at = self._next_round_at = 0.0
        self._farewell: tuple[int, int] | None = None
        self._unsent = False
        self._carried_since = math.inf
        self._data: Array | None = None
        self.robot: Robot | None = None
        # How many rounds of this epoch it has completed.
        self.round = 0
        # When `step` next has something to do, unless a message comes first.
        self.due = math.inf
        # How many packets were refused, by sender and by what was wrong.
        self.refused: Counter[tuple[str, str]] = Counter()
        # The last such refusal of each sender in this round.
        self.complaints: dict[str, str] = {}

    def start(self, data: Array, now: float) -> None:
        """Enter the current epoch with this robot's own data."""
        self.robot = Robot(self.task, self.placement, data, self._update)
        self._data, self._unsent, self._farewell, self.progress_at = data, True, None, now
        self.round, self.due, self._carried_since = 0, -math.inf, math.inf

    def receive(self, sender: str, message: bytes, now: float) -> None:
        """Take a message from an in-neighbour. Whatever is wrong with it is only counted."""
        inbox = self._inboxes[sender]
        if inbox.accept_expected(message, (self.epoch, self.round)):
            self.progress_at = self._heard_at[sender] = now
            if self._ready():
                self.due = -math.inf
            return
        self.due = -math.inf
        try:
            for packet in decode(wire.unpack(message)):
                self._accept(inbox, packet, now)
            self._heard_at[sender] = now
        except FrameError as error:
            self.refused[sender, str(error)] += 1
            self.complaints[sender] = str(error)

    def step(self, now: float) -> list[bytes]:
        """Do the next thing that is due, and return the messages to publish."""
        robot, ready = self.robot, self._ready()
        if robot and self._unsent:
            self._add_frame(robot, now)
        elif robot and ready and now >= self._next_round_at:
            moment = self.epoch, self.round
            heard = [inbox.take(moment) for inbox in self._inboxes.values()]
            robot.hear(self._slate.unpack([robot.frame.data.cast('B'), *heard]))
            self.complaints.clear()
            self._add_frame(robot, now)
            ready = self._ready()
        if self._farewell and (farewell := self._next_farewell(*self._farewell)):
            self._farewell = farewell
            self._outbox.add_farewell(self._packet(*farewell), now)
        messages = self._outbox.flush(now)
        self.due = min(self._outbox.due, self._next_round_at) if ready else self._outbox.due
        return messages

    @property
    def resends(self) -> int:
        """How often it has sent its frames again."""
        return self._outbox.resends

    @property
    def answer(self) -> Answer | None:
        """How this epoch ended, once it has."""
        return self.robot.answer if self.robot and not self._unsent else None

    @property
    def stalled_since(self) -> float:
        """When it last made progress.

        After a skip, the first D rounds are none: they pass even if some robot is gone.
        """
        if self.round > self._diameter:
            return self.progress_at
        return min(self.progress_at, self._carried_since)

    @property
    def quiet(self) -> bool:
        """Whether it has nothing left to send, so that no other robot needs it."""
        return self.due == math.inf

    def waiting_for(self) -> list[str]:
        """The in-neighbours whose frame of this round is missing."""
        if self.robot is None or self.robot.answer:
            return []
        moment = self.epoch, self.round
        return [name for name, inbox in self._inboxes.items() if moment not in inbox.frames]

    def silent(self, since: float) -> list[str]:
        """Those that it waits for and has had nothing usable from `since` that time."""
        return [name for name in self.waiting_for() if self._heard_at[name] < since]

    def stall(self, now: float) -> str:
        """Why it has made no progress for `timeout` seconds; empty if it has."""
        if now - self.stalled_since < self.timeout or not self.waiting_for():
            return ''
        silent = self.silent(now - self.timeout / 2)
        causes = [
            f'{name!r} sent {self.complaints[name]}'
            if name in self.complaints
            else f'{name!r} is silent'
            if name in silent
            else f'{name!r} is itself waiting'
            for name in silent or self.waiting_for()
        ]
        return f'no progress in round {self.round} for {self.timeout:g} s: {", ".join(causes)}.'

    def abandon(self, reason: str) -> None:
        """End this epoch with no answer."""
        if self.robot is not None:
            self.robot.answer = Answer(self.round, reason=reason)
        self._unsent, self._farewell = False, None
        self._outbox.close()
        self.due = self._outbox.due

    def next_epoch(self) -> None:
        """Leave an epoch that has ended, and wait for `start`."""
        self._begin(self.epoch + 1 if self._farewell else fresh_epoch(self.epoch))

    def _accept(self, inbox: Inbox, packet: Packet, now: float) -> None:
        if packet.fingerprint != self._fingerprint:
            raise FrameError(
                'frames made with other settings' if packet.fingerprint else 'a replay'
            )
        if self._serve and self._has_skipped_ahead(inbox, packet):
            self._skip_to(packet.epoch, now)  # the packet itself will come again
        elif inbox.accept(packet, (self.epoch, self.round)):
            self.progress_at = now
            if len(packet.numbers) < packet.length:
                self._outbox.put_off(now)
        elif not packet.length and len(packet.numbers):
            self._hear_want(packet)

    def _ready(self) -> bool:
        moment = self.epoch, self.round
        for inbox in self._inboxes.values():
            if moment not in inbox.frames:
                return False
        return self.robot is not None and self.robot.answer is None

    def _add_frame(self, robot: Robot, now: float) -> None:
        self._unsent, self.progress_at, self._next_round_at = False, now, now + self._round_period
        self.round = robot.round
        if robot.answer:
            self._farewell = self.epoch, 0
        self._outbox.add_frame(self._packet(self.epoch, self.round, robot.frame), now)

    def _packet(self, epoch: int, round_: int, body: Array = NO_BODY) -> Packet:
        return Packet(self._fingerprint, self.incarnation, epoch, round_, len(body), 0, body)

    def _own_wants(self) -> list[Packet]:
        moment, wants = (self.epoch, self.round), []
        for name in self.waiting_for():
            numbers = self._wants.ask(name, self._inboxes[name].pieces.get(moment))
            wants.append(self._packet(*moment)._replace(numbers=numbers))
        return wants

    def _hear_want(self, want: Packet) -> None:
        if not self._wants.is_new(want):
            return
        if self._wants.is_for_this_robot(want):
            self._outbox.repair(want)
        else:
            self._outbox.relay(want._replace(incarnation=self.incarnation))

    def _next_farewell(self, epoch: int, count: int) -> tuple[int, int] | None:
        """A count of n says that every robot up to n - 1 hops upstream has stopped."""
        heard = [each.farewell for each in self._inboxes.values()]
        counts = [their_count if their == epoch else 0 for their, their_count in heard]
        everyone = self._diameter + 1
        new = everyone if max(counts, default=everyone) >= everyone else 1 + min(counts)
        return (epoch, new) if new > count else None

    def _has_skipped_ahead(self, inbox: Inbox, packet: Packet) -> bool:
        if packet.round or not self.epoch + 1 < packet.epoch < MOST_EPOCHS:
            return False
        if not packet.length:  # only a want may stand in for the first frame
            return len(packet.numbers) > 0 and inbox.trusts(packet.incarnation)
        self.layout.check_length(packet.length)
        return inbox.trusts(packet.incarnation)

    def _skip_to(self, epoch: int, now: float) -> None:
        data, since = self._data if self.robot else None, self.stalled_since
        self._begin(epoch)
        if data is not None:
            self.start(data, now)
            self._carried_since = since

    def _begin(self, epoch: int) -> None:
        self.epoch, self.round, self.robot = epoch, 0, None
        self.complaints.clear()
        for inbox in self._inboxes.values():
            inbox.begin(epoch)
