"""The node that writes a run to a bag."""

import importlib
import time
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from convex_consensus.analysis.writer import BagWriter
from convex_consensus.ros.host import Host, Hosted
from convex_consensus.scenario.recording import Recorded, recorded_topics

# Seconds of the run that are lost, at most, if the recorder is killed.
_FLUSH_PERIOD = 0.25
# Once told to end, it leaves after this many seconds without a message; and in any case.
_QUIET, _LONGEST_DRAIN = 0.3, 5.0


class Recorder(Hosted):
    """Takes messages as bytes, and stamps them with the wall clock."""

    def __init__(self, host: Host, robot: str, given: dict[str, Any]) -> None:
        super().__init__(host, 'consensus_recorder', robot, {})
        relative = recorded_topics(given['robots'], motion=given['motion'])
        topics = {self.in_fleet(name): topic for name, topic in relative.items()}
        self._bag = BagWriter(Path(given['folder']), topics)
        self._flush_at = self._heard_at = 0.0
        for name, topic in topics.items():
            write = partial(self._write, name)
            host.listen(self, message_class(topic), name, write, qos_of(topic), raw=True)

    def tick(self, now: float) -> float:
        if now >= self._flush_at:
            self._flush_at = now + _FLUSH_PERIOD
            self._bag.flush()
        return self._flush_at

    def close(self) -> None:
        self._heard_at = began = time.monotonic()
        while time.monotonic() < min(self._heard_at + _QUIET, began + _LONGEST_DRAIN):
            self.host.drain(_QUIET / 3)
        self._bag.close()

    def _write(self, topic: str, message: bytes) -> None:
        self._heard_at = time.monotonic()
        self._bag.write(topic, time.time_ns(), message)


def message_class(topic: Recorded) -> type:
    """The Python class of one of our own topics."""
    package, _, name = topic.type.split('/')
    return getattr(importlib.import_module(f'{package}.msg'), name)


def qos_of(topic: Recorded) -> QoSProfile:
    """The QoS that one of our own topics is recorded with."""
    return QoSProfile(
        depth=topic.depth,
        reliability=ReliabilityPolicy.get_from_short_key(topic.reliability),
        durability=DurabilityPolicy.get_from_short_key(topic.durability),
    )
