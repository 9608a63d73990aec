"""A ground robot on omnidirectional wheels."""

from convex_consensus.motion.models.base import Model, slide

HOLONOMIC = Model(
    steer=slide, slides=True, climbs=False, body_radius=0.15, max_speed=0.5, max_acceleration=1.0
)
