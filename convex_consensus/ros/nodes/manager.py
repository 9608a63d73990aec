"""The manager's node: `membership.manager` on topics and lifecycle services."""

import secrets
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.duration import Duration
from std_msgs.msg import Float64MultiArray, String

from convex_consensus import topics
from convex_consensus.membership.lifecycle import GET_STATE, LifecycleClient, ServiceCall
from convex_consensus.membership.manager import Manager
from convex_consensus.ros.nodes.motion_messages import pose_in
from convex_consensus.ros.runtime.host import HostedNode, NodeHost, best_effort, latched
from convex_consensus.ros.runtime.managed import TRANSITIONS, status_in
from convex_consensus.scenario.reader import Scenario
from convex_consensus.transport.frames import FRAGMENT, MOST_MESSAGES

# Seconds for which the manager stays until a recorder has its result, and between looks at that.
_RECORDER_TIMEOUT, _LOOK = 10.0, 0.05


class ManagerNode(HostedNode):
    """Runs `manager` until that has finished, and while `is_recorded` until the result is."""

    def __init__(
        self, host: NodeHost, scenario: Scenario, run_id: str, is_recorded: Callable[[], bool]
    ) -> None:
        super().__init__(host, topics.MANAGER, '', {})
        self._is_recorded = is_recorded
        self.manager = manager = Manager(
            scenario, run_id, secrets.randbits(48) + 1, time.monotonic()
        )
        self._by_name = {
            self.in_fleet(name): _LifecycleServices(self, node)
            for name, node in manager.nodes.items()
        }
        self._outlets = {
            topics.COMMANDS: self.create_publisher(String, topics.COMMANDS, best_effort(1)),
            topics.FLEET_RESULT: self.create_publisher(String, topics.FLEET_RESULT, latched()),
        }
        listen = partial(host.listen, self)
        fragments = scenario.problem.settings.dimension // FRAGMENT
        qos = best_effort(min(100 + fragments, MOST_MESSAGES))
        for name in manager.robots:
            receive = partial(manager.on_result_fragment, name)
            listen(Float64MultiArray, f'{name}/{topics.RESULT_FRAGMENTS}', receive, qos, raw=True)
            if manager.motion:
                on_pose = partial(self._on_pose, name)
                listen(PoseStamped, f'{name}/{topics.POSE}', on_pose, best_effort(1))
        statuses = best_effort(100 + 4 * len(manager.nodes))
        listen(DiagnosticArray, topics.DIAGNOSTICS, self._on_diagnostics, statuses)

    def tick(self, now: float) -> float:
        due = self.manager.step(now)
        for services in self._by_name.values():
            if services.node.call:
                services.node.on_call(now, made=services.call(services.node.call))
        self._publish(now)
        return due

    @property
    def finished(self) -> bool:
        return self.manager.finished

    def close(self) -> None:
        # There is no time left for a teardown, so the robots go on.
        self.manager.end(time.monotonic(), 'interrupted.')
        self._publish(time.monotonic())
        self._await_recorder()

    def _await_recorder(self) -> None:
        """A short run can be over before the recorder and this node have found each other."""
        outlet, gives_up = self._outlets[topics.FLEET_RESULT], time.monotonic() + _RECORDER_TIMEOUT
        while self._is_recorded() and time.monotonic() < gives_up:
            if outlet.get_subscription_count() and outlet.wait_for_all_acked(Duration()):
                return
            time.sleep(_LOOK)

    def _publish(self, now: float) -> None:
        for topic, text in self.manager.outgoing:
            self._outlets[topic].publish(String(data=text))
        self.manager.outgoing.clear()
        self.show(self.manager.log, now)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for entry in message.status:
            if services := self._by_name.get(entry.name):
                self.manager.on_status(services.node.name, status_in(entry), time.monotonic())

    def _on_pose(self, name: str, message: PoseStamped) -> None:
        assert self.manager.motion is not None
        self.manager.motion.on_pose(name, pose_in(message).position, time.monotonic())


class _LifecycleServices:
    """The service clients of one lifecycle node."""

    def __init__(self, manager: HostedNode, node: LifecycleClient) -> None:
        self.node, name = node, manager.in_fleet(node.name)
        self._change = manager.create_client(ChangeState, f'{name}/change_state')
        self._ask = manager.create_client(GetState, f'{name}/get_state')
        self._pending: tuple[Any, Any] | None = None

    def call(self, call: ServiceCall) -> bool:
        """Make the call, in place of any earlier one. Returns False if nobody serves it."""
        if self._pending is not None:
            self._pending[0].remove_pending_request(self._pending[1])
        client = self._ask if call.request == GET_STATE else self._change
        if not client.service_is_ready():
            return False
        if client is self._ask:
            future = client.call_async(GetState.Request())
            future.add_done_callback(self._on_state)
        else:
            transition = Transition(id=TRANSITIONS[call.state][call.request])
            future = client.call_async(ChangeState.Request(transition=transition))
        self._pending = client, future
        return True

    def _on_state(self, future: Any) -> None:
        if (reply := future.result()) is not None:
            self.node.on_state(reply.current_state.label)
