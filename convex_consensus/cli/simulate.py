"""`convex-consensus simulate`."""

import sys
import time

from convex_consensus.cli.output import show
from convex_consensus.core.arrays import Array
from convex_consensus.core.errors import ConsensusError, InputError
from convex_consensus.motion.settings import MotionSettings
from convex_consensus.motion.simulation import simulate_motion
from convex_consensus.scenario.model import Scenario
from convex_consensus.scenario.report import Report


def simulate(scenario: Scenario, *, json: bool) -> int:
    """Run the whole fleet in this process."""
    if scenario.serve:
        raise InputError(
            f'{scenario.path}: serve: the vectors come by topic, so there is nothing to simulate. '
            'Use `convex-consensus run`.'
        )
    report, began = Report.of(scenario), time.perf_counter()
    try:
        result = scenario.problem.simulate()
    except ConsensusError as error:
        report.fail(str(error))
        return show(report, json=json)
    report.consensus_seconds = time.perf_counter() - began
    for name, value in zip(scenario.problem.network.names, result.values):
        report.add(name, value, result.error_bound, result.rounds)
    if scenario.motion:
        _drive(scenario, scenario.motion, result.values, report)
    return show(report, json=json)


def _drive(scenario: Scenario, motion: MotionSettings, centres: Array, report: Report) -> None:
    try:
        outcome = simulate_motion(
            motion, scenario.problem.network.links(), centres, scenario.timeout
        )
    except ConsensusError as error:
        report.fail(str(error))
        return
    if not outcome.driven:
        print('too long to drive step by step: positions are as planned', file=sys.stderr)
        report.extra['driven'] = False
    report.extra['min_separation'] = outcome.min_separation
    for name, goal, position in zip(motion.robots, outcome.goals, outcome.positions):
        report.robots[name] |= {'goal': goal, 'position': position}
