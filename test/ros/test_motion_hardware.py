"""Controllers as they run on hardware, judged by what reaches the bases."""

import math
import signal
from itertools import pairwise

import pytest

from support.fleet import wait_until

pytest.importorskip('rclpy')
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Empty

from support.bases import Base

pytestmark = pytest.mark.ros

# Far enough apart that they are still driving whenever the test gets round to them.
FAR = {'a': [0, 0], 'b': [200, 0]}
SIM_TIME = ('--ros-args', '-p', 'use_sim_time:=true')


def set_up(fleet, positions, *, stamped=False, timeout=30, graph='ring', **settings):
    """A scenario file, and the bases that it describes. The margin allows for a busy machine."""
    document = {
        'task': 'rendezvous',
        'tolerance': 0.01,
        'consensus': {'timeout': timeout, 'share_hull': False},
        'graph': {'kind': graph},
        'defaults': {'model': 'unicycle', 'margin': 0.15, **settings},
        'robots': {name: {'position': at} for name, at in positions.items()},
    }
    bases = [Base(fleet.node, name, at, stamped) for name, at in positions.items()]
    return fleet.scenario(document), bases


def start_alone(fleet, path, names):
    return [fleet.start('robot', path, name, '--json', '--no-manager') for name in names]


def wait_until_driving(bases):
    wait_until(lambda: all(base.driving for base in bases))


def test_bases_whose_odometry_starts_at_zero_meet_with_no_manager(fleet):
    positions = {'a': [0, 1], 'b': [3, 1]}
    path, bases = set_up(fleet, positions, stamped=True, cmd_vel_type='TwistStamped')
    reports = [robot.report() for robot in start_alone(fleet, path, 'ab')]
    for name, base, report in zip('ab', bases, reports):
        assert report['robots'][name]['value'] == pytest.approx([1.5, 1], abs=0.01)
        assert base.position == pytest.approx(report['robots'][name]['goal'], abs=0.05)
        assert base.still
    assert 0.3 < math.dist(bases[0].position, bases[1].position) < 1


def test_fleet_halts_for_a_held_robot_a_stale_pose_deactivation_and_a_stop(fleet):
    path, (a, b) = set_up(fleet, FAR)
    robots = start_alone(fleet, path, 'ab')

    wait_until_driving([a, b])
    a.held = True
    wait_until(lambda: not b.driving)
    a.held = False

    wait_until_driving([a, b])
    a.silent = True
    wait_until(lambda: a.still and not b.driving)
    wait_until(lambda: 'standing still: no fresh Odometry on odom' in robots[0].stderr)
    a.silent = False

    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        fleet.call(ChangeState, '/a/controller/change_state', request)

    wait_until_driving([a, b])
    change(Transition.TRANSITION_DEACTIVATE)
    wait_until(lambda: a.still and b.still)
    change(Transition.TRANSITION_ACTIVATE)

    wait_until_driving([a, b])
    stop = fleet.node.create_publisher(Empty, '/consensus_stop', 1)
    wait_until(stop.get_subscription_count)
    wait_until(lambda: stop.publish(Empty()) or robots[0].process.poll() is not None)
    assert {each.report(code=1)['reason'] for each in robots} == {'the fleet was told to stop.'}
    assert a.still and b.still


def test_lost_tracker_stops_bodiless_robots_which_were_warned_of(fleet):
    path, (a, b) = set_up(fleet, FAR, timeout=8, body_radius=0)
    robots = start_alone(fleet, path, 'ab')
    wait_until_driving([a, b])
    a.lost = True
    reasons = [each.report(code=1)['reason'] for each in robots]
    assert 'no valid quaternion' in reasons[0]
    assert all(each.startswith("'a' ") for each in reasons)
    assert a.still and b.still
    assert "'b' has no body_radius" in robots[1].stderr


def test_sigterm_sends_zero_velocity_and_stops_the_others(fleet):
    path, bases = set_up(fleet, FAR)
    robots = start_alone(fleet, path, 'ab')
    wait_until_driving(bases)
    robots[0].process.terminate()
    assert {each.report(code=1)['reason'] for each in robots} == {"'a' was shut down."}
    wait_until(lambda: all(base.still for base in bases))


def test_ctrl_c_of_a_run_sends_zero_velocity(fleet):
    path, bases = set_up(fleet, FAR)
    run = fleet.start('run', path, '--json', '--network', '--processes=1')
    wait_until_driving(bases)
    run.process.send_signal(signal.SIGINT)
    assert run.report(code=1)['reason'] == 'interrupted.'
    wait_until(lambda: all(base.still for base in bases))


def test_robot_killed_while_driving_is_named(fleet):
    path, bases = set_up(fleet, FAR, timeout=10)
    manager = fleet.start('manage', path, '--json')
    robots = start_alone(fleet, path, 'ab')
    wait_until_driving(bases)
    robots[0].process.kill()
    assert manager.report(code=1)['reason'] == "lost contact with 'a'."
    assert robots[1].report(code=1)['reason'] == "lost contact with 'a'."
    assert bases[1].still


def test_points_meet_without_a_robot_that_never_started(fleet):
    positions = {'a': [0, 0], 'b': [1, 0], 'c': [9, 9]}
    path, bases = set_up(fleet, positions, timeout=10, graph='complete', body_radius=0)
    manager = fleet.start('manage', path, '--json')
    start_alone(fleet, path, 'ab')
    assert manager.report()['lost'] == ['c']
    for base in bases[:2]:
        assert base.position == pytest.approx([0.5, 0], abs=0.05)


def test_robot_with_no_pose_and_no_manager_says_so_and_ends(fleet):
    path, (base,) = set_up(fleet, {'a': [0, 0]}, timeout=1)
    base.silent = True
    (robot,) = start_alone(fleet, path, 'a')
    assert robot.report(code=1)['reason'] == "'a' got nowhere for 1 s: no fresh Odometry on odom."


def test_base_that_wants_twist_stamped_is_reported(fleet):
    path, _ = set_up(fleet, FAR, stamped=True)
    reason = fleet.start('run', path, '--json', '--network', '--processes=1').report(1)['reason']
    assert 'cmd_vel, not Twist. Set cmd_vel_type: TwistStamped.' in reason


def test_clock_that_is_missing_pauses_or_jumps_back_loses_nobody(fleet):
    path, bases = set_up(fleet, FAR)
    run = fleet.start('run', path, '--json', '--network', '--processes=1', *SIM_TIME)
    wait_until(lambda: 'nothing publishes /clock' in run.stderr)
    assert set(bases[0].commands) == {(0, 0)}

    publisher, start, seconds = fleet.node.create_publisher(Clock, '/clock', 1), [1000.0], [0.0]

    def tick():
        seconds[0] += 0.02
        publisher.publish(Clock(clock=Time(seconds=start[0] + seconds[0]).to_msg()))

    for base in bases:  # bodies that moved while the clock stood still would rightly be stopped
        base.clock = lambda: seconds[0]
    ticking = fleet.node.create_timer(0.02, tick)
    wait_until_driving(bases)
    ticking.cancel()
    wait_until(lambda: 'the clock is paused' in run.stderr and bases[0].still)
    ticking.reset()
    wait_until_driving(bases)
    start[0] = 500.0
    wait_until(lambda: 'the clock jumped back' in run.stderr)
    wait_until_driving(bases)

    run.process.terminate()
    assert run.report(code=1)['reason'] == 'interrupted.'
    speeds = [speed for speed, _ in bases[0].commands]
    assert max(after - before for before, after in pairwise(speeds)) < 0.41
