"""Random fleets, for the `generate` block."""

import math
from typing import Any

import numpy as np

from convex_consensus.core.arrays import Array
from convex_consensus.core.errors import InputError
from convex_consensus.scenario.fleet import Fleet, Settings
from convex_consensus.scenario.schema import MOTION_TASKS
from convex_consensus.tasks.checks import MAX_NUMBERS

POINTS_A_ROBOT = 4
NOISE = 0.1  # on least-squares observations
CELL = 2.0  # metres between the cells in which robots start


def generated_fleet(task: str, block: Settings, defaults: Settings, placed: bool) -> Fleet:
    """Robots `robot_1` to `robot_<count>` with data for `task`, and positions if `placed`."""
    count = block['count']
    names = [f'robot_{number + 1}' for number in range(count)]
    # RandomState, unlike Generator, is frozen: every machine of a fleet draws the same data.
    rng = np.random.RandomState(block.get('seed', 0))
    if task not in MOTION_TASKS:
        data = _data(task, count, block.get('dimension', 2), rng)
        return Fleet(names, data, _scattered(count, 2, CELL, rng) if placed else None)
    dimension = block.get('dimension', 3 if defaults.get('model') == 'uav' else 2)
    if dimension not in (2, 3):
        raise InputError(
            'robots move in a plane or in space. Give 2 or 3.', ('generate', 'dimension')
        )
    positions = _scattered(count, dimension, max(CELL, 8 * defaults.get('body_radius', 0)), rng)
    settings = {name: defaults | {'position': p} for name, p in zip(names, positions.tolist())}
    return Fleet(names, positions, positions, settings)


def _data(task: str, count: int, dimension: int, rng: np.random.RandomState) -> Any:
    def normal(*shape: int) -> Array:
        if math.prod(shape) > MAX_NUMBERS:
            raise InputError(
                f"this makes {math.prod(shape):,} numbers, over {MAX_NUMBERS:,}. Lower 'count' "
                "or 'dimension'.",
                ('generate',),
            )
        return rng.standard_normal(shape)

    if task == 'hull':
        return list(normal(count, POINTS_A_ROBOT, dimension))
    if task == 'least_squares':
        rows = max(2, math.ceil(4 * dimension / count))  # enough for a well-conditioned fit
        regressors = normal(count, rows, dimension)
        return list(zip(regressors, regressors @ normal(dimension) + NOISE * normal(count, rows)))
    return normal(count, dimension)


def _scattered(count: int, dimension: int, cell: float, rng: np.random.RandomState) -> Array:
    """Positions in half the cells of a grid, at least 0.6 cells apart, and above the ground."""
    side = math.ceil((2 * count) ** (1 / dimension))
    cells = np.unravel_index(rng.permutation(side**dimension)[:count], (side,) * dimension)
    corner = np.array([(1 - side) / 2, (1 - side) / 2, 1])[:dimension]
    jitter = rng.uniform(-0.2, 0.2, (count, dimension))
    return np.round(cell * (corner + np.column_stack(cells) + jitter), 3)
