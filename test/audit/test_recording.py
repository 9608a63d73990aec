"""Real runs, recorded and played back on real DDS."""

import json
import os
import re
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

import convex_consensus as cc
from convex_consensus.bags.storage import Message
from convex_consensus.deploy.recording import ros2_bag_command
from convex_consensus.scenario.reader import load
from convex_consensus.topics import recorded_topics
from convex_consensus.transport import cdr, frames
from convex_consensus.transport.records import ResultRecord
from support import bags
from support.fleet import wait_until

pytestmark = pytest.mark.ros

VERSION_1 = Path(__file__).parents[1] / 'support/version_1'
NAMES = 'alpha', 'bravo', 'charlie'
POINTS = [0, 0], [0.3, 0], [0, 0.3]
DATA = {
    'average': [{'value': each} for each in POINTS],
    'function': [{'value': each} for each in POINTS],
    'fuse': [{'value': each, 'covariance': [[2, 1], [1, 1 + each[0]]]} for each in POINTS],
    'hull': [{'points': [each, [0.1, 0.1]]} for each in POINTS],
    'least_squares': [{'regressors': [[1, x]], 'observations': [x * x]} for x in (1, 2, 4)],
    'rendezvous': [{'position': each} for each in POINTS],
}


def document(task='average', **consensus):
    return {
        'task': task,
        'tolerance': 0.01,
        'consensus': consensus,
        'graph': {'kind': 'ring'},
        'robots': dict(zip(NAMES, DATA[task])),
        **({'function': {'name': 'median'}} if task == 'function' else {}),
    }


@pytest.mark.parametrize(
    ('task', 'stop', 'protocol'),
    [
        ('average', 'hull', 'ratio'),
        ('function', 'box', 'ratio'),
        ('hull', 'radius', 'ratio'),
        ('least_squares', 'fast', 'ratio'),
        ('rendezvous', 'radius', 'ratio'),
        ('rendezvous', 'radius', 'exact'),
        ('fuse', 'radius', 'ratio'),
    ],
)
def test_analyze_says_what_the_run_said(fleet, command, task, stop, protocol):
    scenario = fleet.scenario(document(task, stop=stop, protocol=protocol))
    bag = fleet.folder / 'new' / 'bag'
    run = fleet.start('run', scenario, '--json', '--processes', 1, '--record', bag).report()
    report = command(bag, '--json')
    assert {key: report[key] for key in run if key != 'robots'} | {'robots': run['robots']} == run
    for name, value in zip(NAMES, load(scenario).problem.simulate().values):
        ran, analyzed = run['robots'][name], report['robots'][name]
        assert analyzed.keys() == ran.keys() and analyzed['value'] == ran['value']
        assert np.allclose(ran['value'], value, rtol=0, atol=1e-12)
        assert analyzed.get('covariance') == ran.get('covariance')
        assert ('covariance' in ran) == (task == 'fuse')
        for key in {'goal', 'position'} & ran.keys():
            assert np.allclose(analyzed[key], ran[key], atol=0.02)
    with AnyReader([bag]) as reader:  # it goes by the index, as rosbag2 does
        assert len(list(reader.messages())) == len(bags.read(bag))


def test_each_robot_records_its_own_bag(fleet, command):
    scenario = fleet.scenario(document())
    arguments = '--no-manager', '--json', '--ros-args', '-r', '__ns:=/site'
    robots = [
        fleet.start('robot', scenario, name, '--record', fleet.folder / name, *arguments)
        for name in NAMES
    ]
    ran = {name: robot.report()['robots'][name] for name, robot in zip(NAMES, robots)}
    assert command(*(fleet.folder / name for name in NAMES), '--json')['robots'] == ran


def test_nothing_starts_if_the_bag_cannot_be_written(fleet):
    scenario = fleet.scenario(document())
    assert (
        'never overwritten' in fleet.start('run', scenario, '--record', scenario).finish(2).stderr
    )
    refused = fleet.start('run', scenario, '--record', scenario / 'bag').finish(2)
    assert 'cannot create a folder' in refused.stderr
    script = (
        'import sys; sys.modules["rosbags"] = None\n'
        'from convex_consensus.cli.main import main; sys.exit(main(sys.argv[1:]))'
    )
    program = [sys.executable, '-c', script]
    refused = fleet.start('run', scenario, '--record', fleet.folder / 'bag', program=program)
    assert "pip install '.[analysis]'" in refused.finish(2).stderr
    assert not (fleet.folder / 'bag').exists()


def start_slow_run(fleet):
    """A run that is under way, and whose bag already shows it."""
    slow = document(round_period=0.1) | {'tolerance': 1e-13}
    bag = fleet.folder / 'bag'
    run = fleet.start('run', fleet.scenario(slow), '--json', '--processes', 1, '--record', bag)
    wait_until(lambda: list(bag.glob('*.mcap')) and len(cc.analyze(bag).estimates) > 3)
    return run, bag


def recorder_of(run):
    pid = run.process.pid
    children = Path(f'/proc/{pid}/task/{pid}/children').read_text().split()
    (recorder,) = (
        child
        for child in children
        if any(each.resolve().suffix == '.mcap' for each in Path(f'/proc/{child}/fd').iterdir())
    )
    return int(recorder)


def test_a_killed_recorder_leaves_a_bag_that_opens_and_the_run_goes_on(fleet):
    run, bag = start_slow_run(fleet)
    os.kill(recorder_of(run), signal.SIGKILL)
    assert run.report()['status'] == 'certified' and 'recorder ended early' in run.stderr
    analysis = cc.analyze(bag)
    assert analysis.status == 'incomplete' and len(analysis.estimates) > 3


