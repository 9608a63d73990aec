"""The lifecycle manager: brings the fleet up, follows it, and takes it down. It does no maths."""

import time

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import String

from convex_consensus.core import topics
from convex_consensus.core.errors import listed
from convex_consensus.ros import orders
from convex_consensus.ros.host import Host, Hosted
from convex_consensus.ros.managed import heartbeat_period
from convex_consensus.ros.motion_watch import MotionWatch
from convex_consensus.ros.orders import Order
from convex_consensus.ros.qos import best_effort, latched
from convex_consensus.ros.results import Results
from convex_consensus.ros.roll import Roll
from convex_consensus.ros.status import FAILED, STARTING, Status
from convex_consensus.ros.transitions import Remote
from convex_consensus.scenario.model import Scenario
from convex_consensus.scenario.report import Report

# Seconds between looks at the fleet, and the longest that one step of the teardown may take.
_PERIOD, _TEARDOWN_STEP = 0.04, 3.0
# Larger answers are left out of the manager's result topic; the robots' own topics have them.
_MOST_PUBLISHED = 100_000


class Manager(Hosted):
    """`report` is set once the run has ended, and `finished` once the nodes are down."""

    def __init__(self, host: Host, scenario: Scenario, run_id: str = '') -> None:
        super().__init__(host, topics.MANAGER, '', {})
        self._scenario = scenario
        names = scenario.problem.network.names
        self.robots = {name: Remote(self, name, topics.NODE) for name in names}
        self.motion = MotionWatch(self, names, scenario.timeout) if scenario.motion else None
        # Nodes start tier by tier, and stop in the reverse order.
        self._tiers = [self.robots, *([self.motion.controllers] if self.motion else [])]
        self._by_name = {each.name: each for tier in self._tiers for each in tier.values()}
        self.roll = Roll(scenario, run_id, self.robots, time.monotonic())
        self._results = Results(self, self.roll)
        self.report: Report | None = None
        self._teardown: list[tuple[list[Remote], str]] = []
        self._look_at = self._beat_at = self._step_ends = 0.0
        self._dismissals = 0
        self._orders = self.create_publisher(String, topics.ORDERS, best_effort(1))
        self._outcome = self.create_publisher(String, topics.FLEET_RESULT, latched())
        statuses = best_effort(100 + 4 * len(self._by_name))
        host.listen(self, DiagnosticArray, topics.DIAGNOSTICS, self._on_diagnostics, statuses)

    def tick(self, now: float) -> float:
        if now >= self._look_at:
            self._look_at = now + _PERIOD * (1 + len(self._by_name) / 50)
            if self.report is None:
                self._bring_up(now)
                self._follow(now)
            else:
                self._take_down(now)
        if now >= self._beat_at:
            self._beat_at = now + heartbeat_period(self._scenario.timeout)
            for order in self._standing_orders():
                self._orders.publish(String(data=order.encode()))
        return min(self._look_at, self._beat_at)

    @property
    def finished(self) -> bool:
        return self._dismissals >= 5

    def close(self) -> None:
        self.end('interrupted.')  # with no time left for a teardown, so the robots go on

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        now = time.monotonic()
        for entry in message.status:
            if (node := self._by_name.get(entry.name)) is None:
                continue
            status = Status.from_message(entry)
            if node is not self.robots[node.robot] or self.roll.admits(node.robot, status, now):
                node.status, node.heard_at = status, now

    def _bring_up(self, now: float) -> None:
        """Configure all, then activate all. A node that has been active is never touched."""
        tiers = [[tier[name] for name in self.roll.members] for tier in self._tiers]
        ready = all(each.status.state not in ('', 'unconfigured') for t in tiers for each in t)
        for tier in tiers:
            starting = [each for each in tier if each.status.phase == STARTING]
            for node in starting:
                if node.status.state != 'active':
                    node.drive('active' if ready else 'inactive', now)
            ready = ready and not starting
        for node in (tier[name] for tier in self._tiers for name in self.roll.lost):
            if node.status.phase == STARTING and node.status.state == 'unconfigured':
                node.drive('inactive', now)  # it is back, and joins once it is configured

    def _follow(self, now: float) -> None:
        trouble = self.roll.trouble
        under_way = self.motion and self.motion.under_way
        if not under_way and self.roll.review(now, self._results.current()):
            without = f' without {listed(self.roll.lost)}' if self.roll.lost else ''
            self.get_logger().warning(f'starting a new epoch{without}')
            self._beat_at = now
        for name in self.roll.members:
            for node in (tier[name] for tier in self._tiers):
                if node.status.phase == FAILED and node.status.state == 'unconfigured':
                    self.end(f'{name}: {node.status.message}')
        results = self._results.current()
        if self.roll.trouble and not self._scenario.serve:
            self.end(self.roll.trouble)
        elif self.roll.trouble not in ('', trouble):
            self.get_logger().error(self.roll.trouble)
        elif any(result.reason for result in results.values()):
            self.end()
        else:
            self._end_if_complete(len(results) == len(self.roll.members), now)

    def _end_if_complete(self, agreed: bool, now: float) -> None:
        if self.motion and (trouble := self.motion.trouble(self.roll.members, agreed, now)):
            self.end(trouble)
        elif agreed and (self.motion is None or self.motion.arrived(self.roll.members)):
            self.end()

    def _make_report(self, reason: str) -> Report:
        report = Report.of(self._scenario, reason)
        report.add_results(self._results.current())
        report.lost = list(self.roll.missing)
        if self.motion:
            self.motion.add_to(report)
        return report

    def end(self, reason: str = '') -> None:
        """End the run, unless it has ended: publish the result and start the teardown."""
        if self.report is not None:
            return
        report = self.report = self._make_report(reason)
        small = sum(each['value'].size for each in report.robots.values()) <= _MOST_PUBLISHED
        self._outcome.publish(String(data=''.join(report.as_json(values=small))))
        now = time.monotonic()
        recent = now - self._scenario.timeout / 2
        tiers = [
            [each for each in t.values() if each.heard_at > recent] for t in self._tiers[::-1]
        ]
        self._teardown = [(tier, state) for state in ('inactive', 'finalized') for tier in tiers]
        self._beat_at, self._step_ends = now, now + _TEARDOWN_STEP

    def _take_down(self, now: float) -> None:
        if not self._teardown:
            self._dismissals += 1
            self._orders.publish(String(data=Order(orders.DISMISS).encode()))
            return
        nodes, state = self._teardown[0]
        done = ('unconfigured', 'inactive', 'finalized') if state == 'inactive' else (state,)
        left = [node for node in nodes if node.status.state not in done]
        for node in left:
            node.drive(state, now)
        if not left or now > self._step_ends:
            self._teardown.pop(0)
            self._step_ends = now + _TEARDOWN_STEP

    def _standing_orders(self) -> list[Order]:
        if self.report is None:
            return [Order(), *self.roll.orders(), *self._results.orders()]
        return [Order(orders.ABORT, reason=self.report.reason) if self.report.reason else Order()]
