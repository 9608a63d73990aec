"""The `record:=DIR` launch argument."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from launch import Action, LaunchContext
from launch.actions import ExecuteProcess, OpaqueFunction

from convex_consensus.core.errors import InputError
from convex_consensus.scenario.recording import ros2_bag_command


def has_ros2_bag() -> bool:
    """Whether to record with `ros2 bag`. Without it, the package's own recorder stands in."""
    if not (find_spec('ros2bag') or find_spec('rosbags')):
        raise InputError('record:= needs ros2bag and rosbag2_storage_mcap, or rosbags from pip.')
    return find_spec('ros2bag') is not None


def ros2_bag(
    bag: Path, robots: Sequence[str], folder: Path, namespace: str, *, motion: bool
) -> Action:
    """`ros2 bag record` is no launch_ros Node, so a pushed namespace is applied here."""

    def start(context: LaunchContext) -> list[Action]:
        pushed = context.launch_configurations.get('ros_namespace', '')
        full = namespace if namespace.startswith('/') else f'{pushed}/{namespace}'
        command = ros2_bag_command(bag, robots, folder, full, motion=motion)
        return [ExecuteProcess(cmd=command, name='recorder', output='screen')]

    return OpaqueFunction(function=start)
