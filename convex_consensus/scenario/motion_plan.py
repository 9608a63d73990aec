"""The nodes that a motion task adds to the plan."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from convex_consensus.motion.settings import MotionSettings
from convex_consensus.scenario.process import NodePlan


def plan_controller(
    motion: MotionSettings,
    name: str,
    in_neighbours: Sequence[str],
    common: dict[str, Any],
    simulated: bool,
) -> NodePlan:
    """A controller is given its own robot's settings, and of the others only their names."""
    formation = motion.formation
    parameters = asdict(motion.robots[name]) | {
        'fleet': list(motion.robots),
        'in_neighbours': in_neighbours,
        'shape': formation.shape,
        'spacing': formation.spacing,
        'heading': formation.heading,
        'points': [x for point in formation.points or () for x in point],
        'offsets': [x for offset in (formation.offsets or {}).values() for x in offset],
        'use_sim_time': True if simulated and motion.simulator.speed else None,
    }
    return NodePlan('controller', name, common | _given(parameters))


def plan_simulator(motion: MotionSettings) -> NodePlan:
    """The built-in simulator."""
    robots = json.dumps({name: asdict(robot) for name, robot in motion.robots.items()})
    return NodePlan('simulator', '', _given(asdict(motion.simulator)) | {'robots': robots})


def _given(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if value is not None}
