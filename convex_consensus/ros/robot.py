"""A robot's lifecycle node: `core.member` on DDS."""

import math
import secrets
import time
from dataclasses import replace
from typing import Any

from convex_consensus.core import topics, wire
from convex_consensus.core.errors import InputError
from convex_consensus.core.frames import NO_BODY, FrameError
from convex_consensus.core.hull import load_solvers
from convex_consensus.core.member import MOST_EPOCHS, Member, fresh_epoch
from convex_consensus.core.records import STOPPED, HullRecord, ResultRecord, StartRecord
from convex_consensus.core.robot import Answer
from convex_consensus.core.settings import Placement, Settings
from convex_consensus.ros import orders, robot_parameters
from convex_consensus.ros.health import Health
from convex_consensus.ros.host import Host
from convex_consensus.ros.managed import Managed
from convex_consensus.ros.orders import Order
from convex_consensus.ros.requests import Request, Requests
from convex_consensus.ros.robot_topics import RobotTopics
from convex_consensus.ros.status import DONE, FAILED, IDLE, RUNNING, STALLED, Status
from convex_consensus.tasks import make_task
from convex_consensus.tasks.checks import check_placement, check_settings

# Seconds that a robot past its timeout still waits for a live manager to regroup the fleet.
_GRACE = 3.0
# Seconds that the first frame waits for a recorder, at most.
_RECORDER_PATIENCE = 10.0


