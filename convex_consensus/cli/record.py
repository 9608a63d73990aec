"""The `--record` flag of `run` and `robot`."""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from convex_consensus.ros import local
from convex_consensus.scenario.model import Scenario
from convex_consensus.scenario.recording import check_destination, plan_recorder


@contextmanager
def recording(
    given: str | None, scenario: Scenario, robots: Sequence[str], ros_arguments: Sequence[str]
) -> Iterator[None]:
    """Record these robots meanwhile, if a folder is `given`. Start and end them inside."""
    if given is None:
        yield
        return
    bag = check_destination(given)
    importlib.import_module('rosbags')  # if it is missing, say so before anything starts
    plan = plan_recorder(bag, robots, motion=scenario.motion is not None)
    with (
        TemporaryDirectory(prefix='convex_consensus_') as folder,
        local.started([plan], Path(folder), ros_arguments) as (recorder,),
    ):
        yield
    if recorder.returncode:
        print(f'the recorder ended early, so {given} lacks part of the run.', file=sys.stderr)
    else:
        print(f'recorded in {given}', file=sys.stderr)
