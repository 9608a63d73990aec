"""The tasks, by name."""

from collections.abc import Callable
from typing import Any

from convex_consensus.core.arrays import Array
from convex_consensus.core.settings import Settings
from convex_consensus.core.task import Task
from convex_consensus.tasks.average import Average
from convex_consensus.tasks.function import Function
from convex_consensus.tasks.hull import Hull
from convex_consensus.tasks.least_squares import LeastSquares

TASKS: dict[str, type[Task]] = {
    'average': Average,
    'hull': Hull,
    'least_squares': LeastSquares,
    'function': Function,
}


def make_task(settings: Settings, function: Callable[[Array], Any] | None = None) -> Task:
    """The task that `settings` names. This imports nothing: a user's `function` is handed in."""
    return TASKS[settings.task](settings, function)
