"""The manager's hold on one lifecycle node."""

import math
from typing import Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState

from convex_consensus.ros.host import Hosted
from convex_consensus.ros.status import Status

# The transition to ask for, by (present state, wanted state).
_NEXT = {
    ('unconfigured', 'inactive'): Transition.TRANSITION_CONFIGURE,
    ('unconfigured', 'active'): Transition.TRANSITION_CONFIGURE,
    ('inactive', 'active'): Transition.TRANSITION_ACTIVATE,
    ('active', 'inactive'): Transition.TRANSITION_DEACTIVATE,
    ('unconfigured', 'finalized'): Transition.TRANSITION_UNCONFIGURED_SHUTDOWN,
    ('inactive', 'finalized'): Transition.TRANSITION_INACTIVE_SHUTDOWN,
    ('active', 'finalized'): Transition.TRANSITION_ACTIVE_SHUTDOWN,
}
# Seconds before a request counts as lost.
_PATIENCE = 1.5


class Remote:
    """A node as the manager knows it: its last `status`, and when that was `heard_at`."""

    def __init__(self, manager: Hosted, robot: str, name: str) -> None:
        self.robot, self.name = robot, manager.in_fleet(f'{robot}/{name}')
        self.status = Status(state='')
        self.heard_at = -math.inf
        self._change = manager.create_client(ChangeState, f'{self.name}/change_state')
        self._ask = manager.create_client(GetState, f'{self.name}/get_state')
        self._pending: tuple[Any, Any] | None = None
        self._asked_in, self._asked_at = '', -math.inf

    def drive(self, wanted: str, now: float) -> None:
        """Take a step towards the `wanted` state; call it until the node is there.

        Requests and replies do get lost. After a change that shows no effect, it asks the node for
        its state before trying again.
        """
        state = self.status.state
        if self._pending is not None:
            client, future = self._pending
            if client is self._ask and future.done():
                state = self.status.state = future.result().current_state.label
            elif state == self._asked_in and now - self._asked_at < _PATIENCE:
                return
            client.remove_pending_request(future)
            self._pending = None
            if state == self._asked_in and client is self._change:
                self._call(self._ask, GetState.Request(), now)
                return
        if (state, wanted) in _NEXT:
            request = ChangeState.Request(transition=Transition(id=_NEXT[state, wanted]))
            self._call(self._change, request, now)

    def _call(self, client: Any, request: Any, now: float) -> None:
        if client.service_is_ready():
            self._pending = client, client.call_async(request)
            self._asked_in, self._asked_at = self.status.state, now
