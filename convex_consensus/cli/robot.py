"""`convex-consensus robot`."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from convex_consensus.cli.output import ProgressLine, show, stdout_kept_clean
from convex_consensus.cli.record import recording
from convex_consensus.core.errors import unknown
from convex_consensus.core.records import STOPPED
from convex_consensus.ros import nodes
from convex_consensus.ros.host import Host
from convex_consensus.ros.managed import Managed
from convex_consensus.ros.motion_watch import add_motion
from convex_consensus.ros.progress import controller_progress, robot_progress
from convex_consensus.ros.robot import RobotNode
from convex_consensus.ros.status import DONE
from convex_consensus.scenario.model import Scenario
from convex_consensus.scenario.plan import Options, check_size, plan_robot
from convex_consensus.scenario.report import Report


def robot(
    scenario: Scenario,
    name: str,
    *,
    json: bool,
    no_manager: bool,
    run_id: str,
    record: str | None,
    await_recorder: bool,
    ros_arguments: Sequence[str],
) -> int:
    """Run one robot's nodes. They start by themselves, and work with a manager if there is one."""
    names = scenario.problem.network.names
    if name not in names:
        raise unknown('robot', name, names)
    check_size(scenario)
    with (
        TemporaryDirectory(prefix='convex_consensus_') as folder,
        stdout_kept_clean(),
        recording(record, scenario, [name], ros_arguments),
    ):
        options = Options(
            Path(folder),
            run_id,
            autostart=True,
            await_manager=not no_manager,
            recorded=await_recorder or record is not None,
        )
        host, line = Host(ros_arguments), ProgressLine()
        node, *others = nodes.start(host, plan_robot(scenario, names.index(name), options))
        assert isinstance(node, RobotNode)
        controllers = [each for each in others if isinstance(each, Managed)]

        def look() -> bool:
            if line.is_due():
                driving = ''.join(controller_progress(each.last_status) for each in controllers)
                line.update(driving or robot_progress(name, node.last_status))
            return False

        host.run(stop=look)
        line.clear()
    report = Report.of(scenario, node.failure)
    for controller in controllers:
        if controller.last_status.phase != DONE:
            report.fail(controller.failure or controller.last_status.message)
    if node.result is None:
        report.fail(STOPPED)
    else:
        report.add_results({name: node.result})
    for controller in controllers:
        add_motion(report, name, controller.last_status)
        report.extra['min_separation'] = None  # one robot does not see the others
    return show(report, json=json)
