"""How long a message has waited, with no clock in common with its sender."""

from dataclasses import replace

import pytest

from convex_consensus.membership.requests.delays import Delay, Transit
from support.served import ask, served


def test_delay_is_that_beyond_the_quickest_message_whatever_the_senders_clock_shows():
    delay = Delay()
    for sent, came, due in (500, 10.1, 0), (501, 11, 0), (502, 15, 3), (506, 16, 0), (7, 17, 0):
        assert delay.of(sent, came) == pytest.approx(due, abs=1e-3)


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
