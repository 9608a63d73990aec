"""The messages that no epoch's checks took: those that need no epoch, and those that are left."""

from convex_consensus import topics
from convex_consensus.audit.contents import FleetRecording
from convex_consensus.audit.epochs import Epoch, results_of
from convex_consensus.audit.ledger import MessageId, Unaccounted
from convex_consensus.audit.spool import Spool
from convex_consensus.scenario.schema import MOTION_TASKS
from convex_consensus.transport.records import ResultRecord


class Leftovers:
    """Is shown every epoch, and is closed after the last.

    `unaccounted` then has the messages that nothing vouches for, and `malformed` those that nobody
    writes. `unstarted` has the failures of robots that never began their epoch, with the time and
    the robot's name; `failures` has those of them that bear on the epochs that are audited. All
    are in the order in which they were recorded.
    """

    def __init__(self, namespace: str, fleet: FleetRecording, spool: Spool) -> None:
        self._namespace, self._fleet, self._spool = namespace, fleet, spool
        self.unaccounted: list[Unaccounted] = []
        self.malformed: list[Unaccounted] = []
        self.unstarted: list[tuple[int, str, ResultRecord]] = []
        self.failures: list[tuple[int, str, ResultRecord]] = []
        # For `failures`, if all epochs are audited: when each (robot, incarnation) first shows.
        self.first_seen: dict[tuple[str, int], int] = {}

    def add(self, epoch: Epoch) -> None:
        """Settle the poses of the robots in a motion task, and the goals of those that agreed."""
        # A node that was started by hand need not be told its scenario's task.
        if any(each.scenario_task not in ('', *MOTION_TASKS) for each in epoch.starts.values()):
            return
        agreed = {name for name, each in epoch.results.items() if each.certified}
        agreed.update(*(each.answers for each in epoch.manager_results))
        others = [f'{self._namespace}/{name}' for name in (*epoch.absent, *epoch.first.lost)]
        for robot in *others, *(source.robot for source in epoch.sources.values()):
            for topic in topics.POSE, topics.DRIVE, topics.STATUS:
                self._fleet.ledger.settle((topic, robot))
        for name, source in epoch.sources.items():
            if name in agreed:
                self._fleet.ledger.settle((topics.GOAL, source.robot))

    def close(self, number: int | None) -> None:
        """Collect what is left. With `number`, messages that name another epoch are left out."""
        ledger = self._fleet.ledger
        self._settle_unstarted()
        self.failures = [each for each in self.unstarted if number in (None, each[2].epoch)]
        if number is None and self.failures:
            sightings = [
                (each.time, each.source.robot.rpartition('/')[2], each.source.incarnation)
                for each in self._fleet.starts
            ]
            sightings += [(time, name, each.incarnation) for time, name, each in self.unstarted]
            self.first_seen = {each[1:]: each[0] for each in sorted(sightings, reverse=True)}
        for robot in () if self._fleet.starts else self._fleet.drives:
            ledger.settle((topics.DRIVE, robot))
            ledger.settle((topics.STATUS, robot))
        for said in self._fleet.summaries:
            # An earlier run that failed before any epoch; or the end of one that is not audited.
            if number is not None or not (said.certified or said.answers):
                ledger.settle(said)
        for robot, epoch, round_, time in self._spool.hulls_left():
            if robot.rpartition('/')[0] == self._namespace:
                what = f'a hull of round {round_} in epoch {epoch}, which no recorded inputs give'
                ledger.hold(Unaccounted(MessageId(f'{robot}/{topics.HULL}', time), what, epoch))
        self.unaccounted, self.malformed = (
            sorted(
                (each for each in entries if number is None or each.epoch in (None, number)),
                key=lambda each: each.message.time,
            )
            for entries in (ledger.open.values(), ledger.malformed)
        )

    def _settle_unstarted(self) -> None:
        """A robot may fail in round 0 with no start record: it had no input or no view in time."""
        started = {start.source for start in self._fleet.starts}
        for source in self._fleet.results.keys() - started:
            results = results_of(source, self._fleet, self._spool)
            if not any(each.certified or each.stop_round for _, each in results):
                self._fleet.ledger.settle((topics.RESULT, source))
                name = source.robot.rpartition('/')[2]
                self.unstarted += [
                    (time, name, each)
                    for time, each in results
                    if each.reason and not each.is_refusal
                ]
        self.unstarted.sort(key=lambda each: each[:2])
