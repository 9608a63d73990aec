"""`analyze`: what happened in a recorded run, and whether it was right."""

import os
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from typing import Any

import numpy as np

from convex_consensus.audit import verdict
from convex_consensus.audit.attendance import Attempt, Attendance
from convex_consensus.audit.checks.leftovers import Leftovers
from convex_consensus.audit.contents import Contents, FleetRecording
from convex_consensus.audit.epochs import Epoch, epochs_of
from convex_consensus.audit.mission.log import MissionLog
from convex_consensus.audit.rerun import check_start, has_own_function, has_own_update
from convex_consensus.audit.runner import Audit
from convex_consensus.audit.spool import Spool
from convex_consensus.audit.tracks import closest_approach, tracks_in
from convex_consensus.bags.reader import Bag, choose_fleet
from convex_consensus.consensus.arrays import Array
from convex_consensus.consensus.problem import Problem, make_problem
from convex_consensus.consensus.protocols import PROTOCOLS
from convex_consensus.consensus.simulator import Result
from convex_consensus.errors import InputError, listed, unknown
from convex_consensus.summary import Summary


class Analysis:
    """One audited epoch of a bag, as `analyze` returns it.

    Robots are in the order of `names`, and links in the order of `links`. NaN stands for what the
    bag does not show. Attributes that are not listed here are private to the report.

    Attributes:
        status: 'certified', 'mismatch', 'failed' or 'incomplete'.
        reason: Why the status is not 'certified', or empty.
        rounds: The round in which the robots stopped, or None.
        names: The robots.
        links: Each link, as (sender, receiver).
        values: Each robot's answer, by name.
        exact: The exact answer, or None if it is not known.
        estimates: The recomputed estimates, by round, robot and coordinate.
        errors: By round and robot, the true error of the answer that its estimate gives.
        radii: By round and robot, the radius of the last set that its stopping rule finished.
        times: By round and robot, the seconds from the epoch's start to its frame.
        delays: By round and link, the seconds for which that link held up its receiver.
        paths: In a motion task, each robot's poses by name, as rows of seconds and coordinates.
    """

    def __init__(
        self, summary: Summary, audit: Audit | None, fleet: FleetRecording, attempts: list[Attempt]
    ) -> None:
        self.summary, self.audit, self.attempts = summary, audit, attempts
        self.status, self.reason, self.rounds = summary.status, summary.reason, summary.rounds
        self.names = list(audit.epoch.starts) if audit else []
        self.links = audit.epoch.links if audit else []
        self.values: dict[str, Array] = {n: each['value'] for n, each in summary.robots.items()}
        self.exact = audit.exact if audit else None
        arrays = audit.trace.arrays() if audit and audit.trace else {}
        nothing = np.empty((0, len(self.names)))
        self.estimates = arrays.get('estimates', np.empty((*nothing.shape, 0)))
        self.errors = arrays.get('errors', nothing)
        self.radii = arrays.get('radii', nothing)
        self.times = arrays.get('times', nothing)
        self.delays = arrays.get('delays', np.empty((0, len(self.links))))
        self.paths = tracks_in(audit.epoch, fleet.poses) if audit else {}
        self.goals = tracks_in(audit.epoch, fleet.goals) if audit else {}
        self.approach = closest_approach(self.paths)
        self.mission = audit.epoch.mission if audit else None
        if audit and self.paths:
            self._add_motion(audit.epoch.managers_summary)
        if self.mission:
            self._add_mission(self.mission)

    def __repr__(self) -> str:
        return f'<Analysis: {self.status}, {len(self.names)} robots, {self.rounds} rounds>'

    def what_if(
        self,
        *,
        stop: str | None = None,
        norm: Any = None,
        tolerance: float | None = None,
        protocol: str | None = None,
    ) -> Result:
        """Simulate the recorded inputs again, with other settings. `protocol` is built in.

        Returns and raises what `simulate` does. Also raises InputError if the bag does not hold
        enough to repeat the run.
        """
        if self.audit is None:
            raise InputError('the run cannot be repeated without its start records.')
        if protocol is not None and protocol not in PROTOCOLS:
            raise unknown('protocol', protocol, PROTOCOLS)
        given = {'stop': stop, 'norm': norm, 'tolerance': tolerance, 'protocol': protocol}
        changes = {name: value for name, value in given.items() if value is not None}
        return problem_of(self.audit.epoch, **changes).simulate()

    def _add_motion(self, managers: dict[str, Any]) -> None:
        """The manager's closest approach is the one that `run` gave, so it comes first.

        But the manager loses sight of a robot that falls silent during a mission.
        """
        separation = verdict.finite(managers.get('min_separation'))
        had_losses = self.mission and any(each.status.lost for each in self.mission.stages)
        if (separation is None or had_losses) and self.approach:
            separation = self.approach.distance
        self.summary.extra['min_separation'] = separation
        for key, tracks in ('goal', self.goals), ('position', self.paths):
            for name in tracks.keys() & self.summary.robots.keys():
                self.summary.robots[name][key] = tracks[name][-1, 1:]

    def _add_mission(self, mission: MissionLog) -> None:
        summary = self.summary
        if dropped := [name for name in mission.lost if name not in summary.lost]:
            summary.extra['dropped'] = dropped
        for name in summary.robots.keys() & dropped:
            for key in 'goal', 'position':
                summary.robots[name].pop(key, None)
        summary.extra['commands'] = [each._asdict() for each in mission.commands]


