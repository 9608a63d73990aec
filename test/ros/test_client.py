"""Users' nodes that feed a fleet, epoch after epoch."""

import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import convex_consensus as cc
from convex_consensus.transport.records import ResultRecord
from support.fleet import PATIENCE, wait_until

pytestmark = pytest.mark.ros

NAMES = ['alpha', 'bravo', 'charlie']


@pytest.fixture
def clients(fleet):
    with ExitStack() as stack:
        yield [stack.enter_context(cc.Client(fleet.node, name)) for name in NAMES]


def agree(clients, vectors):
    futures = [client.submit(vector) for client, vector in zip(clients, vectors)]
    averages = [future.result(PATIENCE) for future in futures]
    for each in averages:
        assert np.linalg.norm(each.value - np.mean(vectors, axis=0)) <= each.error_bound <= 1e-3
    return averages


def test_queued_vectors_are_averaged_epoch_by_epoch(fleet, clients):
    vectors = np.random.default_rng(0).random((3, 30, 2))
    futures = [[client.submit(each) for each in own] for client, own in zip(clients, vectors)]
    fleet.start('run', 'moving_target')
    for own in futures:
        averages = [future.result(PATIENCE) for future in own]
        assert [each.epoch for each in averages] == list(range(30))
        errors = [each.value for each in averages] - vectors.mean(axis=0)
        assert np.linalg.norm(errors, axis=1).max() <= 1e-3
    with pytest.raises(cc.ConsensusError, match='3 numbers, but the dimension is 2'):
        clients[0].average([1, 2, 3])
    with pytest.raises(cc.InputError, match='nan'):
        clients[0].average([1, np.nan])
    agree(clients, vectors[:, 0])


def test_plain_topics_work_too(fleet):
    from std_msgs.msg import Float64MultiArray

    from convex_consensus.ros.runtime.host import latched

    fleet.start('run', 'moving_target', '--processes', 1)
    results = fleet.collect(Float64MultiArray, '/bravo/consensus/result', latched(), raw=True)
    for number, name in enumerate(NAMES):
        publisher = fleet.node.create_publisher(Float64MultiArray, f'/{name}/consensus/input', 1)
        wait_until(publisher.get_subscription_count)
        publisher.publish(Float64MultiArray(data=[float(number), 6.0]))
    assert ResultRecord.decode(wait_until(lambda: results)[0]).array == pytest.approx(
        [1, 6], abs=1e-3
    )


def test_client_says_when_nobody_answers(fleet, clients):
    with pytest.raises(cc.ConsensusError, match='no result from /alpha/consensus'):
        clients[0].average([1, 2], timeout=0.1)
    future = clients[1].submit([1, 2])
    clients[1].close()
    assert isinstance(future.exception(0), cc.ConsensusError)


@pytest.mark.parametrize('protocol', ['ratio', pytest.param('exact', marks=pytest.mark.soak)])
def test_servers_go_on_without_a_lost_robot_and_take_it_back(fleet, clients, protocol):
    path = fleet.scenario(
        {
            'task': 'average',
            'tolerance': 1e-3,
            'serve': {'dimension': 2},
            'consensus': {'timeout': 10, 'protocol': protocol},
            'graph': {'kind': 'complete'},
            'robots': {name: {} for name in NAMES},
        }
    )
    vectors = np.random.default_rng(1).random((3, 2))
    statuses = fleet.statuses()
    manager = fleet.start('manage', path)
    robots = [fleet.start('robot', path, name) for name in NAMES]
    agree(clients, vectors)
    wait_until(lambda: 'round' in manager.stderr and '/charlie/consensus' in statuses)
    robots[2].process.kill()
    assert [each.lost for each in agree(clients[:2], vectors[:2])] == [('charlie',)] * 2
    without = statuses['/charlie/consensus'].number('incarnation')
    fleet.start('robot', path, 'charlie')
    wait_until(lambda: statuses['/charlie/consensus'].number('incarnation') not in (0, without))
    wait_until(lambda: len({each.facts.get('run') for each in statuses.values()}) == 1)
    assert [each.lost for each in agree(clients, vectors)] == [()] * 3


def served(fleet, names='ab', **entries):
    document = {
        'task': 'average',
        'tolerance': 1e-4,
        'serve': {'dimension': 1},
        'graph': {'kind': 'ring'},
        'consensus': {'timeout': 4},
        'robots': {name: {} for name in names},
    }
    return fleet.scenario(document | entries)


def own_or_none(future, k):
    """A call gives its own k, or raises."""
    if isinstance(future.exception(PATIENCE), cc.ConsensusError):
        return None
    assert future.result().value == pytest.approx([k], abs=1e-4)
    return k


@pytest.mark.parametrize('mishap', ['late client', 'frozen server', 'restarted server'])
def test_call_gets_its_own_answer_or_raises_and_later_calls_succeed(fleet, mishap):
    path, statuses = served(fleet), fleet.statuses()
    servers = {name: fleet.start('robot', path, name) for name in 'ab'}
    wait_until(lambda: [each.facts.get('view') for each in statuses.values()] == ['settled'] * 2)
    with cc.Client(fleet.node, 'a') as a, cc.Client(fleet.node, 'b') as b:
        assert [own_or_none(each, 10) for each in [a.submit([10]), b.submit([10])]] == [10, 10]
        if mishap == 'frozen server':
            servers['b'].process.send_signal(signal.SIGSTOP)
        elif mishap == 'restarted server':
            servers['b'].process.kill()
        behind = None if mishap == 'late client' else b.submit([20])
        assert own_or_none(a.submit([20]), 20) is None
        ahead = a.submit([30])
        if mishap == 'frozen server':
            servers['b'].process.send_signal(signal.SIGCONT)
        elif mishap == 'restarted server':
            fleet.start('robot', path, 'b')
        assert own_or_none(behind or b.submit([20]), 20) is None
        for future in b.submit([30]), ahead:
            own_or_none(future, 30)
        assert [own_or_none(each, 40) for each in [a.submit([40]), b.submit([40])]] == [40, 40]
        assert a.latest().epoch == 3


