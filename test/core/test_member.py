import dataclasses
import tracemalloc

import networkx as nx
import numpy as np
import pytest

from convex_consensus.core import frames, wire
from convex_consensus.core.frames import Packet
from convex_consensus.core.network import Network
from convex_consensus.tasks.problem import pose
from support.links import Links, make_member, start_members


def ring(robots=5, dimension=4, **options):
    graph = nx.cycle_graph(robots, create_using=nx.DiGraph)
    graph.add_edge(0, 2)
    values = np.random.default_rng(robots).random((robots, dimension))
    return pose(Network.from_graph(graph), values, **{'tolerance': 1e-4, **options})


def links(members, **faults):
    return Links(members, np.random.default_rng(0), **{'delay': 0.001, **faults})


def assert_same_bits(members, problem):
    clean = problem.simulate()
    assert [each.answer.stop_round for each in members] == [clean.rounds] * len(members)
    assert np.array_equal([each.answer.value for each in members], clean.values)


@pytest.mark.parametrize(
    'faults',
    [
        {'loss': 0.1},
        {'loss': 0.6},
        {'delay': 0.3},
        {'jitter': 0.05},
        {'repeat': 0.5},
        {'loss': 0.3, 'delay': 0.02, 'jitter': 0.1, 'repeat': 0.3},
    ],
    ids=str,
)
@pytest.mark.parametrize('stop', ['radius', 'fast'])
def test_bad_links_change_the_time_but_not_the_bits(faults, stop):
    problem = ring(stop=stop)
    members = start_members(problem)
    links(members, **faults).run()
    assert_same_bits(members, problem)
    assert all(each.quiet and not each.refused for each in members)


@pytest.mark.parametrize('dimension', [500, 3072, 20_000])
def test_large_frames_get_through_a_lossy_1500_byte_link(dimension):
    problem = ring(4, dimension, tolerance=0.1)
    members = start_members(problem, timeout=30)
    network = links(members, loss=0.3)
    network.run()
    assert_same_bits(members, problem)
    once = 4 * (members[0].round + 1) * 8 * dimension
    assert dimension < 1000 or network.sent_bytes < 4 * once  # only what is wanted goes again


@pytest.mark.parametrize('stop', ['radius', 'hull', 'box', 'fast'])
def test_shared_hull_of_robots_that_agree_is_their_one_point(stop):
    network = Network.from_graph(nx.cycle_graph(4, create_using=nx.DiGraph))
    members = start_members(pose(network, [[10, 20]] * 4, tolerance=1e-3, stop=stop))
    links(members).run()
    for member in members:
        assert member.robot.rounds.state.points[0].tolist() == [[10, 20]]


def test_clean_link_carries_each_frame_once():
    members = start_members(ring())
    links(members).run(stop=lambda: members[0].answer)
    assert [each.resends for each in members] == [0] * 5


def test_resending_adapts_to_a_slow_link():
    members = start_members(ring(tolerance=1e-12))
    network = links(members, delay=0.1)
    network.run(stop=lambda: members[0].round >= 20)
    early = members[0].resends
    network.run(stop=lambda: members[0].round >= 70)
    assert members[0].resends == early


@pytest.mark.parametrize('dimension', [4, 3072])
def test_stalled_fleet_backs_off_and_resumes_when_the_partition_heals(dimension):
    problem = ring(dimension=dimension)
    members = start_members(problem, timeout=30)
    network = links(members)
    network.run(stop=lambda: members[0].round == 9)
    network.cut = {3}
    network.run(until=5)
    before = network.sent_bytes
    network.run(until=25)
    assert (network.sent_bytes - before) / 20 / len(members) < 2000  # bytes a second a robot
    network.cut = set()
    network.run()
    assert_same_bits(members, problem)


@pytest.mark.parametrize('dimension', [4, 3072])
def test_late_robot_changes_nothing_but_the_time(dimension):
    problem = ring(dimension=dimension)
    members = start_members(problem, timeout=30)
    network = links(members[:-1])
    network.run(until=20)
    assert members[0].waiting_for() == [4]
    members[4].start(problem.data[4], network.now)
    network.members[4] = members[4]
    network.run()
    assert_same_bits(members, problem)


def test_all_fail_in_time_and_the_neighbour_names_the_dead_robot():
    members = start_members(ring(), timeout=10)
    network = links(members)
    network.run(stop=lambda: members[0].round == 9)
    del network.members[3]
    network.run()
    assert network.now < 11
    assert members[4].answer.reason.endswith('3 is silent.')
    assert members[0].answer.reason.endswith('4 is itself waiting.')
    assert all(each.answer.value is None for each in network.members.values())


@pytest.mark.parametrize('round_', [1, 2, 3, 9])
def test_restarted_robot_is_not_mixed_with_its_earlier_self(round_):
    problem = ring()
    members = start_members(problem, timeout=10)
    network = links(members)
    network.run(stop=lambda: members[4].round == round_)
    network.members[3] = make_member(problem, 3, incarnation=2, timeout=10)
    network.members[3].start(problem.data[3] + 100, network.now)
    network.run()
    assert 'a second start' in members[4].answer.reason
    assert all(each.answer.value is None for each in network.members.values())


def test_neighbour_with_other_settings_is_named():
    problem = ring()
    other = dataclasses.replace(problem.settings, tolerance=0.5)
    members = start_members(problem, timeout=10)
    members[3] = start_members(dataclasses.replace(problem, settings=other), timeout=10)[3]
    links(members).run()
    assert members[4].answer.reason.endswith('3 sent frames made with other settings.')


