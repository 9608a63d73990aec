"""Which records of a fleet belong together, and what graph they describe."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from convex_consensus.audit.contents import (
    FleetRecording,
    ManagerResult,
    RecordEntry,
    ReportedAnswer,
)
from convex_consensus.audit.ledger import MessageId
from convex_consensus.audit.mission.log import MissionLog
from convex_consensus.audit.spool import Source, Spool, Stream
from convex_consensus.consensus.graph import Graph
from convex_consensus.consensus.settings import Settings
from convex_consensus.transport.records import ResultRecord, StartRecord

# Seconds by which a latched message may have reached the recorder before the start records.
EARLY = 1.0


@dataclass(frozen=True)
class Participant:
    """One life of a robot in one epoch, with every start and result record of it and its time."""

    source: Source
    stream: Stream
    starts: list[tuple[int, StartRecord]]
    results: list[tuple[int, ResultRecord]]

    @property
    def name(self) -> str:
        """The robot's name."""
        return self.start.placement.name

    @property
    def start(self) -> StartRecord:
        """Its first start record."""
        return self.starts[0][1]

    @property
    def answers(self) -> list[tuple[int, ResultRecord]]:
        """The certified ones among `results`."""
        return [(time, each) for time, each in self.results if each.certified]

    @property
    def endings(self) -> list[tuple[int, ResultRecord]]:
        """All `results` but the refusals of inputs."""
        return [(time, each) for time, each in self.results if not each.is_refusal]

    def message(self, topic: str, time: int) -> MessageId:
        """Names a message on one of its topics."""
        return MessageId(f'{self.source.robot}/{topic}', time)


@dataclass(frozen=True)
class Epoch:
    """One attempt to agree. Each mapping is by robot, in the scenario's order.

    It lasts from `began` to the next one's beginning, in the bag's seconds. It is `regrouped`
    if the robots left it for another view. Robots of release 0.1.0 have no views, so one that
    restarts is in the epoch twice; the life that the others did not take is `unheard`.
    Epochs that are part of one mission share that `mission`.
    """

    members: dict[str, Participant]
    unheard: list[Participant]
    began: float
    ended: float
    regrouped: bool
    manager_results: list[ManagerResult]
    mission: MissionLog | None = None

    @cached_property
    def sources(self) -> dict[str, Source]:
        """Whose packets these are."""
        return {name: each.source for name, each in self.members.items()}

    @cached_property
    def starts(self) -> dict[str, StartRecord]:
        """What each robot was told."""
        return {name: each.start for name, each in self.members.items()}

    @cached_property
    def results(self) -> dict[str, ResultRecord]:
        """How it ended for each. A robot that has an answer may still be told to give up."""
        ended = ((name, each.answers or each.endings) for name, each in self.members.items())
        return {name: results[0][1] for name, results in ended if results}

    @property
    def first(self) -> StartRecord:
        """Any robot's start record, for what all have in common."""
        return next(iter(self.starts.values()))

    @property
    def settings(self) -> Settings:
        """What the robots shared."""
        return self.first.settings

    @property
    def serve(self) -> bool:
        """Whether the robots go on to further requests."""
        return all(each.serve for each in self.starts.values())

    @property
    def managers_summary(self) -> dict[str, Any]:
        """The manager's last word, if this epoch ended the run; or else nothing."""
        # A server has no end but an interruption, which says nothing about its last epoch.
        return self.manager_results[-1].facts if self.manager_results and not self.serve else {}

    @cached_property
    def links(self) -> list[tuple[str, str]]:
        """Every (sender, receiver) that the start records tell of."""
        heard = {name: each.placement.in_neighbours for name, each in self.starts.items()}
        return [(sender, name) for name, senders in heard.items() for sender in senders]

    @cached_property
    def absent(self) -> list[str]:
        """The robots that others heard, but whose own start record the bag lacks."""
        return sorted({sender for sender, _ in self.links} - self.starts.keys())

    def graph(self) -> Graph:
        """The graph, if no robot is absent. Raises InputError if it is not strongly connected."""
        number = {name: index for index, name in enumerate(self.starts)}
        senders, receivers = ([number[link[end]] for link in self.links] for end in (0, 1))
        return Graph(list(self.starts), senders, receivers)


@dataclass
class _Group:
    """An epoch before its records are read: the first start record of each source."""

    members: dict[str, RecordEntry] = field(default_factory=dict)
    unheard: list[RecordEntry] = field(default_factory=list)
    manager_results: list[ManagerResult] = field(default_factory=list)

    @property
    def began(self) -> float:
        return min(each.time for each in self.members.values()) / 1e9


def epochs_of(fleet: FleetRecording, spool: Spool) -> Iterator[Epoch]:
    """The fleet's epochs in the order in which they ran, read from the spool one at a time."""
    copies: dict[Source, list[RecordEntry]] = defaultdict(list)
    for start in sorted(fleet.starts):
        copies[start.source].append(start)

    def read(source: Source) -> Participant:
        starts = [(s.time, StartRecord.decode(spool.record(s.record))) for s in copies[source]]
        return Participant(source, spool.stream(source), starts, results_of(source, fleet, spool))

    groups = _in_order(_grouped([each[0] for each in copies.values()], spool))
    for result in fleet.summaries:
        if home := _home_of(result, groups, read):
            home.manager_results.append(result)
    missions = _missions_of(groups, fleet) if fleet.statuses else []
    for group, following, mission in itertools.zip_longest(groups, groups[1:], missions):
        members = [read(each.source) for each in group.members.values()]
        members.sort(key=lambda each: (each.start.placement.slot, each.name))
        named = {each.name: each for each in members}
        namesakes = [each for each in members if named[each.name] is not each]
        yield Epoch(
            named,
            [*namesakes, *(read(each.source) for each in group.unheard)],
            group.began,
            max(following.began, group.began) if following else math.inf,
            following is not None and _is_regroup(group, following),
            group.manager_results,
            mission,
        )


