"""Views: the robots that agree together, with one life each, and the links between them.

A view's fingerprint covers every member's incarnation, and a round takes only frames of the
robot's own view. A robot that completes D rounds therefore knows that all began from that view.
The fixed fleet, the manager's regroup and `membership` differ only in which views they allow.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from convex_consensus.consensus.settings import Placement, Settings, view_digest
from convex_consensus.errors import listed
from convex_consensus.membership.views.link_state import (
    CONFLICT,
    NOWHERE,
    Gossip,
    LinkStateRow,
    LinkStateTable,
)

# A robot that has outbid so many other lives of itself is not alone under its name.
_MANY_LIVES = 5


@dataclass(frozen=True)
class View:
    """`members` are slots of the fleet, and `incarnations` their lives in the same order."""

    members: tuple[int, ...]
    incarnations: tuple[int, ...]
    lost: tuple[str, ...]
    settings: Settings
    placement: Placement
    digest: int
    fingerprint: int


class ViewPolicy(ABC):
    """Which views are allowed. `names` are the fleet's, in the scenario's order."""

    # Whether one robot that is missing keeps all others from a view.
    waits_for_all = True
    # The robots that no allowed view holds.
    lost: tuple[str, ...] = ()
    # What the robot knows of itself: whether it can take part, and where it is.
    ready, position = True, NOWHERE

    def __init__(self, names: Sequence[str], settings: Settings, placement: Placement) -> None:
        self.names, self.settings, self.placement = names, settings, placement

    @abstractmethod
    def members(self, table: LinkStateTable, now: float) -> tuple[int, ...]:
        """The slots of the view that the rows give; empty if they give none."""

    @abstractmethod
    def obstacle(self, table: LinkStateTable) -> str:
        """What keeps the rows from giving a view."""

    def arrange(
        self, members: tuple[int, ...], table: LinkStateTable
    ) -> tuple[Settings, Placement]:
        """The shared settings in that view, and this robot's place in it."""
        return self.settings, self.placement

    def hear(self, neighbour: str, gossip: Gossip, table: LinkStateTable, now: float) -> bool:
        """Note a message of an in-neighbour. Returns whether the link may be used."""
        return True

    def has_news(self) -> bool:
        """Whether a link has come up since `watch_links`."""
        return False

    def watch_links(self, table: LinkStateTable, now: float) -> None:
        """Bring the own row's links up to date."""
        return


class FixedFleet(ViewPolicy):
    """The one view holds every robot but the `lost`, whom only a manager can name."""

    def __init__(
        self,
        names: Sequence[str],
        settings: Settings,
        placement: Placement,
        lost: Sequence[str] = (),
    ) -> None:
        super().__init__(names, settings, placement)
        self.lost = tuple(lost)
        self._members = tuple(slot for slot, name in enumerate(names) if name not in lost)

    def members(self, table: LinkStateTable, now: float) -> tuple[int, ...]:
        return () if len(table.rows) < len(self._members) or self._unfit(table) else self._members

    def obstacle(self, table: LinkStateTable) -> str:
        unfit = self._unfit(table)
        if unknown := [self.names[slot] for slot in unfit if slot not in table.rows]:
            return f'nothing has been heard of {listed(unknown)}'
        return f'the view lacks {listed([self.names[slot] for slot in unfit])}'

    def _unfit(self, table: LinkStateTable) -> list[int]:
        return [
            slot
            for slot in self._members
            if (row := table.rows.get(slot)) is None
            or row.incarnation == CONFLICT
            or row.settings != table.own.settings
        ]


