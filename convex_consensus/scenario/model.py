"""A scenario that has been read and checked."""

from dataclasses import dataclass
from pathlib import Path

from convex_consensus.motion.settings import MotionSettings
from convex_consensus.tasks.problem import Problem


@dataclass(frozen=True)
class Scenario:
    """What the fleet is to agree on, and how its nodes behave meanwhile."""

    path: Path | None  # absolute; None where the scenario came from no file
    task: str  # the file's word: rendezvous and formation pose an average of the positions
    problem: Problem
    timeout: float  # seconds without progress before a robot gives up
    round_period: float  # least seconds a round
    serve: bool  # users' nodes give the vectors, epoch after epoch
    motion: MotionSettings | None
