"""The records that a robot publishes about each epoch."""

import math
from collections.abc import Callable

import numpy as np

from convex_consensus import topics
from convex_consensus.consensus.arrays import Array
from convex_consensus.consensus.rounds import Answer, Robot
from convex_consensus.consensus.stopping.base import CERTIFIED, BitRule
from convex_consensus.membership.config import AgentConfig
from convex_consensus.membership.requests.sources import Offer, Request
from convex_consensus.membership.views.view import Views
from convex_consensus.transport import cdr
from convex_consensus.transport.datagrams import datagram
from convex_consensus.transport.frames import NO_BODY
from convex_consensus.transport.records import HullRecord, ResultRecord, StartRecord
from convex_consensus.transport.sender import Pacer
from convex_consensus.transport.session import Session

# Seconds that the first frame waits for a recorder, at most.
_RECORDER_TIMEOUT = 10.0


class Announcer:
    """Puts start, hull and result records in `outgoing`, as (topic, serialized message).

    Under `serve.rate` it also works out the age of an answer's oldest input, with no common clock.
    Each robot measures how old its input was when it finished the epoch before, and the frames
    carry the largest such age. None can have finished before this robot sent a certain frame, so
    adding the time since then gives an upper bound.
    """

    def __init__(
        self, config: AgentConfig, timeout: float, is_watched: Callable[[str], bool]
    ) -> None:
        self.outgoing: list[tuple[str, bytes]] = []
        self._config, self._is_watched = config, is_watched
        self._recorder_timeout = min(_RECORDER_TIMEOUT, timeout / 2) * config.recorded
        self._held_since = self._first_round_at = math.inf
        self._to_manager, self._round = Pacer(), -1
        # When this robot finished the last epoch, and a time before any other did.
        self._finished_at = self._before_all = 0.0
        self._sent_at: list[float] = []
        self._readers: frozenset[str] = frozenset()
        self._answer: ResultRecord | None = None

    def awaits_recorder(self, now: float) -> bool:
        """Whether the first frame should still wait for a recorder."""
        if self._recorder_timeout:
            self._held_since = min(self._held_since, now)
            found = all(map(self._is_watched, (topics.STATE, topics.START, topics.RESULT)))
            if found or now - self._held_since > self._recorder_timeout:
                self._recorder_timeout = 0.0
        return bool(self._recorder_timeout)

    def on_new_view(self, now: float) -> None:
        """No robot settles in a view before this one has entered it."""
        self._before_all, self._first_round_at = now, math.inf

    def on_settled(self, now: float) -> None:
        """For the first epoch of a view, settling stands in for the end of the epoch before."""
        self._finished_at = now

    def start(self, session: Session, views: Views, request: Request, now: float) -> None:
        """Begin the epoch of `request`."""
        config, view = self._config, views.view
        assert view is not None and request.epoch is not None
        session.start(request.data, now, request.epoch, age=self._finished_at - request.made_at)
        self._round, self._sent_at, self._first_round_at = -1, [], math.inf
        start = StartRecord(
            request.data,
            request.epoch,
            session.incarnation,
            view.settings,
            view.placement,
            view.lost,
            config.scenario_task,
            config.serve,
            config.round_period,
            view.digest,
            view.incarnations,
            config.rate,
        )
        self.outgoing.append((topics.START, start.encode()))

    def follow(self, session: Session, now: float) -> None:
        """Publish what goes with a new frame."""
        if session.robot is None or session.round == self._round:
            return
        self._round = session.round
        if self._round == 1:
            self._first_round_at = now
        if self._config.rate:
            self._sent_at = [*self._sent_at[-session.task.settings.diameter :], now]
        if self._config.settings.share_hull and (session.answer or self._is_watched(topics.HULL)):
            hull = HullRecord(session.robot.points, session.epoch, session.round)
            self.outgoing.append((topics.HULL, hull.encode()))
        if self._readers:
            self._show_round(session)

    def result(
        self, session: Session, views: Views, answer: Answer, label: str, epoch: int, now: float
    ) -> ResultRecord:
        """Publish how the request with this `label` ended."""
        age = None
        if self._config.rate and not answer.reason:
            age = max(0.0, session.age + (now - self._before_all))
            # Every robot needed the frame of D rounds before the stop.
            self._finished_at, self._before_all = now, self._sent_at[0]
        result = ResultRecord(
            NO_BODY if answer.value is None else answer.value,
            epoch,
            session.incarnation,
            session.fingerprint,
            'failed' if answer.reason else 'certified',
            answer.stop_round,
            answer.error_bound,
            answer.reason,
            views.view.lost if views.view else views.policy.lost,
            max(0.0, now - self._first_round_at) if answer.stop_round else 0.0,
            label,
            views.policy.settings.fingerprint,
            age,
            None if age is None else now,
        )
        self.outgoing.append((topics.RESULT, result.encode()))
        if result.certified:
            self._answer = result
            self._show_answer()
        return result

    def set_readers(self, watched: frozenset[str], session: Session) -> None:
        """Publish on those of the readable topics that somebody subscribes to, and no others."""
        self._readers = watched - self._readers  # a new one gets the present value
        self._show_round(session)
        self._show_answer()
        self._readers = watched

    def offer(self, offer: Offer) -> None:
        """Tell a client where the count of requests stands."""
        self.outgoing.append((topics.OFFER, cdr.pack_labelled(np.empty(0), offer.encode())))

    def tell_manager(self, result: ResultRecord | None) -> None:
        """Start sending the manager a result in fragments, unless one is on its way."""
        if result is not None and self._to_manager.due == math.inf:
            self._to_manager.add(datagram(result.encode()))

    def flush(self, now: float) -> float:
        """Go on with that, whether or not the node is active. Returns when to be called next."""
        if self._to_manager.due <= now:
            burst = self._to_manager.burst(now)
            self.outgoing += [(topics.RESULT_FRAGMENTS, message) for message in burst]
        return self._to_manager.due

    def _show_round(self, session: Session) -> None:
        if session.robot is None:
            last = self._answer
            self._show(topics.CONVERGED, last is not None and last.epoch + 1 >= session.epoch)
            return
        robot, answer, bit = session.robot, session.answer, False
        if isinstance(robot, Robot) and isinstance(robot.rounds.rule, BitRule):
            bit = robot.rounds.state.stopping_fields[0, -1] == CERTIFIED
        if robot.estimate is not None:
            self._show(topics.ESTIMATE, robot.estimate)
        self._show(topics.RADIUS, session.radius)
        self._show(topics.CONVERGED, bool(bit or (answer and not answer.reason)))

    def _show_answer(self) -> None:
        if self._readers and self._answer is not None:
            self._show(topics.ANSWER, self._answer.array)
            self._show(topics.ERROR_BOUND, self._answer.error_bound or 0.0)

    def _show(self, topic: str, value: Array | float | bool) -> None:
        if topic not in self._readers:
            return
        if not isinstance(value, np.ndarray):
            if not math.isnan(value):
                self.outgoing.append((topic, cdr.pack_scalar(value)))
        elif value.size:
            message = cdr.pack(value) if value.ndim == 1 else cdr.pack_labelled(value, '')
            self.outgoing.append((topic, message))