def test_frames_of_another_version_are_named():
    member = start_members(ring(), timeout=10)[1]
    member.receive(0, wire.pack(np.full(30, 2.0)), 0.0)
    assert member.stall(11).endswith('0 sent another frame version.')


def test_flood_of_plausible_frames_does_not_grow_memory():
    problem = ring(dimension=400)
    member, rng = start_members(problem)[1], np.random.default_rng(0)

    def flood(count):
        for incarnation, epoch, round_ in rng.integers(0, [2, 4, 50], size=(count, 3)).tolist():
            header = problem.settings.fingerprint, incarnation, epoch, round_, member.layout.fixed
            packet = Packet(*header, 0, np.ones(frames.PIECE))
            member.receive(0, wire.pack(frames.encode([packet])), 0.0)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert flood(5000) < 2 * (problem.settings.diameter + 1) * 8 * member.layout.fixed + 50_000
    finally:
        tracemalloc.stop()


def serve(network, inputs, until):
    """Feed each member its `inputs` in turn, as its node would. Returns the answers by robot."""
    answers = {name: [] for name in network.members}

    def feed():
        for name, member in network.members.items():
            if member.answer:
                answers[name].append(member.answer)
                member.next_epoch()
            if member.robot is None and len(answers[name]) < len(inputs[name]):
                member.start(inputs[name][len(answers[name])], network.now)
        return all(len(answers[name]) == len(inputs[name]) for name in answers)

    network.run(until, stop=feed)
    return answers


@pytest.mark.parametrize(('stop', 'dimension'), [('radius', 4), ('fast', 4), ('box', 300)])
def test_epoch_follows_epoch_over_bad_links(stop, dimension):
    problem = ring(stop=stop, dimension=dimension)
    inputs = np.random.default_rng(1).random((5, 8, dimension))
    inputs[:, 3:6] = 1.0  # these epochs are as short as they come
    members = [make_member(problem, robot, serve=True) for robot in range(5)]
    answers = serve(links(members, loss=0.3, jitter=0.02), inputs, until=1e4)
    values = np.array([[each.value for each in answers[robot]] for robot in range(5)])
    assert np.linalg.norm(values - inputs.mean(axis=0), axis=-1).max() <= 1e-4
    assert not any(each.refused for each in members)


@pytest.mark.parametrize('dimension', [4, 1000])
def test_restarted_server_joins_the_next_epoch_with_no_manager(dimension):
    problem = ring(dimension=dimension)
    inputs = np.random.default_rng(2).random((5, 4, dimension))
    members = [make_member(problem, robot, serve=True, timeout=5) for robot in range(5)]
    network = links(members)
    serve(network, inputs[:, :3], until=100)
    network.members[3] = make_member(problem, 3, incarnation=2, serve=True, timeout=5)
    answers = serve(network, inputs[:, 3:], until=200)
    for (answer,) in answers.values():
        assert np.linalg.norm(answer.value - inputs[:, 3].mean(axis=0)) <= 1e-4


def test_servers_find_each_other_again_after_an_abandoned_epoch():
    problem = ring()
    inputs = np.random.default_rng(3).random((5, 2, 4))
    members = [make_member(problem, robot, serve=True, timeout=5) for robot in range(5)]
    network = links(members)
    first = serve(network, [*inputs[:4, :1], []], until=20)
    assert all(first[robot][0].reason for robot in range(4))
    for (answer,) in serve(network, inputs[:, 1:], until=100).values():
        assert np.linalg.norm(answer.value - inputs[:, 1].mean(axis=0)) <= 1e-4


def test_robot_that_gave_up_stays_quiet_when_a_late_piece_comes():
    problem = ring(dimension=400)
    sender, member = start_members(problem, timeout=5)[:2]
    member.step(0.0)
    member.abandon('too late')
    (packet,) = frames.decode(wire.unpack(sender.step(0.0)[0]))
    member.receive(0, wire.pack(next(frames.messages([packet], 1))), 9.0)
    assert (member.step(9.0), member.quiet) == ([], True)


def test_every_server_keeps_failing_in_time_while_a_robot_is_dead():
    problem = ring()
    members = [make_member(problem, robot, serve=True, timeout=5) for robot in range(4)]
    answers = serve(links(members, delay=0.02), np.ones((4, 50, 4)), until=52)
    assert all(len(own) >= 5 and all(each.reason for each in own) for own in answers.values())


def test_server_follows_a_restarted_neighbour_that_has_skipped_ahead():
    problem = ring()
    member = make_member(problem, 1, serve=True)
    for incarnation, epoch in (1, 0), (2, 4000), (2, 2**53 - 1):
        sender = make_member(problem, 0, incarnation=incarnation, epoch=epoch)
        sender.start(problem.data[0], 0.0)
        member.receive(0, sender.step(0.0)[0], 0.0)
    assert (member.epoch, dict(member.refused)) == (4000, {(0, 'frames from too far ahead'): 1})


def test_denominator_that_would_overflow_the_estimate_is_refused():
    sender, member = start_members(ring(dimension=2, stop='hull'))[:2]
    numbers = wire.unpack(sender.step(0.0)[0]).copy()
    numbers[frames.HEADER + 2] = 5e-324
    member.receive(0, wire.pack(numbers), 0.0)
    assert dict(member.refused) == {(0, 'numbers that are out of range'): 1}
