"""The robots' results, as they reach the manager."""

from collections.abc import Iterator
from functools import partial

from std_msgs.msg import Float64MultiArray

from convex_consensus.core import topics
from convex_consensus.core.frames import MOST_MESSAGES, PIECE, FrameError
from convex_consensus.core.parcels import Unwrapper
from convex_consensus.core.records import STOPPED, ResultRecord
from convex_consensus.ros import orders
from convex_consensus.ros.host import Hosted
from convex_consensus.ros.orders import Order
from convex_consensus.ros.qos import best_effort
from convex_consensus.ros.roll import Roll
from convex_consensus.ros.status import DONE, FAILED
from convex_consensus.tasks.checks import MAX_DIMENSION


class Results:
    """Robots send their result in pieces when they stop, and again whenever they are asked."""

    def __init__(self, manager: Hosted, roll: Roll) -> None:
        self._logger, self._roll = manager.get_logger(), roll
        self._latest: dict[str, ResultRecord] = {}
        qos = best_effort(min(100 + roll.settings.dimension // PIECE, MOST_MESSAGES))
        for name in roll.robots:
            receive = partial(self._receive, name, Unwrapper(2 * MAX_DIMENSION))
            topic = f'{name}/{topics.RESULT_PIECES}'
            manager.host.listen(manager, Float64MultiArray, topic, receive, qos, raw=True)

    def current(self) -> dict[str, ResultRecord]:
        """The members' results of the present epoch."""
        return {
            name: result
            for name in self._roll.members
            if (result := self._latest.get(name))
            and result.reason != STOPPED
            and result.fingerprint == self._roll.settings.fingerprint
            and result.incarnation == self._roll.robots[name].status.number('incarnation')
        }

    def orders(self) -> Iterator[Order]:
        """Ask for the results that exist but have not come."""
        for name in set(self._roll.members) - self.current().keys():
            if self._roll.robots[name].status.phase in (DONE, FAILED):
                yield Order(orders.REPORT, name)

    def _receive(self, name: str, unwrapper: Unwrapper, message: bytes) -> None:
        try:
            if (content := unwrapper.add(message)) is not None:
                if not (result := ResultRecord.decode(content)).is_sound:
                    raise FrameError('a malformed result')
                self._latest[name] = result
        except FrameError as error:
            self._logger.warning(f'{name!r} sent {error}', throttle_duration_sec=5)
