"""Waiting for the busy topics. This uses rclpy's private interface.

The stock executor rebuilds its wait set for every message, which is most of the cost of a round.
`WaitSetWaiter` keeps one. Where rclpy lacks what it needs, `ExecutorWaiter` leaves all to the
executor.
"""

import importlib
import sys
import threading
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.context import Context
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

Subscriptions = tuple[Subscription, ...]

# What is used of that interface, beyond what a first wait with no subscription tries out.
_NEEDED = attrgetter(
    'GuardCondition.trigger_guard_condition',
    'Publisher.publish_raw',
    'Subscription.pointer',
    'Subscription.take_message',
    'WaitSet.add_subscription',
)
# Messages taken from one topic before the others get their turn.
_BURST = 64


class ExecutorWaiter:
    """Only sleeps: subscriptions stay with the executor."""

    group: CallbackGroup | None = None

    def __init__(self) -> None:
        self._woken = threading.Event()
        # Those whose callback also takes what the middleware says of a message.
        self.with_info: set[Subscription] = set()

    def wait(self, subscriptions: Subscriptions, seconds: float) -> Iterable[Subscription]:
        """Block until `wake`, or for `seconds`. Returns the subscriptions that have messages."""
        self._woken.wait(seconds)
        self._woken.clear()
        return []

    def deliver(self, subscription: Subscription, most: int = _BURST) -> bool:
        """Hand the messages that are there to the callback. Returns whether there were any."""
        return False

    def sender(self, publisher: Publisher) -> Callable[[bytes], None]:
        """What publishes a serialized message."""
        return publisher.publish

    def wake(self) -> None:
        """End the wait, from another thread."""
        self._woken.set()


class _NotForTheExecutor(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


class WaitSetWaiter(ExecutorWaiter):
    """Takes the messages of subscriptions in `group` straight from a wait set."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._rclpy = _private_interface()
        _NEEDED(self._rclpy)
        self.group = _NotForTheExecutor()
        self._context = context.handle
        self._guard = self._rclpy.GuardCondition(self._context)
        self._watch(())

    def wait(self, subscriptions: Subscriptions, seconds: float) -> Iterable[Subscription]:
        if subscriptions is not self._watched:
            self._watch(subscriptions)
        wait_set = self._wait_set
        wait_set.clear_entities()
        wait_set.add_guard_condition(self._guard)
        for handle in self._handles:
            wait_set.add_subscription(handle)
        wait_set.wait(int(seconds * 1e9))
        return map(self._by_pointer.__getitem__, wait_set.get_ready_entities('subscription'))

    def deliver(self, subscription: Subscription, most: int = _BURST) -> bool:
        take, kind, raw = subscription.handle.take_message, subscription.msg_type, subscription.raw
        with_info = subscription in self.with_info
        for count in range(most):
            if (taken := take(kind, raw)) is None:
                return count > 0
            if with_info:
                subscription.callback(*taken)
            else:
                subscription.callback(taken[0])
        return True

    def sender(self, publisher: Publisher) -> Callable[[bytes], None]:
        return publisher.handle.publish_raw

    def wake(self) -> None:
        self._guard.trigger_guard_condition()

    def _watch(self, subscriptions: Subscriptions) -> None:
        self._watched, self._handles = subscriptions, [each.handle for each in subscriptions]
        self._by_pointer = {each.handle.pointer: each for each in subscriptions}
        sizes = len(subscriptions), 1, 0, 0, 0, 0
        self._wait_set = self._rclpy.WaitSet(*sizes, self._context)


def _private_interface() -> Any:
    return importlib.import_module('rclpy.impl.implementation_singleton').rclpy_implementation


def make_waiter(context: Context) -> ExecutorWaiter:
    """The quickest waiter that this rclpy supports. Says so on stderr if that is the slow one."""
    try:
        waiter = WaitSetWaiter(context)
        waiter.wait((), 0)
    except (AttributeError, ImportError, TypeError) as error:
        cause = str(error).partition('\n')[0]
        print(
            f'this rclpy has no wait set that can be used directly ({cause}). '
            'Using the stock executor: the answers are the same, and the rounds are slower.',
            file=sys.stderr,
        )
        return ExecutorWaiter()
    return waiter
