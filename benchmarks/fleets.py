"""What the benchmarks of real fleets share."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


def memory(parent: int, field: str) -> dict[int, float]:
    """Megabytes of a process and each of its children, by process ID."""
    sizes = {}
    with suppress(OSError):
        children = Path(f'/proc/{parent}/task/{parent}/children').read_text().split()
        for pid in parent, *map(int, children):
            for line in Path(f'/proc/{pid}/status').read_text().splitlines():
                if line.startswith(field):
                    sizes[pid] = int(line.split()[1]) * 1024 / 1e6
    return sizes


@contextmanager
def running(words: list[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """A process that is ended afterwards."""
    process = subprocess.Popen(words, stderr=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def served_scenario(
    folder: Path, robots: int, consensus: dict[str, object], **serve: float
) -> Path:
    """A served ring with d = 2 and tolerance 1e-3."""
    return write_scenario(
        folder,
        tolerance=1e-3,
        serve={'dimension': 2, **serve},
        consensus=consensus,
        graph={'kind': 'ring'},
        generate={'count': robots},
    )
