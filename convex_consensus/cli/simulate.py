"""`convex-consensus simulate`."""

import time

from convex_consensus.cli.output import show
from convex_consensus.core.errors import ConsensusError, InputError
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
    return show(report, json=json)
