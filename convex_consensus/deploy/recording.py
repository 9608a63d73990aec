"""Starting a recorder: the package's own, or `ros2 bag record`."""

import importlib
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from convex_consensus.deploy import processes
from convex_consensus.deploy.processes import NodePlan, Process
from convex_consensus.errors import InputError
from convex_consensus.scenario.reader import Scenario
from convex_consensus.topics import FLEET_TOPICS, recorded_topics, robot_topics


def check_destination(given: str) -> Path:
    """The folder for a new bag, as an absolute path. Raises InputError if it can't be created."""
    folder = Path(os.path.abspath(os.path.expanduser(given)))
    if os.path.lexists(folder):
        raise InputError(f'{given} exists, and a bag is never overwritten. Name a new folder.')
    nearest = next(each for each in folder.parents if os.path.lexists(each))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f'{given}: cannot create a folder in {nearest}. Name another place.')
    return folder


def plan_recorder(folder: Path, robots: Sequence[str], *, motion: bool) -> Process:
    """The package's own recorder, in a process of its own so that it delays no round."""
    parameters = {'folder': str(folder), 'robots': list(robots), 'motion': motion}
    return Process('recorder', [NodePlan('recorder', '', parameters)])


def ros2_bag_command(
    bag: Path, robots: Sequence[str], scratch: Path, namespace: str, *, motion: bool
) -> list[str]:
    """The `ros2 bag record` command for the same topics. Writes its QoS file in `scratch`."""
    prefix = ''.join(f'/{part}' for part in namespace.split('/') if part)
    recorded = recorded_topics(robots, motion=motion)
    profiles = {
        f'{prefix}/{name}': {
            'history': 'keep_last',
            'depth': topic.depth,
            'reliability': topic.reliability,
            'durability': topic.durability,
        }
        for name, topic in recorded.items()
    }
    overrides = scratch / 'qos_overrides.yaml'
    overrides.write_text(json.dumps(profiles), encoding='utf-8')
    # A pattern is the one way to name topics that Humble and later releases share. ROS names hold
    # nothing that is special in one.
    own = f'({"|".join(robots)})/({"|".join(robot_topics(motion))})'
    pattern = f'^{prefix}/({own}|{"|".join(FLEET_TOPICS)})$'
    return [
        *('ros2', 'bag', 'record', '--storage', 'mcap', '--output', str(bag)),
        *('--regex', pattern, '--qos-profile-overrides-path', str(overrides)),
    ]


@contextmanager
def recording(
    given: str | None, scenario: Scenario, robots: Sequence[str], ros_arguments: Sequence[str]
) -> Iterator[Callable[[], bool]]:
    """Record `robots` while the block runs, if a folder is `given`. Yields whether it still does.

    Start and stop the robots inside the block. Raises InputError if the folder cannot be created.
    """
    if given is None:
        yield lambda: False
        return
    bag = check_destination(given)
    importlib.import_module('rosbags')  # if it is missing, say so before anything starts
    plan = plan_recorder(bag, robots, motion=scenario.motion is not None)
    with (
        TemporaryDirectory(prefix='convex_consensus_') as folder,
        processes.started([plan], Path(folder), ros_arguments) as (recorder,),
    ):
        yield lambda: recorder.poll() is None
    if recorder.returncode:
        print(f'the recorder ended early, so {given} lacks part of the run.', file=sys.stderr)
    else:
        print(f'recorded in {given}', file=sys.stderr)