class Views:
    """One robot's way from view to view.

    It enters a `view` as soon as the rows give one, and says so in its row. That is `settled` once
    every member has said the same; only then do rounds begin, so no frame comes too early.
    While `pinned`, it stays in its view and only passes rows on.
    """

    def __init__(self, policy: ViewPolicy, fleet: int, incarnation: int, period: float) -> None:
        self.policy, self.names, self.fleet = policy, policy.names, fleet
        slot = policy.names.index(policy.placement.name)
        own = LinkStateRow(slot, 0, incarnation, settings=policy.settings.fingerprint)
        self.table = LinkStateTable(own, len(self.names), fleet, period)
        self.view: View | None = None
        self.settled = self.pinned = False
        # When a robot was last heard of for the first time.
        self.last_arrival = -math.inf
        # The latest message of each in-neighbour, and when it came.
        self.heard: dict[str, tuple[float, Gossip]] = {}
        self._left: set[int] = set()
        self._last_message: dict[str, bytes] = {}
        self._answered_in_view = 0

    def receive(self, neighbour: str, message: bytes, now: float) -> Gossip | None:
        """Take an in-neighbour's gossip; None if its link may not be used. Raises FrameError."""
        repeated = message == self._last_message.get(neighbour)
        gossip = self.heard[neighbour][1] if repeated else self.table.decode(message)
        if not self.policy.hear(neighbour, gossip, self.table, now):
            return None
        self.table.changed |= self.policy.has_news()
        self.heard[neighbour], self._last_message[neighbour] = (now, gossip), message
        if not repeated:
            known = len(self.table.rows)
            self.table.merge(gossip.rows)
            self.last_arrival = now if len(self.table.rows) > known else self.last_arrival
        return gossip

    def regroup(self, policy: ViewPolicy, floor: int) -> None:
        """Go on under another policy, from epoch `floor` at the earliest."""
        self.policy, self.pinned = policy, False
        self.table.restarted.clear()
        floor = max(floor, self.table.own.floor)
        self.table.raise_version(settings=policy.settings.fingerprint, floor=floor)

    def step(self, now: float, *, running: bool) -> list[bytes]:
        """Bring `view` and `settled` up to date. Returns the gossip to publish."""
        table = self.table
        for slot in self.view.members if self.view and self._answered_in_view else ():
            table.count_requests(slot, self._answered_in_view)
        if not self.pinned:
            table.outbid(now)
            self.policy.watch_links(table, now)
            if table.changed:
                self._choose(now)
        table.changed = False
        return table.messages(
            now, forming=not self.settled, running=running, position=self.policy.position
        )

    def member_rows(self) -> list[LinkStateRow]:
        """The rows of the view's members."""
        return [self.table.rows[slot] for slot in self.view.members] if self.view else []

    def note_answer(self, epoch: int) -> None:
        """This robot has certified `epoch`."""
        self._answered_in_view = epoch + 1
        self.table.update(answered=epoch + 1, floor=epoch + 1, urgent=False)

    def raise_floor(self, epoch: int) -> None:
        """Tell all that this robot will enter no epoch below this one."""
        if epoch > self.table.own.floor:
            self.table.update(floor=epoch)

    def obstacle(self) -> str:
        """Why no view has settled."""
        if self.table.outbids >= _MANY_LIVES:
            return 'another robot runs under the same name'
        if self.view is None:
            return self.policy.obstacle(self.table)
        absent = [row.slot for row in self.member_rows() if row.view != self.view.fingerprint]
        return f'the view lacks {listed([self.names[slot] for slot in absent])}'

    def _choose(self, now: float) -> None:
        table, members = self.table, self.policy.members(self.table, now)
        rows = [table.rows[slot] for slot in members]
        digest = view_digest([(row.slot, row.version, row.incarnation) for row in rows])
        if digest in self._left:  # others may never have left it, and be rounds ahead
            self._left.clear()
            table.raise_version()
            self._choose(now)
            return
        if digest != (self.view.digest if self.view else 0):
            self._enter(members, rows, digest)
        if self.view and not self.settled:
            self.settled = all(row.view == self.view.fingerprint for row in self.member_rows())
            if self.settled:
                table.restarted.clear()
                table.outbids = 0

    def _enter(self, members: tuple[int, ...], rows: list[LinkStateRow], digest: int) -> None:
        if self.view is not None:
            self._left.add(self.view.digest)
        self.view, self.settled, self._answered_in_view = None, False, 0
        if members:
            settings, placement = self.policy.arrange(members, self.table)
            inside = set(members)
            lost = tuple(name for slot, name in enumerate(self.names) if slot not in inside)
            lives, fingerprint = tuple(row.incarnation for row in rows), settings.in_view(digest)
            self.view = View(members, lives, lost, settings, placement, digest, fingerprint)
        self.table.update(view=self.view.fingerprint if self.view else 0)