class RobotNode(Managed):
    """Runs one epoch, or with `serve` one for each input. `result` is the last one's."""

    def __init__(self, host: Host, robot: str, given: dict[str, Any]) -> None:
        if given.get('share_hull'):
            load_solvers()  # before the first heartbeat, so that the pause is no stall
        super().__init__(host, topics.NODE, robot, given, robot_parameters.PARAMETERS)
        self._topics: RobotTopics | None = None
        self.result: ResultRecord | None = None

    def set_up(self, values: dict[str, Any]) -> None:
        settings = robot_parameters.settings_in(values)
        self._placement = robot_parameters.placement_in(values, self.robot, settings)
        self._plugins = robot_parameters.plugins_in(values, settings)
        self._serve, self._round_period = values['serve'], values['round_period']
        self._recorder_patience = min(_RECORDER_PATIENCE, self.timeout / 2) * values['recorded']
        self._scenario_task = values['scenario_task']
        self._incarnation = secrets.randbits(48)
        self._requests, self._health = Requests(), Health(self.get_logger())
        self._request: Request | None = None
        self._lost: tuple[str, ...] = ()
        self._join(settings, self._placement, epoch=0)
        data = robot_parameters.data_in(values, settings)
        if data is not None:
            self._requests.add(Request(data))
        on_input = self._on_input if data is None else None
        self._topics = RobotTopics(
            self, self._member, self._on_message, on_input, kept_epochs=32 if self._serve else 1
        )

    def tear_down(self) -> None:
        if self._topics is not None:
            self._topics.destroy()
        self._topics = self.result = None

    def tick(self, now: float) -> float:
        due = super().tick(now)
        return min(due, self._topics.flush(now)) if self._topics and self.result else due

    def work(self, now: float) -> float:
        member = self._member
        assert self._topics is not None
        if member.robot is None and not self._start_epoch(now):
            for message in member.step(now):
                self._topics.send(message)
            return min(member.due, now + 0.02) if self._requests else member.due
        messages = []
        while member.robot and member.due <= now:
            messages += member.step(now)
            self._follow(now)
        # Sending wakes the receivers, who may take the processor, so it comes after all rounds.
        for message in messages:
            self._topics.send(message)
        if member.robot is None:
            return now
        if self._stalled_at or now - member.stalled_since > self.timeout:
            self._watch_for_stall(now)
        return member.due

    def phase(self) -> str:
        if self.result is not None and not self._serve:
            return DONE if self.result.certified else FAILED
        if self._stalled_at is not None:
            return STALLED
        # A server would otherwise report twice an epoch.
        return RUNNING if self._member.robot or self._serve else IDLE

    def describe(self, status: Status, now: float) -> None:
        self._health.describe(status, self._member, now)
        if status.phase == FAILED and self.result is not None:
            status.message = self.result.reason

    def obey(self, order: Order) -> None:
        settings = self._member.task.settings
        if order.kind == orders.REPORT and self._topics and self.result:
            self._topics.report(self.result)
        elif order.kind == orders.ABORT and self.phase() != FAILED:
            self._give_up(order.reason or 'the manager ended the run.')
        elif (
            order.kind == orders.REGROUP
            and order.incarnation == self._incarnation
            and order.run != settings.run
        ):
            self._regroup(order)

    def is_needed(self) -> bool:
        return self.state == 'active' and not self._member.quiet

    def close(self) -> None:
        if self._topics is not None and (self._request if self._serve else not self.result):
            self._give_up(STOPPED)

    def _join(self, settings: Settings, placement: Placement, epoch: int) -> None:
        self._member = Member(
            make_task(settings, self._plugins.function),
            placement,
            incarnation=self._incarnation,
            timeout=self.timeout,
            epoch=epoch,
            update=self._plugins.update,
            round_period=self._round_period,
            serve=self._serve,
        )
        self.result = None
        self._stalled_at: float | None = None
        self._held_since: float | None = None
        self._followed, self._first_round_at = (-1, -1), math.inf

    def _regroup(self, order: Order) -> None:
        member = self._member
        settings = replace(
            member.task.settings, diameter=order.diameter, slots=order.slots, run=order.run
        )
        try:
            check_placement(order.placement, settings)
            check_settings(settings)
            if not set(order.placement.in_neighbours) <= set(self._placement.in_neighbours):
                raise InputError('it names a robot that is no in-neighbour.')
        except InputError as error:
            self.get_logger().warning(f'refused an order: {error}', throttle_duration_sec=5)
            return
        epoch = (
            order.epoch if member.epoch < order.epoch < MOST_EPOCHS else fresh_epoch(member.epoch)
        )
        self._lost = order.lost
        self._join(settings, order.placement, epoch)
        if self._request is not None:
            self._member.start(self._request.data, time.monotonic())

    def _start_epoch(self, now: float) -> bool:
        if not self._requests or self._awaits_recorder(now) or self.phase() == FAILED:
            return False
        self._request = self._requests.pop()
        self._member.start(self._request.data, now)
        return True

    def _awaits_recorder(self, now: float) -> bool:
        assert self._topics is not None
        if self._recorder_patience:
            self._held_since = self._held_since or now
            publishers = self._topics.start, self._topics.result
            listeners = self._topics.state.get_subscription_count() - self._placement.out_degree
            found = listeners > 0 and all(each.get_subscription_count() for each in publishers)
            if found or now - self._held_since > self._recorder_patience:
                self._recorder_patience = 0.0
        return bool(self._recorder_patience)

    def _follow(self, now: float) -> None:
        """Publish what goes with a new frame: the start of an epoch, a hull, a result."""
        member, request, out = self._member, self._request, self._topics
        if member.robot is None or (member.epoch, member.round) == self._followed:
            return
        assert request is not None and out is not None
        if member.epoch != self._followed[0]:
            start = StartRecord(
                request.data,
                member.epoch,
                self._incarnation,
                member.task.settings,
                member.placement,
                self._lost,
                self._scenario_task,
                self._serve,
                self._round_period,
            )
            out.start.publish(start.encode())
        self._followed, self._stalled_at = (member.epoch, member.round), None
        if member.round <= 1:
            self._first_round_at = now if member.round else math.inf
        if out.hull is not None and (member.answer or out.hull.get_subscription_count()):
            vertices = member.robot.rounds.state.points[0]
            out.hull.publish(HullRecord(vertices, member.epoch, member.round).encode())
        if member.answer is not None:
            self._conclude(member.answer)

    def _watch_for_stall(self, now: float) -> None:
        reason = self._member.stall(now)
        if not reason:
            self._stalled_at = None
            return
        self._stalled_at = self._stalled_at or now
        if self.manager_silence(now) > _GRACE or now - self._stalled_at > _GRACE:
            self.get_logger().error(reason)
            self._give_up(reason)

    def _give_up(self, reason: str) -> None:
        self._member.abandon(reason)
        self._conclude(Answer(self._member.round, reason=reason))

    def _conclude(self, answer: Answer) -> None:
        self.result = self._publish_result(answer, self._request.label if self._request else '')
        self._stalled_at = None
        if self._serve:
            self._request = None
            self._member.next_epoch()
        elif self._topics and self.manager_silence(time.monotonic()) < self.timeout:
            self._topics.report(self.result)

    def _publish_result(self, answer: Answer, label: str) -> ResultRecord:
        assert self._topics is not None
        result = ResultRecord(
            NO_BODY if answer.value is None else answer.value,
            self._member.epoch,
            self._incarnation,
            self._member.task.settings.fingerprint,
            'failed' if answer.reason else 'certified',
            answer.stop_round,
            answer.error_bound,
            answer.reason,
            self._lost,
            max(0.0, time.monotonic() - self._first_round_at),
            label,
        )
        self._topics.result.publish(result.encode())
        return result

    def _on_message(self, sender: str, message: bytes) -> None:
        if self.state != 'finalized' and sender in self._member.placement.in_neighbours:
            self._member.receive(sender, message, time.monotonic())

    def _on_input(self, message: bytes) -> None:
        if not self._serve and (self._request or self._requests):
            return
        label = ''
        try:
            numbers, label = wire.unpack_labelled(message)
            if not self._requests.is_repeat(label):
                data = robot_parameters.shaped(numbers, self._member.task.settings)
                self._requests.add(Request(data, label))
        except (FrameError, InputError) as error:
            self.get_logger().error(f'refused an input: {error}', throttle_duration_sec=1)
            if self._serve:
                self._publish_result(Answer(0, reason=f'refused the input: {error}'), label)
