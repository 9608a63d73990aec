"""The plan: which nodes start in which process, with which parameters.

`convex-consensus run` and the launch files start the same plan, and a manager beside it.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from convex_consensus.core.errors import InputError
from convex_consensus.scenario.model import Scenario
from convex_consensus.scenario.motion_plan import plan_controller, plan_simulator
from convex_consensus.scenario.process import NodePlan, Process

MAX_NODES = 1000
# Discovery that stays on one machine finds 32 processes. Room is left for the manager, the
# simulator, a recorder and the user's own tools.
MOST_PROCESSES = 25
# Past that, start-up and memory are best with few processes.
SHARED_PROCESSES = 4
# More numbers than this travel to a node as a file, not as a parameter.
_MOST_INLINE = 4096


@dataclass(frozen=True)
class Options:
    """How one scenario is run. `folder` takes the files that the nodes need."""

    folder: Path
    # Sets this run's frames apart from those of any other.
    run_id: str = ''
    # Whether nodes configure and activate themselves.
    autostart: bool = False
    # Whether a manager may still come, so that a robot that has finished should wait for it.
    await_manager: bool = True
    # Whether the first frames should wait for a recorder.
    recorded: bool = False
    processes: int | None = None
    # Whether the built-in simulator stands in for the robots of a motion task.
    simulator: bool = False
    # Whether the controllers follow the /clock of another simulator.
    sim_time: bool = False
    # Whether the fleet is drawn for RViz.
    visualizer: bool = False


def plan_fleet(scenario: Scenario, options: Options) -> list[Process]:
    """Every process of a run but the manager's."""
    count = len(scenario.problem.network)
    check_size(scenario)
    processes = options.processes or (count if count <= MOST_PROCESSES else SHARED_PROCESSES)
    size = math.ceil(count / processes)
    robots = [plan_robot(scenario, robot, options) for robot in range(count)]
    groups = [robots[first : first + size] for first in range(0, count, size)]
    plan = [_together(group) for group in groups]
    if scenario.motion and options.simulator:
        plan.append(Process('simulator', [plan_simulator(scenario.motion)]))
    if options.visualizer:
        bodies = scenario.motion.robots.values() if scenario.motion else ()
        radii = [robot.body_radius for robot in bodies]
        plan.append(plan_visualizer(scenario.problem.network.names, radii))
    return plan


def plan_robot(scenario: Scenario, robot: int, options: Options) -> Process:
    """The nodes that run on robot number `robot`."""
    name = scenario.problem.network.names[robot]
    common = {
        'timeout': scenario.timeout,
        'autostart': options.autostart,
        'await_manager': options.await_manager,
    }
    nodes = [NodePlan('robot', name, common | _robot_parameters(scenario, robot, options))]
    if scenario.motion:
        heard = scenario.problem.placement(robot).in_neighbours
        common |= {'use_sim_time': True} if options.sim_time else {}
        nodes.append(plan_controller(scenario.motion, name, heard, common, options.simulator))
    return Process(name, nodes)


def plan_visualizer(names: Sequence[str], radii: Sequence[float] = ()) -> Process:
    """It has a process of its own, so that drawing never holds up a robot."""
    parameters = {'robots': list(names), 'body_radii': list(radii)}
    return Process('visualizer', [NodePlan('visualizer', '', parameters)])


def check_size(scenario: Scenario) -> None:
    """Refuse a fleet that is too big for ROS."""
    if (count := len(scenario.problem.network)) > MAX_NODES:
        raise InputError(
            f'{count:,} robots are too many for ROS nodes; the limit is {MAX_NODES:,}. '
            'Use `convex-consensus simulate`.'
        )


def _robot_parameters(scenario: Scenario, robot: int, options: Options) -> dict[str, Any]:
    problem = scenario.problem
    placement = asdict(problem.placement(robot))
    del placement['name']
    parameters = asdict(problem.settings.for_run(options.run_id)) | placement
    parameters |= {
        'round_period': scenario.round_period,
        'serve': scenario.serve,
        'scenario_task': scenario.task,
        'recorded': options.recorded,
        'import_path': str(scenario.path.parent) if scenario.path else '',
    }
    data = problem.data[robot]
    if scenario.serve or scenario.motion:
        return parameters | {'data_from_topic': True}
    if data.size <= _MOST_INLINE:
        return parameters | {'data': data.reshape(-1).tolist()}
    path = options.folder / f'{problem.network.names[robot]}.npy'
    np.save(path, data)
    return parameters | {'data_file': str(path)}


def _together(processes: list[Process]) -> Process:
    first, last = processes[0].name, processes[-1].name
    nodes = [node for process in processes for node in process.nodes]
    return Process(first if first == last else f'{first}_to_{last}', nodes)