def test_the_manager_stays_until_a_slow_recorder_has_its_result(fleet):
    run, bag = start_slow_run(fleet)
    os.kill(recorder := recorder_of(run), signal.SIGSTOP)
    try:
        run.process.send_signal(signal.SIGINT)
        time.sleep(2)
    finally:
        os.kill(recorder, signal.SIGCONT)
    run.finish(1)
    assert [each for each in bags.read(bag) if each.topic == '/consensus_manager/result']


def test_an_interrupted_run_leaves_a_whole_bag(fleet):
    run, bag = start_slow_run(fleet)
    run.process.send_signal(signal.SIGINT)
    run.finish(1)
    analysis = cc.analyze(bag)
    assert (analysis.status, analysis.reason) == ('failed', 'interrupted.')
    assert (bag / 'metadata.yaml').exists()


def test_ros2_bag_is_given_our_topics_and_no_others(tmp_path):
    from rclpy.qos import DurabilityPolicy, HistoryPolicy, ReliabilityPolicy

    words = ros2_bag_command(tmp_path / 'bag', ['a', 'b'], tmp_path, '/site/', motion=True)
    flags = dict(zip(words[3::2], words[4::2]))
    ours = {f'/site/{name}' for name in recorded_topics(['a', 'b'], motion=True)}
    others = {'/a/consensus/state', '/site/ab/consensus/state', '/site/a/cmd_vel'}
    assert {topic for topic in ours | others if re.search(flags['--regex'], topic)} == ours
    profiles = yaml.safe_load(Path(flags['--qos-profile-overrides-path']).read_text())
    assert profiles.keys() == ours
    state, start = profiles['/site/a/consensus/state'], profiles['/site/a/consensus/start']
    assert HistoryPolicy.get_from_short_key(state['history']) == HistoryPolicy.KEEP_LAST
    assert (
        ReliabilityPolicy.get_from_short_key(state['reliability']) == ReliabilityPolicy.BEST_EFFORT
    )
    assert (
        DurabilityPolicy.get_from_short_key(start['durability'])
        == DurabilityPolicy.TRANSIENT_LOCAL
    )


def with_commands(folder):
    """The kept bag as `ros2 bag record -a` would have it, with velocity commands."""
    messages = bags.read(VERSION_1)
    still = b'\0\1\0\0' + bytes(48)
    commands = [Message(each.time, '/alpha/cmd_vel', still) for each in messages[::5]]
    types = {'/alpha/cmd_vel': 'geometry_msgs/msg/Twist'}
    # Resent to the end, so that a test hears a frame even if discovery takes seconds.
    frame = next(each for each in messages if each.topic == '/alpha/consensus/state')
    resent = [frame._replace(time=each.time) for each in commands if each.time > frame.time]
    return bags.write(folder, sorted(messages + commands + resent), types=types)


def test_a_replay_is_marked_drawn_and_moves_nothing(fleet):
    from std_msgs.msg import Float64MultiArray
    from visualization_msgs.msg import MarkerArray

    from convex_consensus.ros.runtime.host import latched

    robot = '/replay/alpha/consensus'
    states = fleet.collect(Float64MultiArray, f'{robot}/state', raw=True)
    results = fleet.collect(Float64MultiArray, f'{robot}/result', latched(), raw=True)
    pictures = fleet.collect(MarkerArray, '/replay/consensus_markers')
    replay = fleet.start('replay', with_commands(fleet.folder / 'bag'), '--rate', 0.5)
    wait_until(lambda: states and results and any(len(each.markers) > 3 for each in pictures))
    topics = {name for name, _ in fleet.node.get_topic_names_and_types()}
    assert not any(name.endswith('cmd_vel') or name.startswith('/alpha') for name in topics)
    replay.finish()
    assert {p.fingerprint for each in states for p in frames.decode(cdr.unpack(each))} == {0}
    result = ResultRecord.decode(results[0])
    assert result.fingerprint == 0
    assert np.array_equal(result.array, cc.analyze(VERSION_1).values['alpha'])


def test_commands_are_played_when_asked_for(fleet):
    from geometry_msgs.msg import Twist

    commands = fleet.collect(Twist, '/alpha/cmd_vel')
    bag = with_commands(fleet.folder / 'bag')
    fleet.start('replay', bag, '--cmd-vel', '--to', '/', '--rate', 0.1)
    assert wait_until(lambda: commands)[0].linear.x == 0


@pytest.mark.parametrize(
    ('flag', 'words'), [('--to=a-b', 'namespace'), ('--rate=0', 'above zero')]
)
def test_a_replay_that_cannot_be_had_is_refused(fleet, flag, words):
    assert words in fleet.start('replay', VERSION_1, flag).finish(2).stderr


def test_a_live_robot_refuses_the_replay_of_its_own_settings(fleet):
    scenario = fleet.scenario(document(timeout=60))
    messages = bags.record(load(scenario).problem)
    # Again and again, so that the robot hears it however late it starts.
    frames_ = [each for each in messages if each.topic == '/charlie/consensus/state'][:3]
    endless = [each._replace(time=n * 10**8) for n in range(600) for each in frames_]
    statuses = fleet.statuses()
    fleet.start('replay', bags.write(fleet.folder / 'bag', endless), '--to', '/')
    fleet.start('robot', scenario, 'alpha', '--no-manager')
    status = wait_until(
        lambda: (
            (each := statuses.get('/alpha/consensus'))
            and 'a replay' in json.dumps([each.message, each.facts])
            and each
        )
    )
    assert status.number('round') == 0
