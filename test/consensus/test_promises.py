"""The three promises, over seeded random cases that are judged in rational arithmetic.

A failure names its seed, and `random_case(seed)` gives that case again.
"""

import itertools

import numpy as np
import pytest

from convex_consensus.consensus.stopping import RULES
from convex_consensus.errors import ConsensusError
from support import exact
from support.cases import NORMS, PROTOCOLS, TASKS, random_case
from support.links import run_sessions

BATCHES, QUICK, BATCH = 8, 4, 300
# Every fourth case also runs robot by robot over bad links, unless it takes more frames than this.
MOST_FRAMES = 200


def simulated(problem):
    """The result or the reason for having none, and how many rounds it took."""
    rounds = []
    try:
        return problem.simulate(watch=rounds.append), len(rounds)
    except ConsensusError as error:
        return str(error), len(rounds)


def assert_certified(case, result):
    settings = case.problem.settings
    assert len(result.values) == len(case.problem.graph)
    if settings.task == 'hull':
        assert result.values.tolist() == [case.answer] * len(result.values)
        assert result.rounds == settings.diameter
        return
    assert exact.error(result.values, case.answer, settings.norm) <= result.error_bound
    assert result.error_bound <= settings.tolerance
    if settings.stop == 'fast':
        assert len({value.tobytes() for value in result.values}) == 1


def assert_same_on_bad_links(problem, result, rounds, rng):
    answers = run_sessions(problem, rng, loss=0.2, repeat=0.2, delay=0.001, jitter=0.03)
    assert {answer.stop_round for answer in answers} == {rounds}
    if isinstance(result, str):
        assert {answer.reason for answer in answers} == {result}
        return
    assert {answer.error_bound for answer in answers} == {result.error_bound}
    assert result.rounds == rounds
    assert np.array([answer.value for answer in answers]).tobytes() == result.values.tobytes()


@pytest.mark.parametrize(
    'batch', [pytest.param(n, marks=[pytest.mark.soak] * (n >= QUICK)) for n in range(BATCHES)]
)
def test_answers_are_certified_together_and_the_same_on_bad_links(batch):
    borderline = refused = on_bad_links = 0
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        case = random_case(seed)
        result, rounds = simulated(case.problem)
        borderline += case.borderline
        try:
            if isinstance(result, str):
                refused += 1
                assert case.borderline, result
                assert 'finer than float64' in result or 'badly conditioned' in result
            else:
                assert_certified(case, result)
            if seed % 4 == 0 and rounds * len(case.problem.graph) <= MOST_FRAMES:
                on_bad_links += 1
                assert_same_on_bad_links(case.problem, result, rounds, np.random.default_rng(seed))
        except AssertionError as error:
            raise AssertionError(f'seed {seed}: {case.problem.settings}') from error
    # Borderline tolerances lie on both sides of what rounding allows.
    assert 0 < refused < 0.75 * borderline
    assert refused < 0.1 * BATCH
    assert on_bad_links > 0.15 * BATCH


def test_cases_cover_every_task_with_every_rule_protocol_and_norm():
    seen = set()
    for seed in range(800):
        case = random_case(seed)
        settings = case.problem.settings
        seen |= {(settings.task, each) for each in (settings.stop, case.protocol, settings.norm)}
        seen |= {(settings.stop, each) for each in (case.protocol, settings.norm)}
    expected = {
        *itertools.product(TASKS, RULES),
        *itertools.product([*TASKS, *RULES], [*PROTOCOLS, 'own', *NORMS]),
    }
    assert expected - seen == {('function', 'own')}
