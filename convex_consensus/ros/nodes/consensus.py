"""A robot's consensus node: `membership.agent` on DDS."""

import secrets
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from std_msgs.msg import Bool, Float64, Float64MultiArray

from convex_consensus import topics
from convex_consensus.consensus.hull import load_solvers
from convex_consensus.consensus.tasks.fuse import POSE_COMPONENTS
from convex_consensus.membership.agent import Agent
from convex_consensus.membership.requests.delays import Delay
from convex_consensus.membership.requests.sources import MOST_WAITING
from convex_consensus.ros.nodes import consensus_parameters, fusion
from convex_consensus.ros.runtime.host import NodeHost, best_effort, latched
from convex_consensus.ros.runtime.managed import ManagedNode
from convex_consensus.transport.frames import FRAGMENT, MOST_MESSAGES

# Bare values for `ros2 topic echo` and plots, and the seconds between looks for a reader of them.
_READABLE = {
    topics.ESTIMATE: Float64MultiArray,
    topics.RADIUS: Float64,
    topics.CONVERGED: Bool,
    topics.ANSWER: Float64MultiArray,
    topics.ERROR_BOUND: Float64,
}
_LOOK = 0.1


class ConsensusNode(ManagedNode):
    """Everything is published and received as serialized bytes. `agent` is set on configure."""

    def __init__(self, host: NodeHost, robot: str, given: dict[str, Any]) -> None:
        if given.get('share_hull'):
            load_solvers()  # before the first heartbeat, so that the pause is no stall
        super().__init__(host, topics.NODE, robot, given, consensus_parameters.PARAMETERS)
        self.agent: Agent | None = None
        self._outlets: dict[str, Any] = {}
        self._senders: dict[str, Callable[[bytes], None]] = {}
        self._inlets: list[Any] = []
        self._look_at = 0.0

    def set_up(self, values: dict[str, Any]) -> Agent:
        config = consensus_parameters.config_in(values, self.robot)
        self.agent = agent = Agent(
            config, self.lifecycle, secrets.randbits(48) + 1, time.monotonic(), self._is_watched
        )
        kept_epochs = 32 if config.serve else 1
        for topic, qos in {
            topics.STATE: best_effort(1),
            **({topics.HULL: latched()} if config.settings.share_hull else {}),
            topics.START: latched(kept_epochs),
            topics.RESULT: latched(kept_epochs),
            topics.RESULT_FRAGMENTS: best_effort(1),
            topics.VIEW: best_effort(1),
            **dict.fromkeys(_READABLE, latched()),
            **({topics.OFFER: 10} if config.serve else {}),
        }.items():
            self._outlets[topic] = self.create_publisher(
                _READABLE.get(topic, Float64MultiArray), topic, qos
            )
            self._senders[topic] = self.host.sender(self._outlets[topic])
        # Room for a whole resend, so that its end does not push out its beginning.
        fragments = (config.settings.diameter + 1) * (
            1 + agent.session.layout.usual_length // FRAGMENT
        )
        frames = best_effort(min(32 + fragments, MOST_MESSAGES))
        for name in config.placement.in_neighbours:
            topic = self.in_fleet(f'{name}/{topics.STATE}')
            self._listen(topic, partial(agent.on_frames, name), frames)
            topic = self.in_fleet(f'{name}/{topics.VIEW}')
            self._listen(topic, partial(agent.on_gossip, name), best_effort(128))
        if config.membership and config.membership.range is not None:
            on_pose = partial(self._on_pose, agent)
            self._inlets.append(
                self.host.listen(self, PoseStamped, topics.POSE, on_pose, best_effort(1))
            )
        if config.data is None:
            self._listen_for_inputs(agent, topics.INPUT, MOST_WAITING)
        settings = config.settings
        if config.serve and settings.task == 'fuse' and settings.dimension in POSE_COMPONENTS:
            self._serve_poses(agent, latched(kept_epochs))
        return agent

    def tear_down(self) -> None:
        for subscription in self._inlets:
            self.host.drop(self, subscription)
        for publisher in self._outlets.values():
            self.destroy_publisher(publisher)
        self.agent, self._inlets, self._outlets, self._senders = None, [], {}, {}

    def tick(self, now: float) -> float:
        if now >= self._look_at and self.agent is not None:
            self._look_at, watched = now + _LOOK, frozenset(filter(self._is_watched, _READABLE))
            self.agent.announcer.set_readers(watched, self.agent.session)
        due = super().tick(now)
        if (agent := self.agent) is None:
            return due
        if agent.result:
            due = min(due, agent.announcer.flush(now))
        self._publish_outgoing(agent, now)
        return due

    def work(self, now: float) -> float:
        assert self.agent is not None
        return self.agent.step(now)

    def close(self) -> None:
        if self.agent is not None:
            self.agent.close(time.monotonic())
            self._publish_outgoing(self.agent, time.monotonic())

    def _publish_outgoing(self, agent: Agent, now: float) -> None:
        """Sending wakes the receivers, who may take the processor, so it follows all rounds."""
        for topic, message in agent.outgoing:
            self._senders[topic](message)
        agent.outgoing.clear()
        if agent.log.pending:
            self.show(agent.log, now)

    def _listen(self, topic: str, take: Callable[[bytes, float], None], qos: Any) -> None:
        def on_message(message: bytes) -> None:
            if self.lifecycle.state != 'finalized':
                take(message, time.monotonic())

        subscription = self.host.listen(self, Float64MultiArray, topic, on_message, qos, raw=True)
        self._inlets.append(subscription)

    def _listen_for_inputs(self, agent: Agent, topic: str, qos: Any) -> None:
        """After a freeze or a lost packet an input may come seconds late, as its stamp shows."""
        delay, measured = Delay(), topic == topics.MEASUREMENT

        # Not every executor gives the `info`.
        def on_input(message: Any, info: Mapping[str, Any] | None = None) -> None:
            if self.lifecycle.state == 'finalized':
                return
            if measured:
                message = fusion.input_of(message, agent.config.settings.dimension)
            stamp = info.get('source_timestamp') if info else None
            late = delay.of(stamp / 1e9, time.time()) if stamp else 0.0
            agent.on_input(message, time.monotonic(), measured=measured, delay=late)

        kind = PoseWithCovarianceStamped if measured else Float64MultiArray
        self._inlets.append(
            self.host.listen(self, kind, topic, on_input, qos, raw=not measured, with_info=True)
        )

    def _serve_poses(self, agent: Agent, qos: Any) -> None:
        """Take inputs on `measurement` too, and repeat each answer on `fused`."""
        kind, send_result = PoseWithCovarianceStamped, self._senders[topics.RESULT]
        fused = self._outlets[topics.FUSED] = self.create_publisher(kind, topics.FUSED, qos)

        def send_both(message: bytes) -> None:
            send_result(message)
            if pose := fusion.pose_of(message):
                fused.publish(pose)

        self._senders[topics.RESULT] = send_both
        # A stream can miss a measurement, and so can listen to a sensor's best-effort topic.
        wanted = best_effort(1) if agent.config.rate else MOST_WAITING
        self._listen_for_inputs(agent, topics.MEASUREMENT, wanted)

    def _on_pose(self, agent: Agent, message: PoseStamped) -> None:
        at = message.pose.position
        agent.views.policy.position = at.x, at.y, at.z

    def _is_watched(self, topic: str) -> bool:
        assert self.agent is not None
        robots = self.agent.config.placement.out_degree if topic == topics.STATE else 0
        return self._outlets[topic].get_subscription_count() > robots
