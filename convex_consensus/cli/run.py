"""`convex-consensus run`."""

import os
import secrets
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from convex_consensus.cli.manage import run_manager
from convex_consensus.cli.output import show
from convex_consensus.deploy import dds
from convex_consensus.deploy.plan import RunOptions, plan_fleet
from convex_consensus.deploy.processes import started
from convex_consensus.deploy.recording import recording
from convex_consensus.errors import InputError
from convex_consensus.ros.runtime.host import middleware
from convex_consensus.scenario.reader import Scenario


def run(
    scenario: Scenario,
    *,
    json: bool,
    processes: int | None,
    network: bool,
    record: str | None,
    ros_arguments: Sequence[str],
) -> int:
    """Start the plan as child processes, and manage it from this one."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix='convex_consensus_')))
        options = RunOptions(
            folder,
            run_id=secrets.token_hex(4),
            recorded=record is not None,
            processes=processes,
            simulator=not network,
            visualizer=scenario.motion is not None,
        )
        plan = plan_fleet(scenario, options)
        if not network:
            _stay_on_this_machine(stack, drives=scenario.motion is not None)
        names = scenario.problem.graph.names
        is_recorded = stack.enter_context(recording(record, scenario, names, ros_arguments))
        children = stack.enter_context(started(plan, folder, ros_arguments))
        robots = [child for child, process in zip(children, plan) if process.nodes[0].robot]
        summary = run_manager(
            scenario,
            options.run_id,
            ros_arguments,
            lambda: _refusal(children) or _all_ended(robots),
            is_recorded,
        )
    if refusal := _refusal(children):
        raise InputError(refusal)
    return show(summary, json=json)


def _stay_on_this_machine(stack: ExitStack, *, drives: bool) -> None:
    name, shells = middleware(), os.environ.get('ROS_DOMAIN_ID', '')
    confined = name in dds.FAST_DDS
    # Real robots would be in the shell's domain, and must not get a simulation's `cmd_vel`.
    domain = stack.enter_context(dds.claimed_domain(shells, avoid=drives and not confined))
    dds.enter(domain, name)
    if confined:
        print(f'on this machine only, in ROS_DOMAIN_ID={domain}', file=sys.stderr)
    else:
        print(
            f'in ROS_DOMAIN_ID={domain}. Under {name}, other hosts may reach this run. '
            f'To rule that out, set RMW_IMPLEMENTATION={dds.FAST_DDS[0]}.',
            file=sys.stderr,
        )


def _refusal(children: Sequence[subprocess.Popen[bytes]]) -> str:
    refused = any(child.poll() == 2 for child in children)
    return 'a node could not start with these ROS arguments; it says why above.' * refused


def _all_ended(children: Sequence[subprocess.Popen[bytes]]) -> str:
    running = any(child.poll() is None for child in children)
    return '' if running else "every robot's process has ended."
