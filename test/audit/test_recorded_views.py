"""Bags of robots that agree in views: restarts, stragglers, and the age under a rate."""

from dataclasses import replace

import numpy as np
import pytest

from convex_consensus.transport import cdr
from support import bags
from support.changing_fleets import RecordedFleet
from support.scheduler.lab import scenario_of

OLD, NEW = bags.problem(tolerance=0.1), bags.problem(tolerance=0.1, seed=5)
VIEW = {'view': 7, 'incarnations': (1, 2, 3, 4)}
AFTER_RESTART = {'view': 8, 'incarnations': (1, 9, 3, 4)}


def unfinished(messages):
    early = bags.with_frames(messages, lambda _, p: p if p.length and p.round < 3 else None)
    return [each for each in early if not each.topic.endswith('result')]


def is_mean_of(summary, problem):
    values = [each['value'] for each in summary.robots.values()]
    return len(values) == 4 and np.allclose(values, np.mean(problem.data, axis=0), atol=0.1)


def test_an_epoch_that_is_run_again_after_a_restart_is_the_one_reported():
    left = unfinished(bags.record(OLD, start=VIEW))
    again = bags.record(NEW, start=AFTER_RESTART, began=101)
    summary = bags.verdict(left + again)
    assert summary.status == 'certified' and is_mean_of(summary, NEW)
    assert summary.extra['epochs'] == {'failed': 1, 'certified': 1}
    wrong = bags.with_frames(left, lambda _, p: p._replace(numbers=p.numbers + (p.round == 2)))
    assert bags.verdict([*wrong, *again]).status == 'mismatch'


def test_a_slow_robot_may_enter_a_view_that_the_others_have_left():
    late = [m for m in bags.record(OLD, start=VIEW, began=101) if 'alpha' in m.topic][:2]
    again = [
        each._replace(time=each.time + 2 * bags.SECOND * ('alpha' in each.topic))
        for each in bags.record(NEW, start=AFTER_RESTART)
    ]
    summary = bags.verdict(sorted(late + again))
    assert summary.status == 'certified' and is_mean_of(summary, NEW)


def test_an_answer_stands_when_those_who_are_left_begin_a_view_and_get_nowhere():
    run, rest = bags.record(OLD, start=VIEW), OLD.without(['bravo'])

    def followed_by(lives):
        start = {'view': 8, 'incarnations': lives, 'lost': ('bravo',)}
        return bags.verdict(run + unfinished(bags.record(rest, start=start, epoch=1, began=101)))

    summary = followed_by((1, 3, 4))
    assert summary.status == 'certified' and is_mean_of(summary, OLD)
    assert followed_by((5, 6, 7)).status == 'incomplete'


@pytest.mark.parametrize(
    ('lives', 'words'),
    [((2, 1, 3, 4), 'not the one that its view names'), ((1, 2, 3, 4, 5), 'has 5 members')],
)
def test_every_robot_must_be_the_life_that_the_view_names(lives, words):
    messages = bags.record(OLD, start=VIEW)
    for name in bags.NAMES:
        topic = f'/{name}/consensus/start'
        messages = bags.with_record(messages, topic, lambda r: replace(r, incarnations=lives))
    summary = bags.verdict(messages)
    assert summary.status == 'mismatch' and words in summary.reason


# In 146 dimensions the age is a fragment of its own.
@pytest.mark.parametrize('dimension', [2, 146, 700])
def test_the_age_in_frames_and_results_is_checked(dimension):
    problem = bags.problem(dimension=dimension, tolerance=30.0, share_hull=False)
    messages = bags.record(problem, start=VIEW | {'rate': 20.0}, loss=0.2)
    assert bags.verdict(messages).status == 'certified'

    def younger(name, packet):
        is_end = packet.length and packet.offset + len(packet.numbers) == packet.length
        if (name, packet.round) != ('bravo', 2) or not is_end:
            return packet
        return packet._replace(numbers=np.append(packet.numbers[:-1], 0.0))

    reason = bags.verdict(list(bags.with_frames(messages, younger))).reason
    assert reason.startswith("'bravo' in round 2: the oldest input's age is 0.0")
    fresh = bags.with_record(messages, '/alpha/consensus/result', lambda r: replace(r, age=0.02))
    assert 'less than its frames show' in bags.verdict(fresh).reason


@pytest.mark.parametrize('serve', [{}, {'rate': 5}], ids=['steps', 'stream'])
def test_served_fleet_that_loses_its_quorum_for_good_has_failed(serve):
    entries = {'serve': {'dimension': 1, **serve}, 'membership': {'lost_after': 1}}
    fleet = RecordedFleet(scenario_of(consensus={'protocol': 'exact'}, **entries)).start()
    for name in 'abc':
        fleet.give(name, 1)
    fleet.run(1.1)
    fleet.world.hand('a', 'on_input', cdr.pack(np.ones(2)))  # a refusal ends no epoch
    fleet.run(0.01)
    assert bags.verdict(fleet.messages()).status == 'certified'
    answered = [each.epoch for each in fleet.results['a'] if each.certified][-1]
    for name in 'bc':
        fleet.robots[name].end()
    for _ in range(2):
        fleet.give('a', 1)
    fleet.run(12)
    for epoch in None, answered + 1, fleet.last('a').epoch:
        summary = bags.verdict(fleet.messages(), epoch=epoch)
        assert summary.status == 'failed' and 'the quorum is 2' in summary.reason
    assert bags.verdict(fleet.messages(), epoch=answered).status == 'certified'


@pytest.mark.parametrize('serve', [{}, {'rate': 5}], ids=['steps', 'stream'])
@pytest.mark.parametrize(
    ('mishap', 'status'), [('a returns', 'failed'), ('c returns', 'failed'), ('', 'certified')]
)
def test_robot_that_comes_back_alone_fails_the_bag_but_a_minority_does_not(serve, mishap, status):
    entries = {'serve': {'dimension': 1, **serve}, 'membership': {'lost_after': 1}}
    fleet = RecordedFleet(scenario_of(consensus={'protocol': 'exact'}, **entries)).start()
    for tick in range(15):
        if tick == 3:
            fleet.cut([('a', 'c'), ('b', 'c'), ('c', 'a'), ('c', 'b')], 100)
        for name in 'abc':
            fleet.give(name, 1)
        fleet.run(0.3)
    alone = mishap[:1] or 'c'
    if mishap:
        for name in 'abc':
            fleet.robots[name].end()
        fleet.start(alone).give(alone, 1)
    fleet.run(13)
    assert 'the quorum is 2' in fleet.last(alone).reason
    summary = bags.verdict(fleet.messages())
    assert summary.status == status and summary.reason[:1] == mishap[:1]
    assert bags.verdict(fleet.messages(), epoch=0).status == 'certified'
