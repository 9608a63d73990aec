"""`convex-consensus manage`."""

from collections.abc import Callable, Sequence

from convex_consensus.cli.output import ProgressLine, show, stdout_kept_clean
from convex_consensus.ros.host import Host
from convex_consensus.ros.manager import Manager
from convex_consensus.ros.progress import fleet_progress
from convex_consensus.scenario.model import Scenario
from convex_consensus.scenario.plan import check_size
from convex_consensus.scenario.report import Report


def manage(scenario: Scenario, *, json: bool, run_id: str, ros_arguments: Sequence[str]) -> int:
    """Manage robots that are started elsewhere."""
    check_size(scenario)
    return show(run_manager(scenario, run_id, ros_arguments), json=json)


def run_manager(
    scenario: Scenario,
    run_id: str,
    ros_arguments: Sequence[str],
    trouble: Callable[[], str] = str,
) -> Report:
    """Run the manager to the end, with live progress. It fails the run on any `trouble`."""
    line = ProgressLine()

    def look() -> bool:
        if reason := trouble():
            manager.end(reason)
        if line.is_due():
            line.update(fleet_progress(manager))
        return False

    with stdout_kept_clean():
        host = Host(ros_arguments)
        manager = Manager(host, scenario, run_id)
        host.add(manager)
        host.run(stop=look)
    line.clear()
    assert manager.report is not None
    return manager.report
