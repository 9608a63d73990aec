"""`convex-consensus manage`."""

import time
from collections.abc import Callable, Sequence

from convex_consensus.cli.output import ProgressLine, show, stdout_kept_clean
from convex_consensus.deploy.plan import check_size
from convex_consensus.report.progress import fleet_progress
from convex_consensus.ros.nodes.manager import ManagerNode
from convex_consensus.ros.runtime.host import NodeHost
from convex_consensus.scenario.reader import Scenario
from convex_consensus.summary import Summary


def manage(scenario: Scenario, *, json: bool, run_id: str, ros_arguments: Sequence[str]) -> int:
    """Manage robots that are started elsewhere."""
    check_size(scenario)
    return show(run_manager(scenario, run_id, ros_arguments), json=json)


def run_manager(
    scenario: Scenario,
    run_id: str,
    ros_arguments: Sequence[str],
    trouble: Callable[[], str] = str,
    is_recorded: Callable[[], bool] = bool,
) -> Summary:
    """Run the manager to the end, with live progress. It fails the run on any `trouble`."""
    line = ProgressLine()

    def look() -> bool:
        if reason := trouble():
            manager.end(time.monotonic(), reason)
        if line.is_due():
            line.update(fleet_progress(manager))
        return False

    with stdout_kept_clean():
        host = NodeHost(ros_arguments)
        node = ManagerNode(host, scenario, run_id, is_recorded)
        manager = node.manager
        host.add(node)
        host.run(stop=look)
    line.clear()
    assert manager.summary is not None
    return manager.summary
