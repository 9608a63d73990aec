"""All that a robot's consensus node decides: which epoch to run, with whom, and when to stop."""

import math
from collections.abc import Callable

from convex_consensus import topics
from convex_consensus.consensus.checks import shaped
from convex_consensus.consensus.rounds import Answer
from convex_consensus.consensus.tasks import make_task
from convex_consensus.errors import FrameError, InputError
from convex_consensus.membership import commands
from convex_consensus.membership.announcer import Announcer
from convex_consensus.membership.commands import ManagerCommand
from convex_consensus.membership.config import AgentConfig
from convex_consensus.membership.health import Health
from convex_consensus.membership.lifecycle import Lifecycle, Worker
from convex_consensus.membership.requests.delays import Stopwatch
from convex_consensus.membership.requests.numbered import RequestQueue
from convex_consensus.membership.requests.sources import Request, SingleRequest
from convex_consensus.membership.requests.stream import LatestInput
from convex_consensus.membership.status import (
    DONE,
    ERROR,
    FAILED,
    IDLE,
    RUNNING,
    STALLED,
    WARNING,
    Log,
    Status,
    heartbeat_period,
)
from convex_consensus.membership.views.alarms import Alarms
from convex_consensus.membership.views.view import View, Views
from convex_consensus.transport import cdr
from convex_consensus.transport.records import REFUSED, STOPPED, ResultRecord
from convex_consensus.transport.session import Session

# Seconds that a robot past its timeout still waits for a live manager to regroup the fleet.
_GRACE = 3.0
# Seconds between looks for a recorder that the first frame waits for.
_RECORDER_POLL = 0.02
# A request fails once so many changes of view have cut its rounds short.
_MOST_ATTEMPTS = 10
# Under `membership`, so many messages of gossip in a row must be lost to take a link down.
_BEATS_TO_LOSS = 10


