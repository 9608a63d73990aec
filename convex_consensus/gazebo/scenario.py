"""A scenario as Gazebo runs it."""

from dataclasses import replace

from convex_consensus.core.errors import InputError
from convex_consensus.motion.models import MODELS
from convex_consensus.scenario.model import Scenario


def for_gazebo(scenario: Scenario) -> Scenario:
    """The same fleet, with poses in the world's frame whatever its real drivers measure from."""
    motion = scenario.motion
    if motion is None:
        raise InputError(
            f'{scenario.path}: in task {scenario.task} no robot moves. '
            'Gazebo needs rendezvous or formation; use consensus.launch.py for the rest.'
        )
    for name, robot in motion.robots.items():
        height, climbs = robot.start.z, MODELS[robot.model].climbs
        if robot.body_radius and (height < 0 or (height > 0 and not climbs)):
            raise InputError(
                f"{scenario.path}: {name!r} starts at height {height:g}, but Gazebo's floor is "
                f'at 0. Put it {"above" if climbs else "on"} the floor.'
            )
    robots = {name: replace(robot, pose_frame='world') for name, robot in motion.robots.items()}
    return replace(scenario, motion=replace(motion, robots=robots))
