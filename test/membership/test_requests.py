"""Served requests: numbered, and as a stream."""

from dataclasses import replace

import numpy as np
import pytest

from convex_consensus.membership.requests.caller import Caller
from convex_consensus.membership.requests.delays import Delay, Transit
from convex_consensus.membership.requests.sources import MOST_WAITING, STREAMING, Offer
from convex_consensus.transport import cdr
from convex_consensus.transport.records import ResultRecord
from support.scheduler.lab import TIMEOUT, VirtualFleet, scenario_of
from support.scheduler.parties import client_of


def served(names='ab', graph='ring', **entries):
    entries.setdefault('serve', {'dimension': 1})
    fleet = VirtualFleet(scenario_of(names, graph, **entries)).start()
    fleet.run(1)
    return fleet


def ask(fleet, value, names=None, label='', seconds=1):
    for name in names or fleet.names:
        fleet.give(name, value, label)
    fleet.run(seconds)
    return fleet.values(names)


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


class OnATimer:
    """A node that gives its robot k in tick k, and never waits for an answer."""

    def __init__(self, fleet, name, kind):
        self.fleet, self.name, self.kind, self.caller = fleet, name, kind, Caller(name)
        self.alive, self.frozen, self.is_heard = True, False, True
        fleet.world.parties[client_of(name)] = self

    def give(self, k, delay=0.0):
        now, robot = self.fleet.world.now, self.fleet.world.parties.get(self.name)
        if self.kind == 'client':
            self.caller.submit(k, np.array([float(k)]), None, now)
            self.send()
        elif robot:
            message = cdr.pack(np.array([float(k)]))
            robot.agent.on_input(message, now, measured=self.kind == 'sensor', delay=delay)
            robot.wake_at(now)

    def deliver(self, method, arguments):
        if method == 'on_offer':
            offer = Offer.decode(cdr.unpack_labelled(*arguments)[1])
            self.caller.on_offer(offer, self.fleet.world.now)
        else:
            self.caller.on_result(ResultRecord.decode(*arguments))
        self.send()

    def send(self):
        if self.is_heard and (message := self.caller.message(self.fleet.world.now)):
            self.fleet.world.hand(self.name, 'on_input', message)


@pytest.mark.parametrize(
    ('kind', 'mishap', 'shift'),
    [
        *((kind, mishap, 1) for kind in ('sensor', 'topic') for mishap in ('late', 'restart')),
        ('sensor', 'deaf', 1),
        ('client', 'late with its robot', 1),
        ('client', 'late, and heard last', 1),
        ('client', 'late', 0),
        ('client', 'restart', 0),
    ],
)
def test_robot_that_returns_to_callers_on_a_timer_joins_at_the_fleets_step(kind, mishap, shift):
    entries = {'membership': {'lost_after': 1}, 'consensus': {'protocol': 'exact', 'timeout': 30}}
    fleet = VirtualFleet(scenario_of(serve={'dimension': 1}, **entries), delay=0.001)
    fleet.start('ac' if mishap.startswith('late') else 'abc').run(2)
    callers = {name: OnATimer(fleet, name, kind) for name in 'abc'}
    away = range(0 if mishap.startswith('late') else 10, 100)
    for k in range(130):
        if k == away.start and mishap == 'restart':
            fleet.robots['b'].end()
        elif k == away.start and mishap == 'deaf':
            fleet.cut([('a', 'b'), ('c', 'b')], 0.1 * len(away))
        elif k == away.stop and mishap != 'deaf':
            fleet.start('b')
        gives = k not in away or mishap not in ('late with its robot', 'deaf')
        if mishap == 'late, and heard last':  # it began before its robot, who finds it later
            gives, callers['b'].is_heard = k >= away.stop - 20, k > away.stop + 10
        for name in 'abc' if gives else 'ac':
            callers[name].give(k)
        fleet.run(0.1)
    last = fleet.last('a')
    assert last.certified and not last.lost and last.epoch >= 129 - shift
    assert 3 * abs(last.array.item() - last.epoch) <= shift + 1e-6


@pytest.mark.parametrize('kind', ['sensor', 'topic'])
@pytest.mark.parametrize('prompt', [0, 5], ids=['all late', 'some in time'])
@pytest.mark.parametrize('phase', [0, 0.03, 0.06, 0.09])
def test_inputs_that_reach_a_thawed_robot_after_it_rejoined_keep_their_steps(kind, prompt, phase):
    entries = {'membership': {'lost_after': 1}, 'consensus': {'protocol': 'exact', 'timeout': 30}}
    fleet = VirtualFleet(scenario_of(serve={'dimension': 1}, **entries), delay=0.001).start()
    fleet.run(2)
    world, robot = fleet.world, fleet.robots['b']
    callers = {name: OnATimer(fleet, name, kind) for name in 'abc'}
    frozen, thawed = world.now + 0.97, world.now + 4.01
    world.at(frozen, setattr, robot, 'frozen', True)
    world.at(thawed, robot.thaw)
    for k in range(80):
        for name in 'abc':
            sent = came = world.now + 0.1 * k + phase * (name == 'b')
            if name == 'b' and frozen < sent < thawed + 1:
                came = thawed + (k >= 10 + prompt) + 1e-6 * k
            world.at(came, callers[name].give, k, came - sent)
    fleet.run(9)
    answers = [each for each in fleet.results['a'] if each.certified]
    assert answers[20].lost == ('b',) and (answers[-1].epoch, answers[-1].lost) == (79, ())
    assert all(abs(each.array.item() - each.epoch) < 1e-6 for each in answers)


