"""What goes into a bag, and the two recorders that can put it there."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from convex_consensus.core import topics
from convex_consensus.core.errors import InputError
from convex_consensus.scenario.process import NodePlan, Process

_ARRAY = 'std_msgs/msg/Float64MultiArray'


class Recorded(NamedTuple):
    """A topic's type, and how a recorder subscribes to it."""

    type: str
    reliability: str
    durability: str
    depth: int


CONSENSUS_TOPICS = {
    topics.STATE: Recorded(_ARRAY, 'best_effort', 'volatile', 4096),
    topics.HULL: Recorded(_ARRAY, 'reliable', 'transient_local', 1024),
    topics.RESULT: Recorded(_ARRAY, 'reliable', 'transient_local', 1024),
    topics.START: Recorded(_ARRAY, 'reliable', 'transient_local', 1024),
}
MOTION_TOPICS = {
    topics.POSE: Recorded('geometry_msgs/msg/PoseStamped', 'best_effort', 'volatile', 256),
    topics.GOAL: Recorded('geometry_msgs/msg/PointStamped', 'reliable', 'transient_local', 8),
}
FLEET_TOPICS = {
    topics.FLEET_RESULT: Recorded('std_msgs/msg/String', 'reliable', 'transient_local', 8),
}
ALL_TOPICS = FLEET_TOPICS | MOTION_TOPICS | CONSENSUS_TOPICS


def recorded_topics(robots: Sequence[str], *, motion: bool) -> dict[str, Recorded]:
    """The topics of a bag of these robots, as named from the fleet's namespace."""
    own = _own_topics(motion)
    return FLEET_TOPICS | {f'{robot}/{name}': own[name] for name in own for robot in robots}


def check_destination(given: str) -> Path:
    """The folder for a new bag, as an absolute path. Refuses one that could not be written."""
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
    """The `ros2 bag record` that records the same. It leaves a file of QoS in `scratch`."""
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
    own = f'({"|".join(robots)})/({"|".join(_own_topics(motion))})'
    pattern = f'^{prefix}/({own}|{"|".join(FLEET_TOPICS)})$'
    return [
        *('ros2', 'bag', 'record', '--storage', 'mcap', '--output', str(bag)),
        *('--regex', pattern, '--qos-profile-overrides-path', str(overrides)),
    ]


def _own_topics(motion: bool) -> dict[str, Recorded]:
    return (MOTION_TOPICS if motion else {}) | CONSENSUS_TOPICS
