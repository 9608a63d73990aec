"""A bag's inputs as a problem again, with other settings."""

from typing import Any

import numpy as np

from convex_consensus.analysis.epochs import Epoch
from convex_consensus.analysis.rerun import check_start, has_own_function, has_own_update
from convex_consensus.core.errors import InputError, listed
from convex_consensus.tasks.problem import Problem, pose


def problem_of(epoch: Epoch, **changes: Any) -> Problem:
    """`changes` are arguments of `pose`. Only built-in names reach it, so it imports nothing."""
    settings, starts = epoch.settings, list(epoch.starts.values())
    if epoch.absent:
        raise InputError(f'the run cannot be repeated without the bag of {listed(epoch.absent)}.')
    if has_own_update(settings):
        raise InputError('a run with your own update cannot be repeated. Simulate its scenario.')
    for start in starts:
        check_start(start)
    data: list[Any] = [start.array for start in starts]
    if settings.task == 'least_squares':
        data = [(rows[:, :-1], rows[:, -1]) for rows in data]
    weights = {
        (sender, start.placement.name): weight
        for start in starts
        for sender, weight in zip(start.placement.in_neighbours, start.placement.weights[1:])
    }
    names = 'task', 'tolerance', 'protocol', 'stop', 'norm', 'diameter', 'max_rounds'
    arguments: dict[str, Any] = {name: getattr(settings, name) for name in names}
    arguments['weights'] = weights or None
    if has_own_function(settings):  # the rounds depend on its constants, and not on its values
        arguments |= {'lipschitz': settings.lipschitz, 'exponent': settings.exponent}
        arguments['function'] = np.ravel
    elif settings.task == 'function':
        arguments['function'] = settings.function
    return pose(epoch.network(), data, **arguments | changes)
