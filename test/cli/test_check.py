"""`convex-consensus check`."""

import pytest

from convex_consensus.cli import check as command
from convex_consensus.scenario.examples import quick
from convex_consensus.scenario.reader import from_document, load


def report(scenario, capsys):
    assert command.check(scenario) == 0
    return dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(command, 'PATIENCE', 1e6)
    monkeypatch.setattr(command, 'SHORT_PATIENCE', 1e6)


def test_size_rounds_and_bytes_are_those_of_the_run(capsys):
    scenario = load('paper')
    shown = report(scenario, capsys)
    assert (shown['robots'], shown['dimension'], shown['D']) == ('25, with 75 links', '10', '6')
    assert int(shown['rounds']) == scenario.problem.simulate().rounds
    assert shown['frame'] == f'{8 * 8 + scenario.problem.robot(0).frame.nbytes} bytes'


@pytest.mark.parametrize(
    ('kind', 'consensus', 'noted'),
    [
        ('star', {'protocol': 'row_stochastic'}, True),
        ('star', {'protocol': 'row_stochastic', 'weights': 'metropolis'}, False),
        ('ring', {'protocol': 'row_stochastic'}, False),
        ('star', {}, False),
    ],
)
def test_weighted_mean_is_noted(capsys, kind, consensus, noted):
    scenario = from_document(quick('average', 5, kind) | {'consensus': consensus})
    assert ('weighted mean' in report(scenario, capsys).get('note', '')) == noted


def test_tolerance_beyond_float64_fails(capsys):
    assert command.check(from_document(quick('average', 5, 'ring') | {'tolerance': 1e-18})) == 1
    assert 'finer than float64' in capsys.readouterr().err


def test_long_run_is_cut_short(capsys, monkeypatch):
    monkeypatch.setattr(command, 'PATIENCE', -1)
    assert report(load('paper'), capsys)['rounds'].startswith('more than 0')


def test_served_fleet_is_tried_on_made_up_vectors(capsys):
    rounds, _, words = report(load('moving_target'), capsys)['rounds'].partition(', ')
    assert int(rounds) > 3 * 2 and 'made-up' in words  # equal vectors would stop in 2 D


def test_each_choice_costs_what_a_scenario_with_it_does(capsys):
    document = quick('average', 12, 'ring')
    assert command.check(from_document(document)) == 0
    lines = [' '.join(line.split()) for line in capsys.readouterr().out.splitlines()]
    for label, consensus in [
        ('ratio, stop radius', {}),
        ('ratio, stop fast', {'stop': 'fast'}),
        ('exact', {'protocol': 'exact'}),
    ]:
        run = from_document(document | {'consensus': consensus}).problem.simulate()
        assert f'choice {label} {run.rounds} rounds {run.link_bytes:,} bytes a link' in lines


@pytest.mark.parametrize(
    ('count', 'dimension', 'kind', 'best'),
    [(12, 2, 'ring', 'exact'), (128, 600, 'exponential', 'ratio'), (2001, 1, 'random', 'ratio')],
)
def test_exact_is_recommended_unless_its_bytes_outweigh_the_rounds(
    capsys, monkeypatch, count, dimension, kind, best
):
    monkeypatch.setattr(command, '_show_resilience', lambda *_: None)
    generate = {'count': count, 'dimension': dimension}
    scenario = from_document(quick('average', count, kind) | {'generate': generate})
    assert report(scenario, capsys)['recommend'].startswith(best)


def test_choice_that_would_fill_the_memory_is_not_tried(capsys, monkeypatch):
    monkeypatch.setattr(command, 'MOST_TRIED', 12 * 20)
    assert command.check(from_document(quick('average', 12, 'ring'))) == 0
    assert 'ratio, stop fast too big to try' in ' '.join(capsys.readouterr().out.split())


def test_no_choice_is_recommended_that_would_change_the_answer(capsys):
    document = quick('average', 5, 'star') | {'consensus': {'protocol': 'row_stochastic'}}
    assert 'recommend' not in report(from_document(document), capsys)


@pytest.mark.parametrize(
    ('graph', 'survives', 'critical'),
    [
        ({'kind': 'star'}, 'no loss', "single points of failure: 1 ('robot_1')"),
        ({'kind': 'ring', 'two_way': True}, 'any one lost robot, but', 'sets of 2 robots: 5'),
        ({'kind': 'complete'}, 'any 4 lost robots', ''),
    ],
)
def test_what_the_graph_survives_is_shown(capsys, graph, survives, critical):
    shown = report(from_document(quick('average', 5, 'ring') | {'graph': graph}), capsys)
    assert shown['survives'].startswith(survives) and shown.get('critical', '').endswith(critical)
    assert ('add' in shown) == bool(critical)


@pytest.mark.parametrize(
    ('graph', 'membership', 'survives'),
    [
        ({'kind': 'complete'}, {}, 'any 2 lost robots, as the quorum is 3'),
        ({'kind': 'ring', 'two_way': True}, {'quorum': 5}, 'no loss, as the quorum is 5'),
        ({'kind': 'ring', 'two_way': True}, {'quorum': 4}, 'any one lost robot, as the quorum'),
        ({'kind': 'ring', 'two_way': True}, {}, 'any one lost robot, but not'),
    ],
)
def test_fleet_survives_no_more_than_its_quorum_allows(capsys, graph, membership, survives):
    document = quick('average', 5, 'ring') | {'graph': graph, 'membership': membership}
    shown = report(from_document(document), capsys)
    assert shown['survives'].startswith(survives) and ('add' in shown) == ('but' in survives)


def test_link_that_is_only_out_of_range_is_not_advised_as_new(capsys):
    document = {
        'task': 'rendezvous',
        'tolerance': 0.01,
        'membership': {'range': 1.5},
        'graph': {'kind': 'complete'},
        'robots': {name: {'position': [x, 0]} for x, name in enumerate('abc')},
    }
    shown = report(from_document(document), capsys)
    assert shown['add'].endswith('It is in the graph, but out of range at the start.')


def test_search_for_cuts_is_cut_short(capsys, monkeypatch):
    monkeypatch.setattr(command, 'SHORT_PATIENCE', -1)
    shown = report(from_document(quick('average', 8, 'exponential')), capsys)
    assert shown['survives'].startswith('unknown')
