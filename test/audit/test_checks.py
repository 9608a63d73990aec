"""Each check fails on a bag that is made for it, and no message is passed over."""

import json
from dataclasses import replace

import numpy as np
import pytest

from convex_consensus.audit.checks import CHECKS, MESSAGES
from convex_consensus.transport import cdr, frames
from convex_consensus.transport.records import HullRecord, ResultRecord, StartRecord
from support import bags
from support.mission_bags import commanded, with_status

START, STATE, RESULT = (f'/bravo/consensus/{each}' for each in ('start', 'state', 'result'))
PROBLEM = bags.problem(tolerance=0.1)
RUN = bags.record(PROBLEM)
LATER = RUN[-1].time + bags.SECOND


def first_on(topic, messages=RUN):
    return next(each for each in messages if each.topic == topic)


def again(topic, messages=RUN, time=LATER, **changes):
    """The first record on this topic once more, but changed."""
    message, kind = first_on(topic, messages), StartRecord if 'start' in topic else ResultRecord
    return message._replace(time=time, data=replace(kind.decode(message.data), **changes).encode())


def failure(topic=RESULT, messages=RUN, **changes):
    no_answer = {'array': frames.NO_BODY, 'error_bound': None}
    return again(topic, messages, status='failed', reason='gave up.', **no_answer, **changes)


def packet(**changes):
    """The first frame of bravo once more, but changed."""
    (first,) = frames.decode(cdr.unpack(first_on(STATE).data))
    return bags.Message(LATER, STATE, cdr.pack(frames.encode([first._replace(**changes)])))


def managers(change=lambda said: None):
    said = json.loads(''.join(bags.verdict(RUN).as_json()))
    change(said)
    return bags.text('/consensus_manager/result', LATER, json.dumps(said))


def changed(topic, **changes):
    return bags.with_record(RUN, topic, lambda record: replace(record, **changes))


def leaking_mass(monkeypatch):
    problem = bags.problem(weights=dict.fromkeys(PROBLEM.graph.links(), 0.3))
    problem.weights.own[1] *= 0.9
    return bags.record(problem)


def overshooting(monkeypatch):
    """The robots' own guard would refuse this update, so it is taken away."""

    def update(own, heard):
        return own + 1.1 * (heard.mean(axis=0) - own)

    unguarded = lambda update, rows: update(rows[0], rows[1:])  # noqa: E731
    monkeypatch.setattr('convex_consensus.consensus.rounds.apply_update', unguarded)
    return bags.record(bags.problem(protocol=update, max_rounds=5))


def overconfident(monkeypatch):
    error = 'convex_consensus.consensus.tasks.average.AverageTask.error'
    monkeypatch.setattr(error, lambda *given: given[2] * 1e-4)
    return bags.record(bags.problem())


FAULTS = {
    'starts': lambda _: [*RUN, again(START, array=np.zeros(2))],
    'graph': lambda _: changed(START, placement=replace(PROBLEM.placement(1), out_degree=2)),
    'frames': lambda _: [*RUN, packet(round=1000)],
    'mass': leaking_mass,
    'nested': overshooting,
    'together': lambda _: changed(RESULT, stop_round=2),
    'answers': lambda _: changed(RESULT, array=np.zeros(2)),
    'bounds': overconfident,
    'results': lambda _: [*RUN, again(RESULT, seconds=9.0)],
    'manager': lambda _: [*RUN, managers(lambda said: said['robots'].pop('bravo'))],
    'stages': lambda _: with_status(commanded(), 'r1', lambda status: status | {'shape': 'x'}),
    'messages': lambda _: [*RUN, first_on(RESULT)._replace(data=b'\0\1\0\0')],
}


@pytest.mark.parametrize('name', [check.name for check in (*CHECKS, MESSAGES)])
def test_each_check_passes_on_an_honest_bag_and_fails_on_its_own_fault(name, monkeypatch):
    honest = commanded() if name == 'stages' else [*RUN, managers()]
    assert bags.verdict(honest).extra['checks'][name] is True
    summary = bags.verdict(FAULTS[name](monkeypatch))
    failed = [check for check, outcome in summary.extra['checks'].items() if outcome is False]
    assert (summary.status, failed) == ('mismatch', [name]), summary.reason


def hull(points, round_):
    record = HullRecord(np.array(points, float), 0, round_)
    return bags.Message(LATER, '/bravo/consensus/hull', record.encode())