def results_of(
    source: Source, fleet: FleetRecording, spool: Spool
) -> list[tuple[int, ResultRecord]]:
    """Every result of a source, and when it came."""
    entries = fleet.results.get(source, ())
    return [(each.time, ResultRecord.decode(spool.record(each.record))) for each in entries]


def is_reported(result: ResultRecord, answer: ReportedAnswer | None) -> bool:
    """Whether the manager's `answer` is this result. JSON keeps every bit of a number."""
    return (
        answer is not None
        and (result.error_bound, result.stop_round) == (answer.error_bound, answer.stop_round)
        and (answer.value is None or np.array_equal(result.array, answer.value))
    )


def _grouped(starts: list[RecordEntry], spool: Spool) -> list[_Group]:
    groups: list[_Group] = []
    latest: dict[tuple[int, int], _Group] = {}
    for start in starts:
        source = start.source
        group = latest.get((source.fingerprint, source.epoch))
        if group is None or (source.robot in group.members and _is_over(group, start, spool)):
            group = latest[source.fingerprint, source.epoch] = _Group()
            groups.append(group)
        rival = group.members.setdefault(source.robot, start)
        if rival is not start:
            # Of a robot that restarted, the others took one incarnation: the one that got further.
            lives = sorted([rival, start], key=lambda each: spool.stream(each.source).last_round)
            group.unheard.append(lives[0])
            group.members[source.robot] = lives[1]
    return groups


def _is_over(group: _Group, start: RecordEntry, spool: Spool) -> bool:
    """Whether the others had fallen silent, so that this is a second run and no restart."""
    others = (each.source for robot, each in group.members.items() if robot != start.source.robot)
    return all(spool.stream(source).last_time < start.time for source in others)


def _in_order(groups: list[_Group]) -> list[_Group]:
    """Each robot's own order holds, since a slow robot may enter a view that others have left."""
    if len(groups) < 2:
        return groups
    taken: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for number, group in enumerate(groups):
        for robot, start in group.members.items():
            taken[robot].append((start.time, number))
    order = nx.empty_graph(len(groups), nx.DiGraph)
    for each in taken.values():
        nx.add_path(order, [number for _, number in sorted(each)])
    try:
        return [groups[number] for number in nx.lexicographical_topological_sort(order)]
    except nx.NetworkXUnfeasible:
        return groups


def _missions_of(groups: list[_Group], fleet: FleetRecording) -> list[MissionLog | None]:
    """For each group. A run goes on for as long as any life of a robot in it does."""
    lives = [{(r, each.source.incarnation) for r, each in g.members.items()} for g in groups]
    last_of = {life: number for number, own in enumerate(lives) for life in own}
    missions: list[MissionLog | None] = []
    reach = 0
    for number, own in enumerate(lives):
        reach = max(reach, *(last_of[life] for life in own))
        if reach == number:
            ended = groups[number + 1].began if number + 1 < len(groups) else math.inf
            run = groups[len(missions) : number + 1]
            missions += [_mission_in(run, ended, fleet)] * len(run)
    return missions


def _mission_in(run: list[_Group], ended: float, fleet: FleetRecording) -> MissionLog | None:
    began = run[0].began
    entries = [
        each
        for each in itertools.chain(*fleet.statuses.values())
        if began <= each.time < ended
        and (each.status.stage or (each.status.stage, each.status.state) == (0, 'failed'))
    ]
    said = (each for group in run for each in group.manager_results)
    last = max(said, key=lambda each: each.message.time, default=None)
    failure = str(last.facts['reason']) if last and not last.certified else ''
    return MissionLog(entries, began, ended, failure) if entries else None


def _is_regroup(group: _Group, following: _Group) -> bool:
    own = next(iter(group.members.values())).source
    lives = {(robot, each.source.incarnation) for robot, each in group.members.items()}
    return any(
        later.fingerprint != own.fingerprint
        and (later.epoch > own.epoch or (later.robot, later.incarnation) in lives)
        for _, later, _ in following.members.values()
    )


def _home_of(
    result: ManagerResult, groups: list[_Group], read: Callable[[Source], Participant]
) -> _Group | None:
    """The epoch whose answers the manager repeats; failing that, the last to begin before it."""

    def fit(group: _Group) -> tuple[bool, bool]:
        repeats = bool(result.answers) and any(
            is_reported(own, result.answers.get(member.name))
            for member in (read(each.source) for each in group.members.values())
            for _, own in member.answers
        )
        return repeats, group.began - EARLY <= result.message.time / 1e9

    best = max(reversed(groups), key=fit, default=None)
    return best if best and any(fit(best)) else None
