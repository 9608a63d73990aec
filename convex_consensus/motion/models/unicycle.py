"""A differential-drive robot: it turns on the spot, then drives."""

from convex_consensus.motion.geometry import Command, Point, rotate, wrap
from convex_consensus.motion.models.base import Model

TURN_GAIN = 1.8  # 1/s
DRIVING_CONE = 0.12  # rad: pointing further off its heading than this, the robot only turns


def turn_then_drive(velocity: Point, heading: float, yaw: float) -> Command:
    """Turn to `heading`, and drive the faster the better the aim."""
    error = wrap(heading - yaw)
    forward, _ = rotate(velocity[0], velocity[1], -yaw)
    aim = max(0.0, 1 - (error / DRIVING_CONE) ** 2)
    return Command(forward=aim * forward, turn=TURN_GAIN * error)


UNICYCLE = Model(
    steer=turn_then_drive,
    slides=False,
    climbs=False,
    body_radius=0.15,
    max_speed=0.5,
    max_acceleration=1.0,
)
