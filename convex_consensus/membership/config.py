"""What a robot is told, and what follows from it: which views it allows, and what it answers."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from convex_consensus.consensus.arrays import Array
from convex_consensus.consensus.checks import check_placement, check_settings
from convex_consensus.consensus.plugins import Plugins
from convex_consensus.consensus.settings import MembershipSettings, Placement, Settings
from convex_consensus.errors import InputError
from convex_consensus.membership.commands import ManagerCommand
from convex_consensus.membership.requests.numbered import RequestQueue
from convex_consensus.membership.requests.sources import RequestSource, SingleRequest
from convex_consensus.membership.requests.stream import LatestInput
from convex_consensus.membership.views.view import FixedFleet, ViewPolicy, Views
from convex_consensus.transport.receiver import MOST_EPOCHS

if TYPE_CHECKING:
    from convex_consensus.consensus.problem import Problem


@dataclass(frozen=True)
class AgentConfig:
    """What a robot is told. `robots` names the fleet. Without `data`, that comes by topic.

    Under `membership` it also gets the `problem`, for its graph and weights alone.
    """

    settings: Settings
    placement: Placement
    robots: tuple[str, ...]
    data: Array | None = None
    plugins: Plugins = field(default_factory=Plugins)
    serve: bool = False
    rate: float = 0.0
    round_period: float = 0.0
    scenario_task: str = ''
    recorded: bool = False
    membership: MembershipSettings | None = None
    problem: 'Problem | None' = None

    def first_policy(self) -> ViewPolicy:
        """The views that are allowed at the start."""
        if self.membership is None:
            return FixedFleet(self.robots, self.settings, self.placement)
        from convex_consensus.membership.views.quorum import Quorum

        assert self.problem is not None
        policy = Quorum(self.problem, self.placement.slot, self.membership)
        # Only a caller of numbered requests is waited for. Else a robot with no input stays out.
        policy.ready = self.data is not None or (self.serve and not self.rate)
        return policy

    def regrouped_policy(self, regroup: ManagerCommand) -> ViewPolicy:
        """The view that a manager asks for. Raises InputError if this robot cannot be in it."""
        settings = replace(
            self.settings, diameter=regroup.diameter, slots=regroup.slots, run=regroup.run
        )
        check_placement(regroup.placement, settings)
        check_settings(settings)
        if not {*regroup.placement.in_neighbours} <= {*self.placement.in_neighbours}:
            raise InputError('it names a robot that is no in-neighbour.')
        if self.placement.name in regroup.lost or not 0 < regroup.epoch < MOST_EPOCHS:
            raise InputError('it leaves this robot out, or has no epoch.')
        return FixedFleet(self.robots, settings, regroup.placement, regroup.lost)

    def request_source(self, views: Views) -> RequestSource:
        """What holds the robot's inputs."""
        if self.rate:
            return LatestInput(views, 1 / self.rate)
        return RequestQueue(views) if self.serve else SingleRequest(views)
