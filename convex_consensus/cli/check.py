"""`convex-consensus check`: what a valid scenario will cost, and whether it can be certified."""

import sys
import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from convex_consensus.consensus import resilience
from convex_consensus.consensus.graph import Graph
from convex_consensus.consensus.problem import Problem
from convex_consensus.consensus.protocols import EXACT, PROTOCOLS, RATIO, ROW_STOCHASTIC
from convex_consensus.consensus.settings import Settings
from convex_consensus.consensus.simulator import Result
from convex_consensus.consensus.state import HEADER
from convex_consensus.errors import ConsensusError, InputError, listed
from convex_consensus.motion.mission.planning.preview import preview_mission, seconds_of
from convex_consensus.motion.mission.state import MissionState
from convex_consensus.motion.planning.fleet import NoSafePath
from convex_consensus.motion.planning.paths import Paths
from convex_consensus.motion.settings import Briefing
from convex_consensus.motion.simulation.fleet import preview_paths
from convex_consensus.scenario.reader import Scenario
from convex_consensus.scenario.start import within_range

# Seconds that the trial run may take; and each other choice's, and the search for cuts.
PATIENCE, SHORT_PATIENCE = 5.0, 2.0
# The link for which a choice is recommended: seconds a round, and bytes a second.
ROUND_SECONDS, LINK_RATE = 0.002, 1e6
# Another choice is tried only if a round's frames hold no more numbers than this.
MOST_TRIED = 2**23

_CHOICES = (RATIO, 'radius'), (RATIO, 'fast'), (EXACT, 'radius')


class _TooSlow(Exception):
    """The trial run was cut short. The argument is how many rounds it had done."""


# How a trial ended.
Trial = Result | _TooSlow | ConsensusError | InputError


def check(scenario: Scenario) -> int:
    """Print the scenario's size and cost. Returns 1 if it has no certified answer, else 0."""
    links = list(scenario.problem.graph.links()) if scenario.motion else []
    try:
        scenario, lost = within_range(scenario)
    except ConsensusError as error:
        print(f'{scenario.path or "the scenario"}: cannot be certified: {error}', file=sys.stderr)
        return 1
    if lost:
        _show('lost', f'{listed(lost)}: out of range at the start')
    problem = _with_made_up_data(scenario.problem) if scenario.serve else scenario.problem
    settings, graph = problem.settings, problem.graph
    exact = settings.task == 'hull'
    _show('task', f'{scenario.task}, {"exact" if exact else f"to within {settings.tolerance:g}"}')
    _show('robots', f'{len(graph):,}, with {len(graph.senders):,} links')
    _show('dimension', f'{settings.dimension - (settings.task == "least_squares"):,}')
    _show('D', f'{settings.diameter:,}')
    _show_resilience(graph, scenario.membership.quorum if scenario.membership else None, links)
    if not exact:
        _show('consensus', f'{_label(settings)}, norm {settings.norm:g}')
    if _weighted_mean(problem):
        _show('note', 'the limit is a weighted mean, not the average. For that, use ratio.')
    elif settings.protocol not in PROTOCOLS:
        _show('note', 'the error bound is about the limit of your update, whatever that is.')
    trial = _trial(problem, PATIENCE)
    _show_cost(problem, trial, scenario.serve)
    if settings.protocol in PROTOCOLS and not _weighted_mean(problem) and len(graph) > 1:
        _show_choices(problem, trial)
    if isinstance(trial, ConsensusError) and not scenario.serve:
        print(f'{scenario.path or "the scenario"}: cannot be certified: {trial}', file=sys.stderr)
        return 1
    try:
        if scenario.motion and (briefing := scenario.motion.briefing(links)):
            _show_mission(briefing, preview_mission(scenario.motion, briefing, links, lost))
        elif scenario.motion:
            _show_paths(preview_paths(scenario.motion))
    except NoSafePath as error:
        print(f'{scenario.path or "the scenario"}: no safe path: {error}', file=sys.stderr)
        return 1
    return 0


def _show_mission(briefing: Briefing, stages: list[MissionState]) -> None:
    seconds: dict[str, float] = {}
    for stage in stages[:-1]:
        step = stage.jobs[0].source if stage.jobs and stage.has_formed else 'forming up'
        seconds[step] = seconds.get(step, 0.0) + seconds_of(briefing, stage)
    for step, least in seconds.items():
        _show(f'{step} ', f'safe; {least:.1f} s at full speed')


def _show_paths(paths: Paths) -> None:
    legs = 'straight' if paths.legs == 1 else f'{paths.legs} legs, as straight ones would cross'
    _show('paths', f'{legs}; {sum(map(paths.seconds, range(paths.legs))):.1f} s at full speed')


def _show(label: str, text: str) -> None:
    print(f'{label:<11}{text}', flush=True)