@pytest.mark.parametrize(
    ('message', 'status', 'words'),
    [
        (packet(epoch=7), 'incomplete', 'a frame of round 0 in epoch 7'),
        (packet(round=1000), 'mismatch', 'it sent a frame, but its inputs stop it'),
        (packet(length=0, numbers=frames.NO_BODY, round=9), 'mismatch', 'its FIN counts 9'),
        (packet(length=0, numbers=frames.NO_BODY, epoch=1), 'incomplete', 'a FIN in epoch 1'),
        (packet(length=0, numbers=np.ones(3)), 'incomplete', 'a NACK in epoch 0'),
        (packet(length=0, numbers=np.ones(2)), 'mismatch', 'a malformed NACK'),
        (hull([[5, 5]], 1), 'incomplete', 'a hull of round 1'),
        (again(RESULT, epoch=7), 'incomplete', 'a result of epoch 7'),
        (again(RESULT, epoch=7, status='certfied'), 'mismatch', "unknown status 'certfied'"),
        (failure(stop_round=3), 'mismatch', 'it failed, but has an answer'),
        (failure(epoch=7, stop_round=3), 'incomplete', 'a result of epoch 7'),
        (managers(lambda said: said.update(status='failed')), 'mismatch', 'with no reason'),
        (bags.text('/consensus_manager/result', LATER, '[]'), 'mismatch', 'a malformed result'),
    ],
)
def test_a_message_too_many_is_named_by_its_topic_and_time(message, status, words):
    summary = bags.verdict([*RUN, message])
    assert summary.status == status and words in summary.reason
    assert f'{message.topic!r} at {LATER / 1e9:.6f} s' in summary.reason
    assert summary.extra['unaccounted'][0]['time'] == LATER


def test_an_abort_after_an_answer_needs_a_manager_that_failed():
    assert bags.verdict([*RUN, failure()]).status == 'certified'
    assert bags.verdict([*RUN, failure(), managers()]).status == 'incomplete'
    aborted = managers(lambda said: said.update(status='failed', reason='stuck.'))
    assert bags.verdict([*RUN, failure(), aborted]).reason == 'stuck.'


def test_a_failure_with_no_start_counts_only_if_it_is_a_robots_last_word():
    late, early = (failure(incarnation=9, stop_round=0, time=time) for time in (LATER, 0))
    assert bags.verdict([early, *RUN]).status == 'certified'
    pose = bags.Message(0, '/bravo/controller/pose', b'\0\1\0\0' + bytes(8) + b'\1' + bytes(63))
    for messages in [*RUN, late], [*RUN[:20], late], [late], [pose, late]:
        summary = bags.verdict(messages)
        assert (summary.status, summary.reason) == ('failed', 'bravo: gave up.')


def test_a_server_may_skip_numbers_and_fail_requests_that_it_never_started():
    first, second = (
        bags.record(PROBLEM, epoch=n, began=100 + n, start={'serve': True}) for n in (0, 5)
    )
    failures = [failure(epoch=n, stop_round=0, time=10**12) for n in (0, 3, 9)]
    summary = bags.verdict([*first, *second, *failures[:2]])
    assert (summary.status, summary.extra['epochs']) == ('certified', {'certified': 2})
    assert bags.verdict([*first, *second, *failures]).status == 'failed'  # none came after it


def test_one_epoch_can_be_certified_though_another_lacks_its_start():
    first, second = (bags.record(PROBLEM, epoch=n, start={'serve': True}) for n in (0, 1))
    messages = [each for each in first if not each.topic.endswith('start')] + second
    assert bags.verdict(messages).status == 'incomplete'
    assert bags.verdict(messages, epoch=1).status == 'certified'


def test_the_frames_of_a_life_that_nobody_heard_are_checked_too():
    restart = bags.record(bags.problem(seed=5, tolerance=0.1), began=100.002, incarnation=2)
    start, frame = first_on(START, restart), first_on(STATE, restart)
    assert bags.verdict(sorted([*RUN, start, frame])).status == 'certified'
    (wrong,) = bags.with_frames([frame], lambda _, p: p._replace(numbers=p.numbers + 1))
    assert bags.verdict(sorted([*RUN, start, wrong])).status == 'mismatch'


def test_the_bag_of_a_lost_robot_may_be_missing_but_no_other():
    def of_survivors(lost):
        broken = [m for m in RUN if 'bravo' not in m.topic and not m.topic.endswith('result')]
        broken = bags.with_frames(broken, lambda _, p: p if p.length and p.round < 5 else None)
        rest = bags.record(PROBLEM.without(['bravo']), epoch=1, began=200, start={'lost': lost})
        return bags.verdict([*broken, *rest])

    assert of_survivors(('bravo',)).status == 'certified'
    assert 'whose inputs the bag lacks' in of_survivors(()).reason


def test_a_managers_result_for_an_epoch_that_the_bag_lacks_is_no_mismatch():
    other = bags.record(bags.problem(seed=5, tolerance=0.1))
    summary = bags.verdict([*other, managers()])
    assert summary.status == 'incomplete' and 'the result of no recorded epoch' in summary.reason


def test_messages_in_memory_get_the_verdict_of_their_bag(analysis_of):
    for messages in [*RUN, managers()], [*RUN, packet(epoch=7)], [*RUN, packet(round=1000)]:
        in_memory, in_a_file = bags.verdict(messages), analysis_of(messages).summary
        assert ''.join(in_memory.as_json()) == ''.join(in_a_file.as_json())


def test_the_command_and_the_page_name_what_is_left_over(bag_of, command, tmp_path):
    bag = bag_of([*changed(RESULT, epoch=7)])
    printed = command(bag, '--html', tmp_path / 'page.html', code=1)
    assert f'not accounted for: {RESULT!r} at ' in printed
    assert f'<td>{RESULT}</td>' in (tmp_path / 'page.html').read_text()
