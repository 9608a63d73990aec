"""What the lifecycle nodes share: safe transitions, a heartbeat, and knowing when to leave."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from std_msgs.msg import String

from convex_consensus.core import topics
from convex_consensus.core.errors import InputError
from convex_consensus.ros import orders, parameters
from convex_consensus.ros.host import Host, Hosted
from convex_consensus.ros.orders import Order
from convex_consensus.ros.parameters import Declared
from convex_consensus.ros.qos import best_effort
from convex_consensus.ros.status import DONE, FAILED, PAUSED, STARTING, Status

COMMON = (
    Declared('timeout', 30.0, 'Seconds without progress before the node gives up.'),
    Declared('autostart', False, 'Configure and activate without being asked.'),
    Declared('await_manager', True, 'Once finished, stay until a late manager could have come.'),
)
_LEGAL = {
    'unconfigured': (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_UNCONFIGURED_SHUTDOWN),
    'inactive': (
        Transition.TRANSITION_ACTIVATE,
        Transition.TRANSITION_CLEANUP,
        Transition.TRANSITION_INACTIVE_SHUTDOWN,
    ),
    'active': (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVE_SHUTDOWN),
}


def heartbeat_period(timeout: float) -> float:
    """Often enough that half a timeout of silence is no accident of a lossy link."""
    return min(0.5, timeout / 20)


class Managed(LifecycleNodeMixin, Hosted):
    """A subclass fills in `set_up`, `work` and `phase`, and whichever other hooks it needs."""

    def __init__(
        self,
        host: Host,
        name: str,
        robot: str,
        given: dict[str, Any],
        declared: Sequence[Declared],
    ) -> None:
        Hosted.__init__(self, host, name, robot, given)
        LifecycleNodeMixin.__init__(self)
        self._declared = (*COMMON, *declared)
        parameters.declare(self, self._declared)
        self.add_on_set_parameters_callback(self._check_change)
        self._read_common()
        self.state = 'unconfigured'
        self.failure = ''
        self._born, self._manager_heard = time.monotonic(), -math.inf
        self._configured = self._was_active = False
        self.last_status, self._report_at = Status(), 0.0
        self._diagnostics = self.create_publisher(
            DiagnosticArray, self.in_fleet(topics.DIAGNOSTICS), 10
        )
        orders_topic = self.in_fleet(topics.ORDERS)
        host.listen(self, String, orders_topic, self._on_order, best_effort(1000), urgent=False)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing_illegal(service.callback)

    def set_up(self, values: dict[str, Any]) -> None:
        """Configure, from the parameters' values. May raise."""

    def tear_down(self) -> None:
        """Undo `set_up`, or as much of it as was done."""

    def pause(self) -> None:
        """Stop acting: on deactivation, shutdown and the end of the process."""

    def work(self, now: float) -> float:
        """The `tick` of an active node."""
        return math.inf

    def phase(self) -> str:
        """The phase of a node that has been active. Asked at every tick, so keep it cheap."""
        return DONE

    def describe(self, status: Status, now: float) -> None:
        """Add the message and facts of a configured node."""

    def obey(self, order: Order) -> None:
        """Act on one of the manager's orders; pass over the kinds that are for other nodes."""

    def is_needed(self) -> bool:
        """Whether other robots may still need this node, although its own work is over."""
        return False

    def manager_silence(self, now: float) -> float:
        """Seconds since the manager was last heard; infinite if it never was."""
        return now - self._manager_heard

    @property
    def finished(self) -> bool:
        now = time.monotonic()
        if self.last_status.state == 'finalized':
            return True
        if self._phase() not in (DONE, FAILED) or self.is_needed():
            return False
        if self._manager_heard > -math.inf:
            return self.manager_silence(now) > self.timeout
        return not self._common['await_manager'] or now - self._born > self.timeout

    def tick(self, now: float) -> float:
        if not self._was_active and self._common['autostart'] and not self.failure:
            self._start_itself()
        due = self.work(now) if self.state == 'active' else math.inf
        last = self.last_status
        if now >= self._report_at or self.state != last.state or self._phase() != last.phase:
            self._report(now)
        return min(due, self._report_at)

    def close(self) -> None:
        if self.state == 'active':
            self.pause()

    def on_configure(self, _: Any) -> TransitionCallbackReturn:
        self.failure = ''
        try:
            self._read_common()
            self.set_up(parameters.read(self, self._declared))
        except Exception as error:  # rclpy would swallow it without a word
            cause = error if isinstance(error, InputError) else f'{type(error).__name__}: {error}'
            self.failure = f'could not configure: {cause}'
            self.get_logger().error(self.failure)
            self.tear_down()
            return TransitionCallbackReturn.FAILURE
        self._configured = True
        return self._enter('inactive')

    def on_activate(self, _: Any) -> TransitionCallbackReturn:
        self._was_active = True
        return self._enter('active')

    def on_deactivate(self, _: Any) -> TransitionCallbackReturn:
        self.pause()
        return self._enter('inactive')

    def on_cleanup(self, _: Any) -> TransitionCallbackReturn:
        self.tear_down()
        self._configured = False
        return self._enter('unconfigured')

    def on_shutdown(self, _: Any) -> TransitionCallbackReturn:
        self.close()
        return self._enter('finalized')

    def _read_common(self) -> None:
        self._common = parameters.read(self, COMMON)
        self.timeout: float = self._common['timeout']

    def _enter(self, state: str) -> TransitionCallbackReturn:
        self.state = state
        return TransitionCallbackReturn.SUCCESS

    def _start_itself(self) -> None:
        if self.state == 'unconfigured':
            self.trigger_configure()
        if self.state == 'inactive':
            self.trigger_activate()

    def _phase(self) -> str:
        if self.failure:
            return FAILED
        if not self._was_active:
            return STARTING
        phase = self.phase() if self._configured else PAUSED
        return phase if self.state == 'active' or phase in (DONE, FAILED) else PAUSED

    def _report(self, now: float) -> None:
        status = Status(self.state, self._phase(), self.failure)
        if self._configured:
            self.describe(status, now)
        message = DiagnosticArray(
            status=[status.to_message(self.get_fully_qualified_name(), self.robot)]
        )
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        if status.phase == self.last_status.phase == FAILED:  # the cause has had a beat's start
            self._abort_siblings(status.message)
        self.last_status, self._report_at = status, now + heartbeat_period(self.timeout)

    def _abort_siblings(self, reason: str) -> None:
        """A robot's nodes wait for each other, so when one has failed the others must not."""
        for node in self.host.nodes:
            if isinstance(node, Managed) and node.robot == self.robot:
                configured = node.state in ('inactive', 'active')
                if configured and node._phase() not in (DONE, FAILED):
                    node.obey(Order(orders.ABORT, reason=reason))

    def _on_order(self, message: String) -> None:
        order = Order.decode(message.data)
        if order is None or order.to not in ('', self.robot):
            return
        self._manager_heard = time.monotonic()
        if self.state == 'finalized':
            return
        if order.kind == orders.DISMISS:
            self.trigger_shutdown()
        elif order.kind != orders.HEARTBEAT and self._configured:
            self.obey(order)

    def _check_change(self, changes: list[Any]) -> SetParametersResult:
        ours = {each.name for each in self._declared}
        if self.state != 'unconfigured' and any(change.name in ours for change in changes):
            return SetParametersResult(reason='read on configure; clean the node up first')
        return SetParametersResult(successful=True)

    def _refusing_illegal(self, change_state: Callable[..., Any]) -> Callable[..., Any]:
        """Some releases of rclpy let an illegal transition end the process.

        It is no cause for alarm either: over a lossy link, requests come twice.
        """

        def guarded(request: Any, response: Any) -> Any:
            if request.transition.label or request.transition.id in _LEGAL.get(self.state, ()):
                return change_state(request, response)
            response.success = False
            return response

        return guarded