def test_delay_is_that_beyond_the_quickest_message_whatever_the_senders_clock_shows():
    delay = Delay()
    for sent, came, due in (500, 10.1, 0), (501, 11, 0), (502, 15, 3), (506, 16, 0), (7, 17, 0):
        assert delay.of(sent, came) == pytest.approx(due, abs=1e-3)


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


def label_of(caller):
    return cdr.unpack_labelled(caller.message(0.0))[1]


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


def test_stream_answers_at_its_rate_on_the_latest_inputs_and_bounds_their_age():
    fleet = served('abc', serve={'dimension': 1, 'rate': 2}, tolerance=1e-2)
    for value in range(100):
        fleet.give('a', value)
    fleet.give('b', 0)
    fleet.run(1)
    fleet.give('c', 0)
    fleet.run(10)
    answers = fleet.results['c']
    assert len(answers) in (20, 21)
    assert all(abs(each.array.item() - 33) <= each.error_bound for each in answers)
    assert 10 <= answers[-1].age <= 11.1  # a and b gave theirs a second before c


def test_input_that_came_while_its_robot_was_frozen_is_not_taken_for_fresh():
    fleet = served(serve={'dimension': 1, 'rate': 5})
    ask(fleet, 1)
    fleet.robots['b'].frozen = True
    ask(fleet, 7, 'b', seconds=3)
    fleet.robots['b'].thaw()
    assert ask(fleet, 7, 'a') == [7]
    assert fleet.last('a').age > 3.5


def test_input_of_a_robot_that_froze_before_it_was_active_is_not_taken_for_fresh():
    fleet = VirtualFleet(scenario_of('a', serve={'dimension': 1, 'rate': 5}, graph='ring'))
    robot = fleet.start(autostart=False).robots['a']
    robot.radio_call('configure', 'unconfigured')
    robot.frozen = True
    fleet.give('a', 7)
    fleet.run(3)
    robot.thaw()
    robot.deliver('radio_call', ('activate', 'inactive'))
    fleet.run(0.1)
    assert fleet.last('a').age >= 3


def test_stream_that_is_too_slow_for_its_rate_skips_ticks():
    fleet = served('abc', serve={'dimension': 1, 'rate': 1000}, tolerance=1e-2)
    ask(fleet, 1, seconds=3)
    assert 5 < len(fleet.results['a']) < 300
    assert ask(fleet, 7, seconds=0.6) == [7] * 3  # no queue of old ticks is in the way


def test_answer_is_older_by_its_way_to_the_client_whatever_the_two_clocks_show():
    fleet, transit = served(serve={'dimension': 1, 'rate': 20}), Transit()
    ask(fleet, 1)
    first, second, third = fleet.results['a'][-3:]
    for result, way in (first, 0), (second, 2.5), (third, 0):
        age = transit.age(result, result.clock + 1e6 + way)
        assert age == pytest.approx(result.age + way, abs=1e-3)
    restarted = replace(third, incarnation=third.incarnation + 1, clock=third.clock + 9)
    assert transit.age(restarted, restarted.clock + 1e6 + 2) > third.age + 1.99
    rebooted = replace(third, incarnation=third.incarnation + 2, clock=third.clock - 500)
    assert transit.age(rebooted, third.clock + 1e6 + 20) == third.age


def test_answer_cannot_have_been_under_way_since_before_its_own_vector_was_given():
    fleet, transit = served(serve={'dimension': 1, 'rate': 20}), Transit()
    ask(fleet, 1)
    first, second = fleet.results['a'][-2:]
    transit.age(first, first.clock)
    woken = second.clock + 3600  # the robot's clock stood still for an hour
    assert transit.age(second, woken, woken - 0.05) == pytest.approx(second.age + 0.05, abs=1e-6)


@pytest.mark.parametrize('read_after', [0, 3])
def test_first_answer_may_have_waited_for_as_long_as_its_client_was_frozen(read_after):
    fleet, transit = served(serve={'dimension': 1, 'rate': 20}), Transit()
    ask(fleet, 1)
    first, offset = fleet.last('a'), 1e6
    frozen = first.clock + offset - 1
    transit.sleep(frozen, frozen + 0.25)
    now = frozen + 10
    for _ in range(read_after):
        transit.sleep(now, now := now + 1)
    for sent in first.clock, first.clock + 2:
        waited = transit.age(replace(first, clock=sent), now) - first.age
        assert now - offset - sent <= waited <= now - frozen + 1e-6
    fresh = replace(first, clock=first.clock + 15)
    assert transit.age(fresh, fresh.clock + offset) == first.age


def test_refused_vector_of_a_stream_fails_its_own_call_alone():
    fleet, caller = served(serve={'dimension': 1, 'rate': 1}), Caller('c')
    caller.submit('good', np.ones(1), None, 0.0)
    caller.on_offer(Offer(label_of(caller), STREAMING, None), 0.0)
    good = label_of(caller)
    caller.submit('bad', np.ones(2), None, 0.0)
    fleet.world.hand('a', 'on_input', caller.message(0.0))
    fleet.run(0.1)
    assert caller.on_result(fleet.last('a')) == ['bad'] and label_of(caller) == good
