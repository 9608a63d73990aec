"""`serve.rate`: answers on the latest inputs, with their age."""

import numpy as np

from convex_consensus.membership.requests.caller import Caller
from convex_consensus.membership.requests.sources import STREAMING, Offer
from support.scheduler.lab import VirtualFleet, scenario_of
from support.served import ask, label_of, served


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


def test_refused_vector_of_a_stream_fails_its_own_call_alone():
    fleet, caller = served(serve={'dimension': 1, 'rate': 1}), Caller('c')
    caller.submit('good', np.ones(1), None, 0.0)
    caller.on_offer(Offer(label_of(caller), STREAMING, None), 0.0)
    good = label_of(caller)
    caller.submit('bad', np.ones(2), None, 0.0)
    fleet.world.hand('a', 'on_input', caller.message(0.0))
    fleet.run(0.1)
    assert caller.on_result(fleet.last('a')) == ['bad'] and label_of(caller) == good