def test_restarted_client_goes_on_with_the_count_or_with_its_own_steps(fleet):
    fleet.start('run', served(fleet, consensus={'timeout': 60}), '--processes', 1)
    with cc.Client(fleet.node, 'a') as a:
        for k, step in (10, None), (20, None), (30, 700), (40, None):
            with cc.Client(fleet.node, 'b') as b:
                futures = [each.submit([k], step=step) for each in (a, b)]
                assert [own_or_none(each, k) for each in futures] == [k, k]
        assert a.latest().epoch == 701
        with pytest.raises(cc.ConsensusError, match='step 700 is over'):
            a.average([1], step=700)
        with pytest.raises(cc.InputError, match='step'):
            a.submit([1], step=-1)


def test_stream_gives_the_latest_answer_a_callback_and_no_stale_history(fleet):
    run = fleet.start('run', served(fleet, serve={'dimension': 1, 'rate': 20}), '--processes', 1)
    heard = []
    with cc.Client(fleet.node, 'a', on_answer=heard.append) as a, cc.Client(fleet.node, 'b') as b:
        assert a.latest() is None
        futures = [a.submit([value]) for value in range(101)]
        given = time.monotonic()
        assert b.average([0], PATIENCE).value == pytest.approx([50], abs=1e-4)
        assert {each.result(PATIENCE).value.round(3).item() for each in futures} == {50}
        wait_until(lambda: len(heard) > 20)
        assert [each.epoch for each in heard] == sorted({each.epoch for each in heard})
        elapsed = time.monotonic() - given
        assert a.latest().age >= elapsed - 0.1
    with cc.Client(fleet.node, 'a', on_answer=lambda _: late.close()) as late:
        assert wait_until(late.latest).epoch > heard[-1].epoch
    assert 'Traceback' not in run.stderr


def test_program_ends_quietly_whether_or_not_it_closes_its_clients(fleet):
    program = """
import rclpy
import convex_consensus as cc
rclpy.init()
node = rclpy.create_node('user')
left_open = cc.Client(node, 'a').submit([1])
left_open.add_done_callback(lambda future: print(future.exception()))
with cc.Client(node, 'b') as client:
    pass
"""
    done = fleet.start(program=[sys.executable, '-c', program]).finish()
    assert (done.stdout, done.stderr) == ('the client is closed.\n', '')


# Freezes itself in a stream, and prints the age of each answer by its own clock and as it is told.
FROZEN_CLIENT = """
import os, signal, sys, time
import rclpy
import convex_consensus as cc
from convex_consensus.ros.runtime import waiting

if sys.argv[1] == 'executor':
    waiting._private_interface = object
rclpy.init()
node, heard = rclpy.create_node('user'), []
a = cc.Client(node, 'a', on_answer=lambda each: heard.append((time.monotonic(), each.age)))
b = cc.Client(node, 'b')
for future in a.submit([1]), b.submit([2]):
    future.result(60)
given = time.monotonic()
time.sleep(0.525)  # between two answers
os.kill(os.getpid(), signal.SIGSTOP)
while heard[-1][0] < given + 2:
    time.sleep(0.1)
print(max(at - given - age for at, age in heard), heard[-1][0] - given)
nobody = cc.Client(node, 'nobody').submit([0])
rclpy.shutdown()
print(nobody.exception(10))
time.sleep(0.5)
"""


@pytest.mark.parametrize('waiter', ['wait set', 'executor'])
def test_answers_that_waited_for_a_frozen_client_are_old_and_shutdown_closes_it(fleet, waiter):
    path = served(fleet, serve={'dimension': 1, 'rate': 20}, consensus={'timeout': 60})
    robots = [fleet.start('robot', path, name) for name in 'ab']
    user = fleet.start(waiter, program=[sys.executable, '-c', FROZEN_CLIENT])
    wait_until(lambda: ') T ' in Path(f'/proc/{user.process.pid}/stat').read_text())
    time.sleep(0.5)
    robots[1].process.kill()  # so that the last answers are those that waited
    time.sleep(2)
    user.process.send_signal(signal.SIGCONT)
    ages, closed = user.finish().stdout.splitlines()
    understated, last = map(float, ages.split())
    assert understated < 1 and last > 2
    assert closed == 'the client is closed.' and 'Traceback' not in user.stderr


def test_shipped_example_tracks_the_target(fleet):
    example = Path(__file__).parents[2] / 'examples' / 'moving_target.py'
    fleet.start('run', 'moving_target', '--processes', 1)
    trackers = [fleet.start(name, program=[sys.executable, example]) for name in NAMES]
    for tracker in trackers:
        last = tracker.finish().stdout.splitlines()[-1]
        x, y = map(float, last[last.index('(') + 1 : last.index(')')].split(','))
        assert last.startswith('epoch 19')
        assert np.hypot(x - np.cos(1.9), y - np.sin(1.9)) < 0.3