def analyze(
    *bags: str | os.PathLike[str], namespace: str | None = None, epoch: int | None = None
) -> Analysis:
    """Audit a recorded run. This needs no ROS.

    Args:
        *bags: The path of the fleet's bag, or of each robot's bag.
        namespace: Which fleet to audit, if the bags hold several.
        epoch: The only epoch to audit. By default all are audited.

    Returns:
        The `Analysis` of the first epoch that has a mismatch, or else of the last. A run that
        failed or was wrong raises nothing: see its `status`.

    Raises:
        InputError: A path is not a bag, the bags hold no run, or `namespace` or `epoch` does not
            pick one.
    """
    if not bags:
        raise InputError('give at least one bag.')
    bag = Bag(bags)
    with closing(Spool()) as spool:
        contents = Contents(spool)
        for message in bag.messages(contents.wants):
            contents.add(*message)
        return Analysis(*_audit_fleet(contents, bag, namespace, epoch, traced=True))


def audit_messages(
    messages: Iterable[tuple[int, str, str, bytes]],
    *,
    namespace: str | None = None,
    epoch: int | None = None,
) -> Summary:
    """The verdict of `analyze` on messages in memory, without the arrays that a report needs.

    Each message is its time in nanoseconds, its topic, its type and its serialized data. Raises
    InputError as `analyze` does.
    """
    bag = Bag([])
    bag.name = 'the messages'
    wanted: dict[tuple[str, str], bool] = {}
    with closing(Spool()) as spool:
        contents = Contents(spool)
        for time, topic, kind, data in messages:
            if (topic, kind) not in wanted:
                bag.topics[topic], wanted[topic, kind] = kind, contents.wants(topic, kind)
            if wanted[topic, kind]:
                contents.add(time, topic, data)
        return Analysis(*_audit_fleet(contents, bag, namespace, epoch, traced=False)).summary


def _audit_fleet(
    contents: Contents, bag: Bag, namespace: str | None, number: int | None, *, traced: bool
) -> tuple[Summary, Audit | None, FleetRecording, list[Attempt]]:
    """Audit each epoch of the chosen fleet. Returns the verdict, and what the report shows."""
    contents.finish()
    fleets = contents.fleets
    started = [name for name, each in fleets.items() if each.starts] or list(fleets)
    namespace = '' if bag.damage and not started else choose_fleet(bag, started, namespace)
    fleet, spool = fleets[namespace], contents.spool
    leftovers, attendance = Leftovers(namespace, fleet, spool), Attendance()
    chosen: tuple[Audit, Summary] | None = None
    statuses: Counter[str] = Counter()
    for epoch in epochs_of(fleet, spool):
        leftovers.add(epoch)
        results = epoch.results
        if number in (None, epoch.first.epoch):
            audit = Audit(epoch, fleet, spool, traced=traced)
            summary, results = verdict.summary_of(audit), audit.results
            statuses[summary.status] += 1
            if chosen is None or verdict.replaces((audit, summary), chosen):
                chosen = audit, summary
        attendance.add(epoch, results)
    leftovers.close(number)
    numbers = sorted({start.source.epoch for start in fleet.starts})
    if numbers and number not in (None, *numbers) and not leftovers.failures:
        raise InputError(f'{bag.name}: there is no epoch {number}, only {listed(numbers, 20)}.')
    attendance.add_unstarted(leftovers.unstarted)
    if chosen is None:
        return verdict.summary_without_epochs(fleet, leftovers, bag.damage), None, fleet, []
    audit = chosen[0]
    summary = verdict.summary_of_bag(audit, leftovers, bag.damage)
    summary.extra |= {
        'epoch': audit.epoch.first.epoch,
        'epochs': dict(statuses),
        'frames': dict(audit.frames),
    }
    return summary, audit, fleet, attendance.attempts


def problem_of(epoch: Epoch, **changes: Any) -> Problem:
    """`changes` go to `make_problem`. Only built-in names reach it, so it imports nothing."""
    settings, starts = epoch.settings, list(epoch.starts.values())
    if epoch.absent:
        raise InputError(f'the run cannot be repeated without the bag of {listed(epoch.absent)}.')
    if has_own_update(settings):
        raise InputError('a run with your own update cannot be repeated. Simulate its scenario.')
    for start in starts:
        check_start(start)
    data: list[Any] = [start.array for start in starts]
    if settings.task == 'least_squares':
        data = [(rows[:, :-1], rows[:, -1]) for rows in data]
    elif settings.task == 'fuse':
        data = [(rows[0], rows[1:]) for rows in data]
    weights = {
        (sender, start.placement.name): weight
        for start in starts
        for sender, weight in zip(start.placement.in_neighbours, start.placement.weights[1:])
    }
    names = 'task', 'tolerance', 'protocol', 'stop', 'norm', 'diameter', 'max_rounds'
    arguments: dict[str, Any] = {name: getattr(settings, name) for name in names}
    arguments |= {'errors': settings.errors, 'angles': settings.angles}
    if changes.get('protocol', settings.protocol) == settings.protocol:
        arguments['weights'] = weights or None
    if has_own_function(settings):  # the rounds depend on its constants, and not on its values
        arguments |= {'lipschitz': settings.lipschitz, 'exponent': settings.exponent}
        arguments['function'] = np.ravel
    elif settings.task == 'function':
        arguments['function'] = settings.function
    return make_problem(epoch.graph(), data, **arguments | changes)
