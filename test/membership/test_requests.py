"""Numbered requests: which input has which step."""

import numpy as np
import pytest

from convex_consensus.membership.requests.caller import Caller
from convex_consensus.membership.requests.sources import MOST_WAITING, Offer
from convex_consensus.transport import cdr
from support.scheduler.lab import TIMEOUT
from support.served import ask, label_of, served


def test_late_input_fails_at_once_and_the_next_ones_are_in_step_again():
    fleet = served()
    assert ask(fleet, 10) == [10, 10]
    assert ask(fleet, 20, 'a', seconds=TIMEOUT + 0.1) == [None]
    assert "'b' had no input for step 1" in fleet.last('a').reason
    fleet.give('a', 30)
    assert ask(fleet, 20, 'b', seconds=0.1) == [None]
    assert "step 1 is over: 'a' has gone on to step 2" in fleet.last('b').reason
    ask(fleet, 30, 'b')
    assert (fleet.values(), fleet.last('a').epoch) == ([30, 30], 2)


@pytest.mark.parametrize('epochs', [0, 1, 2, 5])
def test_restarted_server_gets_its_count_back_from_the_others(epochs):
    fleet = served('abc')
    for k in range(epochs):
        ask(fleet, k)
    fleet.robots['b'].end()
    assert ask(fleet.start('b'), 77) == [77] * 3
    assert fleet.last('b').epoch == epochs


@pytest.mark.parametrize('answered', [False, True])
def test_label_that_is_repeated_after_a_restart_keeps_its_number(answered):
    fleet = served()
    ask(fleet, 5)
    ask(fleet, 10, 'ab' if answered else 'b', '#ten')
    fleet.robots['b'].end()
    assert ask(fleet.start('b'), 10, label='#ten')[1] == (None if answered else 10)
    assert ask(fleet, 20, label='#twenty') == [20, 20]


def test_robot_that_is_given_a_later_step_fails_the_others_earlier_ones_at_once():
    fleet = served()
    fleet.give('a', 5, '#x step=5')
    assert ask(fleet, 3, 'b', '#y step=3', seconds=0.1) == [None]
    ask(fleet, 5, 'b', '#z step=5')
    assert fleet.values() == [5, 5]


def test_label_with_a_hash_counts_once_and_any_other_each_time():
    fleet = served()
    for label in '#one', '#one', 'two', 'two':
        ask(fleet, 1, label=label)
    assert [each.request for each in fleet.results['a']] == ['#one', 'two', 'two']


@pytest.mark.parametrize(
    ('label', 'reason'), [('x' * 300, 'longer than 256'), (f'#x step={2**60}', 'must be below')]
)
def test_bad_input_is_refused_and_takes_no_number(label, reason):
    fleet = served()
    ask(fleet, 1, 'a', label)
    assert reason in fleet.last('a').reason
    assert ask(fleet, 2) == [2, 2]


def test_refused_measurement_uses_its_step_so_that_the_next_ones_stay_paired():
    fleet = served()
    agent = fleet.robots['a'].agent
    agent.on_input(cdr.pack(np.array([np.nan])), fleet.world.now, measured=True)
    fleet.give('b', 10)
    ask(fleet, 20)
    for name in 'ab':
        answers = [each for each in fleet.results[name] if each.certified]
        assert [(each.epoch, each.array.item()) for each in answers] == [(1, 20)]


@pytest.mark.parametrize('settled', [True, False])
def test_measurements_that_find_the_queue_full_use_their_steps_too(settled):
    fleet = served(consensus={'timeout': 60})
    if not settled:
        fleet.robots['b'].end()
        fleet.start('b').robots['b'].frozen = True
        fleet.robots['a'].end()
        fleet.start('a')

    def measure(name, k):
        message = cdr.pack(np.array([float(k)]))
        fleet.robots[name].agent.on_input(message, fleet.world.now, measured=True)
        fleet.robots[name].wake_at(fleet.world.now)

    late = MOST_WAITING + 30
    for k in range(late):
        measure('a', k)
    fleet.robots['b'].thaw()
    for k in range(late + 3):
        for name in 'ab' if k >= late else 'b':
            measure(name, k)
        fleet.run(1)
    for name in 'ab':
        answers = [each for each in fleet.results[name] if each.certified]
        assert [each.epoch for each in answers][-3:] == [late, late + 1, late + 2]
        assert all(abs(each.array.item() - each.epoch) < 1e-5 for each in answers)


def test_queue_is_bounded():
    fleet = served()
    for _ in range(MOST_WAITING + 1):
        fleet.give('a', 1)
    fleet.run(0.1)
    assert [
        f'{MOST_WAITING} inputs are waiting' in each.reason for each in fleet.results['a']
    ] == [True]


def test_every_server_keeps_failing_in_time_while_a_robot_is_dead():
    fleet = served('abcd')
    fleet.robots['d'].end()
    for _ in range(10):
        for name in 'abc':
            fleet.give(name, 1)
    fleet.run(5 * TIMEOUT + 1)
    assert all(len(fleet.results[name]) >= 5 for name in 'abc')
    assert not any(each.certified for name in 'abc' for each in fleet.results[name])


@pytest.mark.parametrize(
    ('seconds', 'ending'),
    [(None, 'next=9'), (5.0, 'next=9'), (0.5, 'step=3')],
    ids=['another client counted on', 'called after the return', 'called during the outage'],
)
def test_caller_takes_the_robots_count_unless_it_has_fallen_behind(seconds, ending):
    caller = Caller('c')
    caller.submit('call', np.ones(1), None, 10.0)
    assert label_of(caller).endswith('next=0?')
    assert not caller.on_offer(Offer('#another next=0?', 5, 0.0), 10.0)
    assert caller.on_offer(Offer(label_of(caller), 3, 0.0), 10.0)
    assert caller.on_offer(Offer(label_of(caller), 9, seconds), 11.0)
    assert label_of(caller).endswith(ending)
