"""The parameters of a robot's node: only what a robot can know."""

import sys
from dataclasses import fields
from typing import Any

import numpy as np

from convex_consensus.core.arrays import Array, as_numbers
from convex_consensus.core.errors import InputError
from convex_consensus.core.settings import Placement, Settings
from convex_consensus.ros.parameters import Declared
from convex_consensus.tasks import TASKS
from convex_consensus.tasks.checks import check_placement, check_settings
from convex_consensus.tasks.plugins import Plugins, load_plugins

PARAMETERS = (
    Declared('task', 'average', 'average, hull, least_squares or function.'),
    Declared('dimension', 1, "Numbers in a row of the robot's data."),
    Declared('tolerance', 0.001, "Bound on the error of the task's answer."),
    Declared('protocol', 'ratio', 'ratio, row_stochastic or module:function.', read_only=True),
    Declared('stop', 'radius', 'The stopping rule: radius, hull, box or fast.'),
    Declared('norm', 2.0, 'The p of the p-norm, from 1 to infinity.'),
    Declared('diameter', 0, "D, an upper bound on the graph's diameter."),
    Declared('max_rounds', 100_000, 'Rounds before the robot gives up.'),
    Declared('share_hull', False, 'Keep and publish the peer-to-peer hull.'),
    Declared('function', '', "The function task's name or module:function.", read_only=True),
    Declared('lipschitz', 1.0, "The function's Lipschitz or Hoelder constant."),
    Declared('exponent', 1.0, "The function's Hoelder exponent."),
    Declared('slots', 0, 'How many values the function takes.'),
    Declared('run', '', 'Names the graph and the run; enters the fingerprint.'),
    Declared('in_neighbours', [], 'The robots that this one hears.', items=str),
    Declared('out_degree', 0, 'How many robots hear this one.'),
    Declared('weights', [], "Its own weight, then each in-neighbour's; empty for the default."),
    Declared('slot', 0, "Where its value stands among the function's."),
    Declared('data', [], "The robot's own data, row after row."),
    Declared('data_file', '', 'A .npy file that holds the data instead.', read_only=True),
    Declared('data_from_topic', False, 'Wait for the data on consensus/input instead.'),
    Declared('serve', False, 'Run an epoch for each input, without end.'),
    Declared('round_period', 0.0, 'Least seconds a round.'),
    Declared('scenario_task', '', "The scenario's word for the task; only for bags."),
    Declared('recorded', False, 'Hold the first frame until a recorder listens.'),
    Declared('import_path', '', "A folder to find the user's modules in.", read_only=True),
)


def settings_in(values: dict[str, Any]) -> Settings:
    """The shared settings, checked."""
    settings = Settings(**{field.name: values[field.name] for field in fields(Settings)})
    check_settings(settings)
    return settings


def placement_in(values: dict[str, Any], name: str, settings: Settings) -> Placement:
    """The robot's place in the graph, checked."""
    placement = Placement(
        name, values['in_neighbours'], values['out_degree'], values['weights'], values['slot']
    )
    check_placement(placement, settings)
    return placement


def plugins_in(values: dict[str, Any], settings: Settings) -> Plugins:
    """The user's own code, if the settings name any."""
    if values['import_path'] and values['import_path'] not in sys.path:
        sys.path.append(values['import_path'])
    return load_plugins(settings)


def data_in(values: dict[str, Any], settings: Settings) -> Array | None:
    """The robot's own data; None if it comes by topic."""
    if values['data_from_topic']:
        return None
    given = np.load(values['data_file']) if values['data_file'] else values['data']
    return shaped(given, settings)


def shaped(given: Any, settings: Settings) -> Array:
    """Data as the task takes it: one vector, or any number of rows."""
    data, dimension = as_numbers(given, 'the data'), settings.dimension
    rows = TASKS[settings.task].takes_rows
    if data.size % dimension if rows else data.size != dimension:
        raise InputError(f'the data has {data.size} numbers, but the dimension is {dimension}.')
    return data.reshape((-1, dimension) if rows else dimension)
