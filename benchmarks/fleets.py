"""What the benchmarks of real fleets share."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from convex_consensus.scenario.reader import load


def command(*words: object) -> list[str]:
    return [sys.executable, '-m', 'convex_consensus', *map(str, words)]


def write_scenario(folder: Path, **entries: Any) -> Path:
    path = folder / 'fleet.yaml'
    path.write_text(json.dumps({'task': 'average', **entries}))
    return path


def check_against_numpy(report: dict[str, Any], scenario: Path | str) -> None:
    """A figure counts only if the run was right."""
    mean = np.mean(load(scenario).problem.data, axis=0)
    assert (report['status'], report['lost']) == ('certified', [])
    for entry in report['robots'].values():
        assert entry['stop_round'] == report['rounds']
        assert np.linalg.norm(entry['value'] - mean) <= entry['error_bound'] <= report['tolerance']
