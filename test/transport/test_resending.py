"""When frames are sent again, in a whole fleet with its gossip."""

from support.scheduler.lab import VirtualFleet, scenario_of

RING = scenario_of('abcdef', 'ring', tolerance=1e-3)


def resent(fleet):
    return fleet.frames.total() - len(fleet.frames)


def test_clean_link_carries_each_frame_once_however_robots_dawdle():
    fleet = VirtualFleet(RING, delay=0.001).start('abcde')
    fleet.run(1)
    fleet.start('f')
    for round_, name in (3, 'b'), (20, 'e'), (31, 'a'):
        fleet.run_to_round(name, round_)
        fleet.robots[name].frozen = True
        fleet.run(0.7)
        fleet.robots[name].thaw()
    fleet.run(10)
    assert all(abs(each - 3.5) < 1e-3 for each in fleet.values())
    assert resent(fleet) == 0 and not fleet.world.parties


def test_one_lost_frame_is_repaired_and_the_fleet_falls_quiet_again():
    fleet = VirtualFleet(RING, delay=0.01).start()
    fleet.run_to_round('a', 10)
    fleet.cut([('a', 'b')], 0.015)
    fleet.run_to_round('a', 50)
    repairs = resent(fleet)
    fleet.run(10)
    assert all(abs(each - 3.5) < 1e-3 for each in fleet.values())
    assert 0 < repairs == resent(fleet)


def test_one_lost_frame_costs_each_robot_one_resend_however_quick_the_rounds():
    fleet = VirtualFleet(RING, delay=0.0005).start()
    fleet.run_to_round('a', 10)
    fleet.cut([('a', 'b')], 0.0007)
    fleet.run(10)
    assert all(abs(each - 3.5) < 1e-3 for each in fleet.values())
    assert 0 < resent(fleet) <= 6 * 6  # D + 1 frames each


def test_probe_that_is_read_just_before_its_frame_is_no_alarm():
    """Frames and gossip wait in separate queues, and a busy robot may read either first."""
    fleet = VirtualFleet(RING, delay=0.001).start()
    fleet.run_to_round('a', 10)
    busy = fleet.robots['b']
    busy.frozen = True
    fleet.run(0.3)
    busy.frozen, held = False, busy._held
    for method, arguments in sorted(held, key=lambda each: each[0] == 'radio_frames'):
        busy.deliver(method, arguments)
        busy.tick(fleet.world.now)
    busy.thaw()
    fleet.run(10)
    assert {method for method, _ in held} == {'radio_frames', 'radio_gossip'}
    assert all(abs(each - 3.5) < 1e-3 for each in fleet.values())
    assert resent(fleet) == 0


def test_pause_between_a_streams_ticks_is_no_stall():
    serve, exact = {'dimension': 1, 'rate': 50}, {'protocol': 'exact'}
    fleet = VirtualFleet(scenario_of('abcdef', 'ring', serve=serve, consensus=exact), delay=0.0005)
    fleet.start().run(0.1)
    for value, name in enumerate('abcdef'):
        fleet.give(name, value)
    fleet.run(2)
    gossip, answers = [], len(fleet.results['a'])
    fleet.robots['b'].radio_gossip = lambda _, message: gossip.append(message)
    fleet.run(2)
    assert fleet.values() == [2.5] * 6 and len(fleet.results['a']) - answers >= 99
    assert 9 <= len(gossip) <= 11  # a heartbeat each 0.2 s, and no probes


def test_steady_loss_costs_less_than_a_timer_for_each_lost_frame():
    fleet = VirtualFleet(scenario_of('abcdef', 'ring', tolerance=1e-12), delay=0.0005, loss=0.1)
    fleet.start().run_to_round('a', 60)
    began, lost = fleet.world.now, fleet.world.fired['loss']
    fleet.run_to_round('a', 180)
    assert fleet.world.now - began < 0.005 * (fleet.world.fired['loss'] - lost)


def test_robot_that_has_heard_fewer_alarms_than_its_receiver_still_resends():
    fleet = VirtualFleet(scenario_of('ab', 'ring', serve={'dimension': 1}), delay=0.01).start()
    for value in range(4):
        if value == 3:
            fleet.robots['a'].end()
            fleet.start('a')
        fleet.run(1)
        fleet.cut([('a', 'b')], 0.015)
        fleet.give('a', value)
        fleet.give('b', value)
        fleet.run(1)
        assert fleet.values() == [value] * 2
