"""The kinds of node that a plan may name. Each is imported only when it is used."""

import importlib

from convex_consensus.ros.host import Host, Hosted
from convex_consensus.scenario.process import Process

KINDS = {
    'robot': 'robot:RobotNode',
    'controller': 'controller:ControllerNode',
    'simulator': 'simulator:SimulatorNode',
    'visualizer': 'visualizer:VisualizerNode',
    'recorder': 'recorder:Recorder',
}


def start(host: Host, process: Process) -> list[Hosted]:
    """Create the nodes of `process` in `host`."""
    nodes = []
    for plan in process.nodes:
        module, name = KINDS[plan.kind].split(':')
        kind = getattr(importlib.import_module(f'convex_consensus.ros.{module}'), name)
        nodes.append(kind(host, plan.robot, plan.parameters))
        host.add(nodes[-1])
    return nodes
