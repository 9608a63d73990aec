"""`membership`: views with no manager. Any strongly connected quorum may answer.

Only a robot of such a fleet imports this, since working out a view's weights and D needs scipy.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

from convex_consensus.consensus.problem import Problem
from convex_consensus.consensus.settings import MembershipSettings, Placement, Settings
from convex_consensus.errors import listed
from convex_consensus.membership.failure_detector import LinkMonitor
from convex_consensus.membership.views.link_state import CONFLICT, Gossip, LinkStateTable
from convex_consensus.membership.views.view import ViewPolicy

Link = tuple[int, int]


class Quorum(ViewPolicy):
    """A robot's view is the strongly connected part of the working links that holds it.

    `problem` has the links that may be used. While the robot is not `ready` it claims to hear
    nobody, and so is in nobody's view.
    """

    waits_for_all = False

    def __init__(self, problem: Problem, slot: int, rules: MembershipSettings) -> None:
        graph = problem.graph
        super().__init__(graph.names, problem.settings, problem.placement(slot))
        self._problem, self._rules, self._slot = problem, rules, slot
        self._senders = [graph.senders[graph.links_into(i)].tolist() for i in range(len(graph))]
        self._monitor = LinkMonitor(self.placement.in_neighbours, rules.lost_after)
        # At the start, the robots and links that are still being discovered get time to come.
        self._complete_until: float | None = None
        self._known, self._news = 0, False

    def hear(self, neighbour: str, gossip: Gossip, table: LinkStateTable, now: float) -> bool:
        reach = self._rules.range
        if reach is not None and not math.dist(self.position, gossip.position) <= reach:
            return False
        # A new life that hears nobody cannot outbid its old row, whose links must not stay in use.
        row = table.rows.get(self.names.index(neighbour))
        if row is None or row.incarnation == gossip.incarnation:
            self._news |= self._monitor.hear(neighbour, now)
        return True

    def has_news(self) -> bool:
        return self._news

    def watch_links(self, table: LinkStateTable, now: float) -> None:
        self._news = False
        hears = self._monitor.working(now) if self.ready else 0
        if hears != table.own.hears:
            table.raise_version(hears=hears)
        if self._complete_until is None or (
            self._complete_until and len(table.rows) > self._known
        ):
            self._complete_until, self._known = now + self._rules.lost_after, len(table.rows)
        elif 0 < self._complete_until <= now:
            self._complete_until, table.changed = 0.0, True

    def members(self, table: LinkStateTable, now: float) -> tuple[int, ...]:
        members = self._component(table)
        if self._complete_until and len(self._links(table)) < len(self._problem.graph.senders):
            return ()
        return members if self.ready and len(members) >= self._rules.quorum else ()

    def arrange(
        self, members: tuple[int, ...], table: LinkStateTable
    ) -> tuple[Settings, Placement]:
        links = frozenset(link for link in self._links(table) if {*link} <= {*members})
        part = _part_of(_Identity(self._problem), members, links)
        return part.settings, part.placement(members.index(self._slot))

    def obstacle(self, table: LinkStateTable) -> str:
        names = [self.names[slot] for slot in self._component(table)]
        if len(names) >= self._rules.quorum:
            return 'the fleet is still starting'
        return (
            f'only {listed(names, 8)} of {len(self.names)} robots can reach each other, and the '
            f'quorum is {self._rules.quorum}'
        )

    def _links(self, table: LinkStateTable) -> set[Link]:
        rows = {slot: row for slot, row in table.rows.items() if row.incarnation != CONFLICT}
        links = {
            (sender, receiver)
            for receiver, row in rows.items()
            for bit, sender in enumerate(self._senders[receiver])
            if row.hears >> bit & 1 and sender in rows
        }
        if isinstance(self._problem.given_weights, str):  # Metropolis weights need both ways
            return {link for link in links if link[::-1] in links}
        return links

    def _component(self, table: LinkStateTable) -> tuple[int, ...]:
        onward: dict[int, list[int]] = {}
        back: dict[int, list[int]] = {}
        for sender, receiver in self._links(table):
            onward.setdefault(sender, []).append(receiver)
            back.setdefault(receiver, []).append(sender)
        return tuple(sorted(_reach(self._slot, onward) & _reach(self._slot, back)))


def _reach(start: int, neighbours: Mapping[int, list[int]]) -> set[int]:
    found, frontier = {start}, {start}
    while frontier := {n for each in frontier for n in neighbours.get(each, ())} - found:
        found |= frontier
    return found


class _Identity:
    """A problem as a cache key."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __hash__(self) -> int:
        return id(self.problem)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.problem is self.problem


@lru_cache(maxsize=16)
def _part_of(key: _Identity, members: tuple[int, ...], links: frozenset[Link]) -> Problem:
    problem, graph = key.problem, key.problem.graph
    if len(links) == len(graph.senders) and len(members) == len(graph):
        return problem
    lost = [name for slot, name in enumerate(graph.names) if slot not in members]
    return problem.without(lost, {(graph.names[a], graph.names[b]) for a, b in links})
