"""One process of a plan, and the file that tells it which nodes to start."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class NodePlan:
    """A node of `kind` in the namespace of `robot`, or in the fleet's if that is empty."""

    kind: str
    robot: str
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Process:
    """Nodes that share a process."""

    name: str
    nodes: list[NodePlan]

    def save(self, path: Path) -> Path:
        """Write JSON: unlike a ROS parameter file, it keeps names text and numbers exact."""
        path.write_text(json.dumps(asdict(self)), encoding='utf-8')
        return path

    @classmethod
    def load(cls, path: Path) -> 'Process':
        """Read what `save` wrote."""
        saved = json.loads(path.read_text(encoding='utf-8'))
        return cls(saved['name'], [NodePlan(**node) for node in saved['nodes']])
