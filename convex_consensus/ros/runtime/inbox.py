"""The subscriptions of a node that lives in a user's process, and has a thread to itself."""

from collections.abc import Callable
from contextlib import ExitStack

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from std_msgs.msg import Float64MultiArray

from convex_consensus.ros.runtime.waiting import Subscriptions, make_waiter


class Inbox:
    """Stands in for the node's executor, which costs more than a robot's rounds.

    Once its thread runs, any other may call only `wake`.
    """

    def __init__(self, node: Node) -> None:
        self._node, self._waiter = node, make_waiter(node.context)
        self._subscriptions: Subscriptions = ()
        self._in_use: dict[Subscription, ExitStack] = {}
        self._executor = None
        if self._waiter.group is None:
            self._executor = SingleThreadedExecutor(context=node.context)
            self._executor.add_node(node)

    def listen(
        self, topic: str, callback: Callable[[bytes], None], qos: QoSProfile | int
    ) -> Subscription:
        """Subscribe to serialized `Float64MultiArray`s."""
        subscription = self._node.create_subscription(
            Float64MultiArray, topic, callback, qos, raw=True
        )
        # `rclpy.shutdown` destroys every node, and must not free what this thread is waiting on.
        self._in_use[subscription] = ExitStack()
        self._in_use[subscription].enter_context(subscription.handle)
        self._subscriptions = tuple(self._in_use)
        return subscription

    def drop(self, subscription: Subscription) -> None:
        """Undo `listen`."""
        with self._in_use.pop(subscription):
            self._node.destroy_subscription(subscription)
        self._subscriptions = tuple(self._in_use)

    def spin_once(self, seconds: float) -> None:
        """Wait for messages, at most this long, and deliver one of each topic at most."""
        if self._executor is not None:
            self._executor.spin_once(seconds)
            return
        for subscription in self._waiter.wait(self._subscriptions, seconds):
            self._waiter.deliver(subscription, most=1)

    def wake(self) -> None:
        """End the wait."""
        (self._executor or self._waiter).wake()

    def close(self) -> None:
        """Destroy the node."""
        if self._executor is not None:
            self._executor.shutdown()
        for in_use in self._in_use.values():
            in_use.close()
        self._node.destroy_node()
