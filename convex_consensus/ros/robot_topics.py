"""The publishers and subscriptions of a robot's node."""

from collections.abc import Callable, Iterable
from functools import partial

from std_msgs.msg import Float64MultiArray

from convex_consensus.core import topics
from convex_consensus.core.frames import PIECE
from convex_consensus.core.member import Member
from convex_consensus.core.outbox import MOST_MESSAGES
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
        self.hull = publisher(topics.HULL, latched()) if member.task.settings.share_hull else None
        self.start = publisher(topics.START, latched(kept_epochs))
        self.result = publisher(topics.RESULT, latched(kept_epochs))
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

    def send(self, messages: Iterable[bytes]) -> None:
        """Publish on the state topic."""
        for message in messages:
            self.state.publish(message)

    def destroy(self) -> None:
        """Leave the ROS graph."""
        for subscription in self._subscriptions:
            self._node.host.drop(self._node, subscription)
        for publisher in filter(None, [self.state, self.hull, self.start, self.result]):
            self._node.destroy_publisher(publisher)