class Agent(Worker):
    """Runs one epoch, or with `serve` one after another. `result` is the last one's.

    `outgoing` holds (topic, serialized message) for the caller to publish and clear.
    `is_watched` says whether anyone outside the fleet subscribes to one of those topics.
    """

    session: Session
    _settled: bool

    def __init__(
        self,
        config: AgentConfig,
        lifecycle: Lifecycle,
        incarnation: int,
        now: float,
        is_watched: Callable[[str], bool] = lambda _: True,
    ) -> None:
        self.config, self._lifecycle, self._timeout = config, lifecycle, lifecycle.timeout
        self._incarnation = incarnation
        self.result: ResultRecord | None = None
        self.log, self.announcer = Log(), Announcer(config, self._timeout, is_watched)
        self.outgoing = self.announcer.outgoing
        period = heartbeat_period(self._timeout)
        if config.membership:
            period = min(period, config.membership.lost_after / _BEATS_TO_LOSS)
        fleet = config.settings.of_run(serve=config.serve)
        self.views = Views(config.first_policy(), fleet, incarnation, period)
        self._health = Health(self.views, self.log, self._timeout, now)
        self._requests = config.request_source(self.views)
        if config.data is not None:
            self._requests.add(Request(config.data))
        self._request: Request | None = None
        self._final, self._alarms = False, Alarms(self.views.table)
        self._stopwatch = Stopwatch(now)
        self._regrouped = 0, 0  # the manager, and the number of its regroup
        self._views_due, self._rejoined_at = -math.inf, now
        self._waiting_since, self._stalled_at, self._attempts = math.inf, math.inf, 0
        self._enter(None, now)

    @property
    def due(self) -> float:
        """After a message from an in-neighbour: when `step` has something to do about it."""
        return min(self._views_due, self._alarms.due, self.session.due)

    def on_frames(self, neighbour: str, message: bytes, now: float) -> None:
        """Take a message on an in-neighbour's `state`."""
        if neighbour in self.session.placement.in_neighbours:
            self.session.receive(neighbour, message, now)

    def on_gossip(self, neighbour: str, message: bytes, now: float) -> None:
        """Take a message on an in-neighbour's `view`."""
        try:
            if gossip := self.views.receive(neighbour, message, now):
                self._alarms.hear(neighbour, gossip, self.session, now)
        except FrameError as error:
            self._health.refuse(neighbour, str(error), now)
        if self.views.table.changed:
            self._views_due = -math.inf
        self._views_due = min(self._views_due, self.views.table.due)

    def on_input(
        self, message: bytes, now: float, *, measured: bool = False, delay: float = 0.0
    ) -> None:
        """Take a message on `input`, which seems to have been under way for `delay` seconds.

        One that is `measured` uses up its step even if it is refused, since a sensor can
        neither replace a measurement nor give the step of the next.
        """
        label = ''
        try:
            numbers, label = cdr.unpack_labelled(message)
            data = shaped(numbers, self.config.settings, self.config.placement.name)
            came_at = self._stopwatch.earliest_arrival(now) if self.config.rate else now - delay
            self._requests.add(Request(data, label, came_at, measured=measured))
        except (FrameError, InputError) as error:
            self.refuse_input(str(error), label, now)
            if measured and isinstance(self._requests, RequestQueue):
                self._requests.skip(now - delay)
        else:
            self.views.policy.ready = not self._final
        self._send_offers()

    def refuse_input(self, why: str, label: str, now: float) -> None:
        """Say that an input cannot be used. It takes no number."""
        self.log.add(ERROR, f'refused an input: {why}', kind='input')
        if self.config.serve:
            answer = Answer(0, reason=f'{REFUSED}{why}')
            self.announcer.result(self.session, self.views, answer, label, self.session.epoch, now)

    def on_command(self, command: ManagerCommand, now: float) -> None:
        if command.kind == commands.SEND_RESULT:
            self.announcer.tell_manager(self.result)
        elif command.kind == commands.ABORT and self.phase() != FAILED:
            self._give_up(command.reason or 'the manager ended the run.', now, final=True)
        elif command.kind == commands.REGROUP and command.incarnation == self._incarnation:
            manager, number = self._regrouped
            if (
                command.manager != manager or command.epoch > number
            ) and not self.config.membership:
                self._regroup(command, now)

    def step(self, now: float) -> float:
        """Do what is due while the node is active, and return when to be called next."""
        if now >= self._alarms.due:
            self._alarms.step(self.session, now)
            self._views_due = min(self._views_due, self.views.table.due)
        while True:
            if now >= self._views_due:
                self._follow_views(now)
            if self.session.robot is None:
                self._take_request(now)
            session = self.session
            while session.due <= now and not session.answer:
                for message in session.step(now):
                    self.outgoing.append((topics.STATE, message))
                self.announcer.follow(session, now)
            if session.probe != self.views.table.probe:
                self.views.table.announce(session.probe, 0)
                self._views_due = -math.inf
            if session.answer is None:
                break
            self._conclude(session.answer, now)
        due = min(self.due, self._requests.due)
        if self._request:
            due = min(due, self._watch_for_stall(now))
        if self.config.rate:
            self._stopwatch.sleep(now, due)
        return due

    def close(self, now: float) -> None:
        """Fail what is still open, as the node is shut down."""
        if self._request if self.config.serve else not self.result:
            self._give_up(STOPPED, now)

    def phase(self) -> str:
        if self.result is not None and not self.config.serve and not self._request:
            return DONE if self.result.certified else FAILED
        if self._stalled_at < math.inf:
            return STALLED
        # A server would otherwise publish its status twice an epoch.
        return RUNNING if self._request or self.config.serve else IDLE

    def describe(self, status: Status, now: float) -> None:
        idle = now - self._progress_at() if self._request else 0.0
        self._health.describe(status, self.session, idle, now)
        if status.phase == FAILED and self.result is not None:
            status.message = self.result.reason
        elif status.phase == STALLED:
            status.message = self._why_stalled(now)

    def is_needed(self) -> bool:
        return not self.session.quiet

    def _follow_views(self, now: float) -> None:
        views, was_settled = self.views, self._settled
        for message in views.step(now, running=self.session.robot is not None):
            self.outgoing.append((topics.VIEW, message))
        self._views_due = views.table.due
        self._health.note_restarts()
        if views.view is not self._view:
            self._attempts += self.session.robot is not None
            self._waiting_since = self._progress_at()
            self._requests.on_new_view()
            self._enter(views.view, now)
            self._rejoined_at = now if self.config.membership else self._rejoined_at
            was_settled = False
        self._settled = views.settled
        if views.settled and not was_settled:
            self._requests.on_settled(now, self._rejoined_at)
            self.announcer.on_settled(now)
        if self.session.robot and self._requests.is_over(self.session.epoch, running=True):
            self._give_up(self._why_over(self.session.epoch), now)

    def _enter(self, view: View | None, now: float) -> None:
        """A session lasts as long as a view. With no view, it only judges what it is sent."""
        place = view or self.views.policy
        self._view, self._settled = view, False
        self.session = Session(
            make_task(place.settings, self.config.plugins.function),
            place.placement,
            incarnation=self._incarnation,
            fingerprint=view.fingerprint if view else place.settings.in_view(self._incarnation),
            timeout=self._timeout,
            epoch=self.views.table.own.floor,
            update=self.config.plugins.update,
            round_period=self.config.round_period,
            timed=bool(self.config.rate),
            serve=self.config.serve,
            refusals=self._health,
        )
        self.session.expect_loss(self._alarms.until)
        self.announcer.on_new_view(now)

    def _take_request(self, now: float) -> None:
        """Start the next epoch, and on the way fail the requests that the fleet has passed."""
        requests = self._requests
        if isinstance(requests, LatestInput) and self.session.is_awaited():
            requests.hurry(now)
        while (request := requests.head(now)) is not None:
            if self._request is None:
                self._waiting_since, self._attempts = now, 0
            self._request = request
            if request.epoch is None or not self._settled:
                break
            if request.refused:
                self._give_up(f'step {request.epoch} had an input that was refused.', now)
            elif requests.is_over(request.epoch, running=False):
                self._give_up(self._why_over(request.epoch), now)
            elif self._attempts >= _MOST_ATTEMPTS:
                self._give_up(
                    f'the fleet changed {self._attempts} times before it could answer.', now
                )
            else:
                if not self.announcer.awaits_recorder(now):
                    self.announcer.start(self.session, self.views, request, now)
                break
        self._request = request
        self._views_due = min(self._views_due, self.views.table.due)
        self._send_offers()

    def _progress_at(self) -> float:
        progress = self.session.progress_at if self.session.robot else -math.inf
        return max(self._waiting_since, self.views.last_arrival, progress)

    def _watch_for_stall(self, now: float) -> float:
        """Give up after the timeout. Returns when to look again."""
        if self.session.robot is None and self._settled:
            return now + _RECORDER_POLL
        if now < (deadline := self._progress_at() + self._timeout) or self.session.is_ready():
            self._stalled_at = math.inf
            return max(deadline, now + _RECORDER_POLL)
        self._stalled_at = min(self._stalled_at, now)
        managed = self._lifecycle.manager_silence(now) <= _GRACE and not self.config.membership
        if managed and now - self._stalled_at < _GRACE:
            return self._views_due
        reason = self._why_stalled(now)
        self.log.add(ERROR, reason)
        self._give_up(reason, now)
        return now

    def _why_stalled(self, now: float) -> str:
        numbered = isinstance(self._requests, RequestQueue)
        return self._health.stall(self.session, now, self.session.epoch if numbered else None)

    def _why_over(self, epoch: int) -> str:
        row = max(self.views.member_rows(), key=lambda each: each.floor)
        name = self.views.names[row.slot]
        return f'step {epoch} is over: {name!r} has gone on to step {row.floor}.'

    def _regroup(self, command: ManagerCommand, now: float) -> None:
        try:
            policy = self.config.regrouped_policy(command)
        except InputError as error:
            self.log.add(WARNING, f'refused a command: {error}', kind='command')
            return
        self._regrouped, self._rejoined_at = (command.manager, command.epoch), now
        self.views.regroup(policy, floor=0 if self.config.serve else command.epoch)
        if isinstance(self._requests, SingleRequest):
            self._requests.reopen()
            self.result = None
        self._requests.on_new_view()
        self._enter(None, now)
        self._views_due, self._waiting_since, self._stalled_at = -math.inf, now, math.inf

    def _give_up(self, reason: str, now: float, *, final: bool = False) -> None:
        round_ = self.session.round if self.session.robot else 0
        self.session.abandon(reason, now)
        self._conclude(Answer(round_, reason=reason), now, final=final)

    def _conclude(self, answer: Answer, now: float, *, final: bool = False) -> None:
        session, request, serve = self.session, self._request, self.config.serve
        if not answer.reason:
            self.views.note_answer(session.epoch)
        if request is not None or not serve:
            self._requests.finish(certified=not answer.reason)
        epoch = session.epoch if request is None or request.epoch is None else request.epoch
        # Under `membership`, an answer stays true when a later view gives none.
        if serve or final or not answer.reason or not (self.result and self.result.certified):
            label = request.label if request else ''
            self.result = self.announcer.result(session, self.views, answer, label, epoch, now)
        self._request, self._stalled_at = None, math.inf
        self._views_due = min(self._views_due, self.views.table.due)
        session.end_epoch(next_epoch=serve)
        if not serve:
            # Only a manager can ask a robot of a fixed fleet for a second answer.
            self.views.pinned = not self.config.membership
            # With a failure, the robot's controller has given up too.
            if final or (self.config.data is None and self.phase() == FAILED):
                self.views.policy.ready, self._final = False, True
            if self._lifecycle.manager_silence(now) < self._timeout:
                self.announcer.tell_manager(self.result)

    def _send_offers(self) -> None:
        while self._requests.offers:
            self.announcer.offer(self._requests.offers.pop(0))
