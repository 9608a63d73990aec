"""The publishers and subscriptions of a controller's node."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PointStamped, PoseStamped
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Empty, Float64MultiArray

from convex_consensus.core import topics, wire
from convex_consensus.core.frames import NO_BODY, FrameError
from convex_consensus.core.records import ResultRecord
from convex_consensus.motion.controller import Controller
from convex_consensus.motion.geometry import Command
from convex_consensus.motion.table import Fault, Phase
from convex_consensus.ros import motion_messages as messages
from convex_consensus.ros.host import Hosted
from convex_consensus.ros.qos import best_effort, latched


def clock_seconds(node: Hosted) -> float:
    """The node's ROS time, which may be simulated."""
    return node.get_clock().now().nanoseconds / 1e9


class ControllerTopics:
    """Feeds `controller` with what arrives. `result` is the consensus node's latest."""

    def __init__(self, node: Hosted, controller: Controller) -> None:
        self._node, self._controller = node, controller
        self.result: ResultRecord | None = None
        settings = controller.role.settings
        self._twist = messages.TYPES[settings.cmd_vel_type]()
        self._world_pose = PoseStamped()
        self._world_pose.header.frame_id = messages.WORLD
        self._goal_sent: object = None
        # Reliable, since that suits a base of either kind.
        self._cmd_vel = node.create_publisher(type(self._twist), settings.cmd_vel_topic, 1)
        self._progress = node.create_publisher(Float64MultiArray, topics.PROGRESS, best_effort(1))
        self._input = node.create_publisher(Float64MultiArray, topics.INPUT, 1)
        self._pose = node.create_publisher(PoseStamped, topics.POSE, 1)
        self._goal = node.create_publisher(PointStamped, topics.GOAL, latched())
        self._subscriptions = list(self._subscribe())

    def _subscribe(self) -> Iterator[Any]:
        node, role = self._node, self._controller.role
        settings, listen = role.settings, partial(node.host.listen, node)
        pose_type = messages.TYPES[settings.pose_type]
        yield listen(pose_type, settings.pose_topic, self._on_pose, best_effort(1))
        if settings.scan_topic:
            yield listen(LaserScan, settings.scan_topic, self._on_scan, best_effort(1))
        yield listen(Empty, node.in_fleet(topics.STOP), self._on_stop, 1)
        yield listen(Float64MultiArray, topics.RESULT, self._on_result, latched(), raw=True)
        for name in role.in_neighbours:
            topic, on_gossip = f'{name}/{topics.PROGRESS}', partial(self._on_gossip, name)
            yield listen(
                Float64MultiArray, node.in_fleet(topic), on_gossip, best_effort(1), raw=True
            )

    def send(self, command: Command) -> None:
        """Publish `command`, and all that the controller has to tell."""
        controller, stamp = self._controller, self._node.get_clock().now().to_msg()
        senses, axes = controller.senses, len(controller.role.settings.position)
        self._cmd_vel.publish(messages.set_command(self._twist, command, stamp))
        self._progress.publish(wire.pack(controller.message()))
        if senses.start is None:
            return
        self._pose.publish(messages.set_pose(self._world_pose, senses.pose, stamp))
        if controller.phase is Phase.AGREEING and not controller.ended:
            self._input.publish(wire.pack(np.array(senses.start[:axes])))
        if controller.goal not in (None, self._goal_sent):
            self._goal_sent = controller.goal
            point = Point(**dict(zip('xyz', controller.goal or ())))
            self._goal.publish(PointStamped(header=self._world_pose.header, point=point))

    def mismatch(self) -> str:
        """What is wrong, if the driver's end of a topic has only another type than ours."""
        node, settings = self._node, self._controller.role.settings
        for key, ends_of in (
            ('cmd_vel', node.get_subscriptions_info_by_topic),
            ('pose', node.get_publishers_info_by_topic),
        ):
            ours = getattr(settings, f'{key}_type')
            topic = node.resolve_topic_name(getattr(settings, f'{key}_topic'))
            theirs = {end.topic_type.rpartition('/')[2] for end in ends_of(topic)}
            if theirs and ours not in theirs:
                other = min(theirs)
                mend = f'Set {key}_type: {other}' if other in messages.TYPES else 'Use an adapter'
                return f'its driver uses {other} on {topic}, not {ours}. {mend}.'
        return ''

    def destroy(self) -> None:
        """Leave the ROS graph."""
        for subscription in self._subscriptions:
            self._node.host.drop(self._node, subscription)
        for publisher in self._cmd_vel, self._progress, self._input, self._pose, self._goal:
            self._node.destroy_publisher(publisher)

    def _on_pose(self, message: Any) -> None:
        self._controller.see(messages.pose_in(message), clock_seconds(self._node))

    def _on_scan(self, scan: LaserScan) -> None:
        self._controller.senses.see_scan(*messages.returns_in(scan), clock_seconds(self._node))

    def _on_stop(self, _: Empty) -> None:
        self._controller.give_up(Fault.STOPPED)

    def _on_result(self, message: bytes) -> None:
        try:
            self.result = ResultRecord.decode(message)
        except FrameError as error:
            self._node.get_logger().warning(f'refused {error}', throttle_duration_sec=5)

    def _on_gossip(self, sender: str, message: bytes) -> None:
        try:
            numbers = wire.unpack(message)
        except FrameError:
            numbers = NO_BODY  # refused and counted like any other bad message
        self._controller.hear(sender, numbers, time.monotonic())
