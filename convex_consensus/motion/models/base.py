"""What the controller and the simulator need to know about a kind of robot."""

from collections.abc import Callable
from dataclasses import dataclass

from convex_consensus.motion.geometry import Command, Point, rotate

# (velocity wanted in the world, heading that leads along the path, present yaw) -> command
Steering = Callable[[Point, float, float], Command]


def slide(velocity: Point, heading: float, yaw: float) -> Command:
    """Steering for a robot that can move in any direction, and so never turns."""
    forward, left = rotate(velocity[0], velocity[1], -yaw)
    return Command(forward, left, velocity[2])


@dataclass(frozen=True)
class Model:
    """How a kind of robot moves, and the defaults of its settings."""

    steer: Steering
    slides: bool
    climbs: bool
    body_radius: float
    max_speed: float
    max_acceleration: float
    goal_tolerance: float = 0.02