def _show_resilience(graph: Graph, quorum: int | None, links: Collection[tuple[str, str]]) -> None:
    """`links` may hold some that `graph` lacks, for being out of range."""

    def advise(label: str, sender: int, receiver: int, effect: str) -> None:
        far = '. It is in the graph, but out of range at the start.'
        link = names[sender], names[receiver]
        _show(label, f'[{", ".join(link)}]{effect}{far * (link in links)}')

    deadline, names = time.monotonic() + SHORT_PATIENCE, graph.names
    found = resilience.assess(graph, lambda: time.monotonic() > deadline)
    losses, cuts = found.losses, found.cuts
    if quorum is not None and len(graph) - quorum <= losses:
        _show('survives', f'{_losses(len(graph) - quorum)}, as the quorum is {quorum:,}')
        return
    survived = _losses(losses)
    count = f'{"" if found.has_every_cut else "at least "}{len(cuts):,}'
    if not cuts:
        if len(graph) > 1 and found.has_every_cut:
            _show('survives', f'{survived}, as every robot hears every other')
        elif losses:
            _show('survives', f'{survived}, and maybe more; the graph is too big to tell')
        elif len(graph) > 1:
            _show('survives', 'unknown; the graph is too big to search')
        return
    if losses:
        _show('survives', f'{survived}, but not {listed([names[each] for each in cuts[0]])}')
        _show('critical', f'no single point of failure; sets of {losses + 1} robots: {count}')
    else:
        _show('survives', 'no loss for certain')
        critical = listed([names[robot] for (robot,) in cuts])
        _show('critical', f'single points of failure: {count} ({critical})')
    for number, (sender, receiver, left) in enumerate(found.advice):
        leaves = f'leaves {left:,} of these {len(cuts):,}'
        advise('then' if number else 'add', sender, receiver, f', which {leaves}')
    if not found.advice:
        sender, receiver = resilience.repair_for(graph, cuts[0])
        helps = 'against the first of these; the graph is too big to rank links'
        advise('add', sender, receiver, f' {helps}')


def _losses(count: int) -> str:
    return {0: 'no loss', 1: 'any one lost robot'}.get(count, f'any {count:,} lost robots')


def _show_cost(problem: Problem, trial: Trial, serve: bool) -> None:
    settings = problem.settings
    made_up = ', on made-up vectors about 1 apart' if serve else ''
    if isinstance(trial, Result):
        for_show = settings.share_hull and 'hull' not in (settings.task, settings.stop)
        in_frame = for_show and settings.protocol != EXACT
        hull = f', and {8 * settings.dimension} for each shared hull vertex' if in_frame else ''
        _show('rounds', f'{trial.rounds:,}{made_up}')
        _show('frame', f'{trial.frame_bytes:,} bytes{hull}')
        _show('traffic', f'about {trial.link_bytes:,} bytes a link')
    elif isinstance(trial, _TooSlow):
        whole = made_up or '; `simulate` runs to the end'
        _show('rounds', f'more than {trial.args[0]:,}{whole}')
        _show('frame', f'{8 * (HEADER + len(problem.robot(0).frame)):,} bytes or more')
    elif serve:
        _show('rounds', f'no answer{made_up}: {trial}')


def _show_choices(problem: Problem, own: Trial) -> None:
    """The scenario's own choice comes first, and so wins a tie."""
    trials = {_label(problem.settings): own}
    for protocol, stop in _CHOICES:
        label = _label(replace(problem.settings, protocol=protocol, stop=stop))
        if label not in trials:
            trials[label] = _other_trial(problem, protocol, stop)
    width = max(map(len, trials))
    for label, trial in trials.items():
        _show('choice', f'{label:<{width}}  {_described(trial)}')
    seconds = {
        label: trial.rounds * ROUND_SECONDS + trial.link_bytes / LINK_RATE
        for label, trial in trials.items()
        if isinstance(trial, Result)
    }
    if not seconds:
        return
    best = min(seconds, key=seconds.__getitem__)
    among = ' of those that finished' * any(isinstance(each, _TooSlow) for each in trials.values())
    link = f'{1e3 * ROUND_SECONDS:g} ms a round and {LINK_RATE / 1e6:g} MB/s'
    seen = " Every robot then sees every other's data." if best == EXACT else ''
    _show('recommend', f'{best}: the quickest{among}, {seconds[best]:.2g} s at {link}.{seen}')


def _label(settings: Settings) -> str:
    has_rule = settings.protocol != EXACT and settings.task != 'hull'
    return f'{settings.protocol}, stop {settings.stop}' if has_rule else settings.protocol


def _described(trial: Trial) -> str:
    if isinstance(trial, Result):
        return f'{trial.rounds:>6,} rounds {trial.link_bytes:>13,} bytes a link'
    if isinstance(trial, _TooSlow):
        return f'more than {trial.args[0]:,} rounds' if trial.args[0] else 'too big to try'
    return 'past its size limit' if isinstance(trial, InputError) else 'cannot be certified'


def _trial(problem: Problem, patience: float) -> Trial:
    deadline = time.monotonic() + patience

    def watch(round_: int) -> None:
        if time.monotonic() > deadline:
            raise _TooSlow(round_)

    try:
        return problem.simulate(watch=watch)
    except (_TooSlow, ConsensusError) as error:
        return error.with_traceback(None)  # which would keep the run's tables in memory


def _other_trial(problem: Problem, protocol: str, stop: str) -> Trial:
    try:
        other = problem.under(protocol, stop)
    except InputError as error:
        return error
    if protocol != EXACT and len(other.graph) * len(other.robot(0).frame) > MOST_TRIED:
        return _TooSlow(0)
    return _trial(other, SHORT_PATIENCE)


def _with_made_up_data(problem: Problem) -> Problem:
    """A served problem, with standard normal vectors in place of its zeros."""
    data = np.array(problem.data)
    values = data[:, 0] if problem.settings.task == 'fuse' else data
    values[:] = np.random.RandomState(0).standard_normal(values.shape)
    return replace(problem, data=data)  # type: ignore[arg-type]


def _weighted_mean(problem: Problem) -> bool:
    """Whether the weights are row-stochastic without being column-stochastic too."""
    weights, graph = problem.weights, problem.graph
    if problem.settings.protocol != ROW_STOCHASTIC or weights is None:
        return False
    leaving = weights.own + np.bincount(graph.senders, weights.links, len(graph))
    return not np.allclose(leaving, 1, rtol=0, atol=1e-12)
