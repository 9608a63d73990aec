"""A robot's motion controller as a lifecycle node: `motion.controller` on DDS."""

import math
import time
from typing import Any

from convex_consensus.core import topics
from convex_consensus.motion.controller import PERIOD, Controller
from convex_consensus.motion.geometry import STILL
from convex_consensus.motion.table import Fault, Phase
from convex_consensus.ros import controller_parameters
from convex_consensus.ros.controller_topics import ControllerTopics, clock_seconds
from convex_consensus.ros.host import Host
from convex_consensus.ros.managed import Managed
from convex_consensus.ros.orders import ABORT, Order
from convex_consensus.ros.status import DONE, FAILED, RUNNING, Status

# Seconds between looks at the ROS graph, and before a driver that has not started is worth a word.
_LOOK, _SLOW_START = 1.0, 3.0
# Seconds between steps while the consensus runs, which leaves it the processor.
_IDLE_PERIOD = 0.2
# The last zero velocity is sent this often, in case one is lost.
_REPEATS = 3


class ControllerNode(Managed):
    """Gives the consensus node the start position, and drives once the centroid is certified."""

    def __init__(self, host: Host, robot: str, given: dict[str, Any]) -> None:
        super().__init__(host, topics.CONTROLLER, robot, given, controller_parameters.PARAMETERS)
        self._topics: ControllerTopics | None = None

    def set_up(self, values: dict[str, Any]) -> None:
        role = controller_parameters.role_in(values, self.robot, self.timeout)
        self._controller = Controller(role, first_beat=time.time_ns() // 1000)
        self._stepped_at = self._stepped_on_clock = self._look_at = -math.inf
        self._quiet_until, self._trouble = math.inf, ''
        self._topics = ControllerTopics(self, self._controller)

    def tear_down(self) -> None:
        if self._topics is not None:
            self._topics.destroy()
        self._topics = None

    def work(self, now: float) -> float:
        assert self._topics is not None
        idle = self._controller.phase is Phase.AGREEING and self._topics.result is None
        clock, period = clock_seconds(self), _IDLE_PERIOD if idle else PERIOD
        # A simulated clock may run faster than the wall's, or not at all.
        if now - self._stepped_at >= period or abs(clock - self._stepped_on_clock) >= 0.9 * period:
            self._stepped_at, self._stepped_on_clock = now, clock
            self._take_result(now)
            self._check_wiring(now)
            self._topics.send(self._controller.step(clock, now))
            self._log(now)
        return self._stepped_at + period

    def phase(self) -> str:
        if self._controller.reason:
            return FAILED
        return DONE if self._controller.ended else RUNNING

    def describe(self, status: Status, now: float) -> None:
        controller = self._controller
        axes = len(controller.role.settings.position)
        status.message = controller.reason or controller.note
        status.warning = bool(self._trouble) and not controller.ended
        status.facts |= {
            'motion': controller.phase.name.lower(),
            'hearsay': 'yes' if controller.hearsay else 'no',
            'refused': str(controller.bad_messages),
        }
        if controller.senses.start is not None:
            status.facts['position'] = ' '.join(map(repr, controller.senses.pose[:axes]))
        if controller.goal is not None:
            status.facts['goal'] = ' '.join(map(repr, controller.goal[:axes]))

    def obey(self, order: Order) -> None:
        if order.kind == ABORT:
            self._controller.give_up(Fault.NONE, order.reason or 'the manager ended the run.')

    def is_needed(self) -> bool:
        return self.state == 'active' and not self._controller.finished

    def pause(self) -> None:
        assert self._topics is not None
        self._controller.pause()
        for _ in range(_REPEATS):
            self._topics.send(STILL)

    def close(self) -> None:
        if self._topics is None or self.state == 'finalized':
            return
        # Until this robot has paths nobody moves, and the others may yet go on without it.
        fault = Fault.LEFT if self._controller.phase >= Phase.PLANNED else Fault.NONE
        self._controller.give_up(fault, Fault.LEFT.blame(self.robot))
        self.pause()
        self.last_status.phase = self.phase()
        self.describe(self.last_status, time.monotonic())

    def _take_result(self, now: float) -> None:
        result = self._topics.result if self._topics else None
        if result is None or not result.fingerprint:  # none yet, or a replay
            return
        if not result.certified:
            # Every consensus node learns of that by itself, so there is nothing to gossip.
            self._controller.give_up(Fault.NONE, f'{self.robot}: {result.reason}')
        elif result.array.shape == (len(self._controller.role.settings.position),):
            self._controller.agree(result.epoch, result.array, result.lost, now)

    def _check_wiring(self, now: float) -> None:
        if now >= self._look_at and self._topics:
            self._look_at = now + _LOOK
            if mismatch := self._topics.mismatch():
                self._controller.give_up(Fault.NO_DRIVER, f'{self.robot!r}: {mismatch}')

    def _log(self, now: float) -> None:
        """Say each trouble once, when it begins."""
        controller = self._controller
        self._quiet_until = min(self._quiet_until, now + _SLOW_START)
        if controller.ended:
            trouble = '' if controller.hearsay else controller.reason or ''
        elif controller.phase is Phase.LOCATING:
            trouble = controller.hindrance if now > self._quiet_until else ''
        else:
            trouble = controller.hindrance if controller.phase >= Phase.DRIVING else ''
        if trouble not in ('', self._trouble):
            self.get_logger().warning(f'standing still: {trouble}')
        self._trouble = trouble
