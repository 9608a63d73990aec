"""The parameters of a robot's node: only what a robot can know."""

import sys
from dataclasses import fields, replace
from typing import Any

import numpy as np

from convex_consensus.consensus.arrays import Array
from convex_consensus.consensus.checks import check_placement, check_settings, shaped
from convex_consensus.consensus.plugins import Plugins, load_plugins
from convex_consensus.consensus.settings import MembershipSettings, Placement, Settings
from convex_consensus.errors import InputError
from convex_consensus.membership.config import AgentConfig
from convex_consensus.ros.runtime.parameters import ParameterSpec

PARAMETERS = (
    ParameterSpec('task', 'average', 'average, hull, least_squares, function or fuse.'),
    ParameterSpec('dimension', 1, "Numbers in a row of the robot's data."),
    ParameterSpec('tolerance', 0.001, "Bound on the error of the task's answer."),
    ParameterSpec(
        'protocol', 'ratio', 'ratio, row_stochastic, exact or module:function.', read_only=True
    ),
    ParameterSpec('stop', 'radius', 'The stopping rule: radius, hull, box or fast.'),
    ParameterSpec('norm', 2.0, 'The p of the p-norm, from 1 to infinity.'),
    ParameterSpec('diameter', 0, "D, an upper bound on the graph's diameter."),
    ParameterSpec('max_rounds', 100_000, 'Rounds before the robot gives up.'),
    ParameterSpec('share_hull', False, 'Keep and publish the peer-to-peer hull.'),
    ParameterSpec('function', '', "The function task's name or module:function.", read_only=True),
    ParameterSpec('lipschitz', 1.0, "The function's Lipschitz or Hoelder constant."),
    ParameterSpec('exponent', 1.0, "The function's Hoelder exponent."),
    ParameterSpec('slots', 0, 'How many robots there are; for function, fuse and exact.'),
    ParameterSpec('run', '', 'Names the graph and the run; enters the fingerprint.'),
    ParameterSpec('robots', [], "All robots' names, in the same order on every robot.", items=str),
    ParameterSpec('errors', '', 'For fuse: independent or unknown.'),
    ParameterSpec('angles', [], 'For fuse: the components that are angles, from 0.', items=int),
    ParameterSpec('in_neighbours', [], 'The robots that this one hears.', items=str),
    ParameterSpec('out_degree', 0, 'How many robots hear this one.'),
    ParameterSpec(
        'weights', [], "Its own weight, then each in-neighbour's; empty for the default."
    ),
    ParameterSpec('slot', 0, 'Its place among the slots, from 0.'),
    ParameterSpec('data', [], "The robot's own data, row after row."),
    ParameterSpec('data_file', '', 'A .npy file that holds the data instead.', read_only=True),
    ParameterSpec('data_from_topic', False, 'Wait for the data on consensus/input instead.'),
    ParameterSpec('serve', False, 'Run an epoch for each input, without end.'),
    ParameterSpec(
        'rate', 0.0, 'If above 0, serve this many epochs a second, on the latest input.'
    ),
    ParameterSpec('lost_after', 0.0, 'If above 0, seconds of silence that take a link down.'),
    ParameterSpec('quorum', 0, 'With lost_after: the fewest robots that may answer.'),
    ParameterSpec('range', 0.0, 'If above 0, the longest link that works, in metres.'),
    ParameterSpec('links', [], 'With lost_after: each sender and receiver, by slot.', items=int),
    ParameterSpec('link_weights', [], 'The weight that the scenario gives each of those links.'),
    ParameterSpec('metropolis', False, 'With lost_after: each view gets Metropolis weights.'),
    ParameterSpec('round_period', 0.0, 'Least seconds a round.'),
    ParameterSpec('scenario_task', '', "The scenario's word for the task; only for bags."),
    ParameterSpec('recorded', False, 'Hold the first frame until a recorder listens.'),
    ParameterSpec('import_path', '', "A folder to find the user's modules in.", read_only=True),
)


def config_in(values: dict[str, Any], name: str) -> AgentConfig:
    """What robot `name` is told, checked. Raises InputError."""
    settings = _settings_in(values)
    placement, robots = _placement_in(values, name, settings), values['robots']
    if len({*robots}) != len(robots) or not {name, *placement.in_neighbours} <= {*robots}:
        raise InputError(
            'robots must name each robot once: this one, its in-neighbours, the rest.'
        )
    keys = 'serve', 'rate', 'round_period', 'scenario_task', 'recorded'
    config = AgentConfig(
        settings,
        placement,
        robots,
        plugins=_plugins_in(values, settings),
        data=_data_in(values, name, settings),
        **{key: values[key] for key in keys},
    )
    return _with_membership(config, values) if values['lost_after'] > 0 else config


def _with_membership(config: AgentConfig, values: dict[str, Any]) -> AgentConfig:
    # These load scipy, which a robot of a fixed fleet does without.
    from convex_consensus.consensus.graph import Graph
    from convex_consensus.consensus.problem import Problem
    from convex_consensus.consensus.weights import choose_weights

    graph = Graph(config.robots, values['links'][::2], values['links'][1::2])
    given = dict(zip(graph.links(), values['link_weights'])) or None
    chosen = 'metropolis' if values['metropolis'] else given
    weights = choose_weights(graph, config.settings.protocol, chosen)
    problem = Problem(graph, config.settings, [], weights, config.plugins, chosen)
    rules = MembershipSettings(values['lost_after'], values['quorum'], values['range'] or None)
    return replace(config, membership=rules, problem=problem)


def _settings_in(values: dict[str, Any]) -> Settings:
    """The shared settings, checked."""
    settings = Settings(**{field.name: values[field.name] for field in fields(Settings)})
    check_settings(settings)
    return settings


def _placement_in(values: dict[str, Any], name: str, settings: Settings) -> Placement:
    """The robot's place in the graph, checked."""
    placement = Placement(
        name, values['in_neighbours'], values['out_degree'], values['weights'], values['slot']
    )
    check_placement(placement, settings)
    return placement


def _plugins_in(values: dict[str, Any], settings: Settings) -> Plugins:
    """The user's own code, if the settings name any."""
    if values['import_path'] and values['import_path'] not in sys.path:
        sys.path.append(values['import_path'])
    return load_plugins(settings)


def _data_in(values: dict[str, Any], name: str, settings: Settings) -> Array | None:
    """The robot's own data; None if it comes by topic."""
    if values['data_from_topic']:
        return None
    given = np.load(values['data_file']) if values['data_file'] else values['data']
    return shaped(given, settings, name)
