"""A multirotor that is already hovering, and takes a velocity in its own frame."""

from convex_consensus.motion.models.base import Model, slide

UAV = Model(
    steer=slide, slides=True, climbs=True, body_radius=0.15, max_speed=0.5, max_acceleration=1.0
)
