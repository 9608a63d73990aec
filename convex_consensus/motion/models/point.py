"""A robot with no body, which moves freely in 2-D or 3-D."""

from convex_consensus.motion.models.base import Model, slide

POINT = Model(
    steer=slide,
    slides=True,
    climbs=True,
    body_radius=0.0,
    max_speed=1.0,
    max_acceleration=5.0,
    goal_tolerance=0.005,
)
