"""The publishers and subscriptions of a robot's node."""

import math
from collections.abc import Callable
from functools import partial

from std_msgs.msg import Float64MultiArray

from convex_consensus.core import topics
from convex_consensus.core.frames import MOST_MESSAGES, PIECE
from convex_consensus.core.member import Member
from convex_consensus.core.pacer import Pacer
from convex_consensus.core.parcels import parcel
from convex_consensus.core.records import ResultRecord
from convex_consensus.ros.host import Hosted
from convex_consensus.ros.qos import best_effort, latched
from convex_consensus.ros.requests import MOST_WAITING


class RobotTopics:
    """Everything is published and received as serialized bytes."""

    def __init__(
        self,
        node: Hosted,
        member: Member,
        on_message: Callable[[str, bytes], None],
        on_input: Callable[[bytes], None] | None,
        *,
        kept_epochs: int,
    ) -> None:
        self._node = node
        publisher = partial(node.create_publisher, Float64MultiArray)
        self.state = publisher(topics.STATE, best_effort(1))
        self.send = node.host.sender(self.state)
        self.hull = publisher(topics.HULL, latched()) if member.task.settings.share_hull else None
        self.start = publisher(topics.START, latched(kept_epochs))
        self.result = publisher(topics.RESULT, latched(kept_epochs))
        self._result_pieces = publisher(topics.RESULT_PIECES, best_effort(1))
        self._reporting = Pacer()
        listen = partial(node.host.listen, node, Float64MultiArray, raw=True)
        # Room for a whole resend, so that its end does not push out its beginning.
        pieces = (member.task.settings.diameter + 1) * (1 + member.layout.fixed // PIECE)
        frames = best_effort(min(32 + pieces, MOST_MESSAGES))
        self._subscriptions = [
            listen(node.in_fleet(f'{name}/{topics.STATE}'), partial(on_message, name), frames)
            for name in member.placement.in_neighbours
        ]
        if on_input is not None:
            self._subscriptions.append(listen(topics.INPUT, on_input, MOST_WAITING))

    def report(self, result: ResultRecord) -> None:
        """Start sending the manager a result, unless one is on its way."""
        if self._reporting.due == math.inf:
            self._reporting.add(parcel(result.encode()))

    def flush(self, now: float) -> float:
        """Go on with a report. Returns when to be called again."""
        for message in self._reporting.burst(now):
            self._result_pieces.publish(message)
        return self._reporting.due

    def destroy(self) -> None:
        """Leave the ROS graph."""
        for subscription in self._subscriptions:
            self._node.host.drop(self._node, subscription)
        publishers = self.state, self.hull, self.start, self.result, self._result_pieces
        for publisher in filter(None, publishers):
            self._node.destroy_publisher(publisher)
