"""A robot that was left out returns to callers that never wait for an answer."""

import numpy as np
import pytest

from convex_consensus.membership.requests.caller import Caller
from convex_consensus.membership.requests.sources import Offer
from convex_consensus.transport import cdr
from convex_consensus.transport.records import ResultRecord
from support.scheduler.lab import VirtualFleet, scenario_of
from support.scheduler.parties import client_of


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
