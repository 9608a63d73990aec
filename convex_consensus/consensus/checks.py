"""Checks that raise InputError for input that cannot work, or would take too long."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from convex_consensus.consensus.aggregation import RobotAggregator
from convex_consensus.consensus.arrays import Array, as_numbers
from convex_consensus.consensus.protocols import EXACT, PROTOCOLS, RATIO
from convex_consensus.consensus.rounds import frame_layout
from convex_consensus.consensus.settings import Placement, Settings
from convex_consensus.consensus.state import FrameLayout
from convex_consensus.consensus.stopping import RULES
from convex_consensus.consensus.tasks import TASKS, make_task
from convex_consensus.consensus.tasks.base import Task
from convex_consensus.consensus.tasks.covariance import MAX_FUSED
from convex_consensus.consensus.tasks.function import BUILT_IN
from convex_consensus.consensus.tasks.fuse import ERRORS
from convex_consensus.errors import InputError, Key, unknown

MAX_DIMENSION = 4_194_304
# In one round's frames of the whole fleet: 2 GiB, of which a simulation holds a few copies.
MAX_NUMBERS = 2**28
# Hulls in up to this many dimensions are cheap, and are shared by default.
CHEAP_HULL = 3
# Under `exact`, each robot's work and traffic grow with the fleet.
MAX_EXACT_ROBOTS = 2000


def number(given: Any, key: Key) -> float:
    """`given` as a float. Text such as 'inf' counts; None, True and NaN raise InputError."""
    try:
        if not isinstance(given, bool) and not math.isnan(float(given)):
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f'{key[-1]} must be a number, not {given!r}.', key)


def whole_number(given: Any, key: Key) -> int:
    """`given` as an int. Raises InputError for anything but a whole number."""
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or given % 1 != 0:
        raise InputError(f'{key[-1]} must be a whole number, not {given!r}.', key)
    return int(given)  # type: ignore[call-overload]


def shaped(given: Any, settings: Settings, robot: str = '') -> Array:
    """Data as the task takes it: one vector, or any number of rows. Raises InputError."""
    data = as_numbers(given, f'the data of robot {robot!r}' if robot else 'the data')
    dimension = settings.dimension
    rows = TASKS[settings.task].takes_rows
    if data.size % dimension if rows else data.size != dimension:
        raise InputError(f'the data has {data.size} numbers, but the dimension is {dimension}.')
    data = data.reshape((-1, dimension) if rows else dimension)
    make_task(settings).check_data(data, f'robot {robot!r}' if robot else 'this robot')
    return data


def check_settings(settings: Settings) -> None:
    """Refuse settings that no fleet can run."""
    if settings.task not in TASKS:
        raise unknown('task', settings.task, TASKS, ('task',))
    if settings.stop not in RULES:
        raise unknown('stopping rule', settings.stop, RULES, ('consensus', 'stop'))
    if settings.protocol not in PROTOCOLS and ':' not in settings.protocol:
        raise unknown('protocol', settings.protocol, PROTOCOLS, ('consensus', 'protocol'))
    function = settings.function
    if settings.task == 'function' and function not in BUILT_IN and ':' not in function:
        raise unknown('function', function, BUILT_IN, ('function',))
    if settings.task == 'function' and settings.protocol not in PROTOCOLS:
        # Its bound rests on values and indicators passing through the very same sums.
        raise InputError(
            'a function cannot be certified under your own update. Use ratio.',
            ('consensus', 'protocol'),
        )
    needs_tolerance = settings.task != 'hull' or settings.tolerance != 0
    for fine, key, demand in [
        (0 < settings.tolerance < math.inf or not needs_tolerance, ('tolerance',), 'above zero'),
        (settings.norm >= 1, ('consensus', 'norm'), 'at least 1, or inf'),
        (settings.diameter >= 0, ('consensus', 'diameter'), 'at least 0'),
        (settings.max_rounds >= 1, ('consensus', 'max_rounds'), 'at least 1'),
        (0 < settings.lipschitz < math.inf, ('function', 'lipschitz'), 'above zero'),
        (0 < settings.exponent <= 1, ('function', 'exponent'), 'above 0 and at most 1'),
        (settings.dimension >= 1, ('dimension',), 'at least 1'),
    ]:
        if not fine:
            raise InputError(f'{key[-1]} must be {demand}, not {getattr(settings, key[-1])}.', key)
    if settings.task == 'fuse':
        _check_fuse(settings)
    elif settings.errors or settings.angles:
        raise InputError('errors and angles are only for task fuse. Leave them out.', ('fuse',))
    if settings.protocol == EXACT:
        _check_exact(settings)
        return
    width = max(make_task(settings).width, settings.dimension)
    if width > MAX_DIMENSION:
        raise InputError(
            f'each robot would hold {width:,} numbers, and the limit is {MAX_DIMENSION:,}. '
            'Split the problem into several runs.',
            ('robots',),
        )


def _check_fuse(settings: Settings) -> None:
    if settings.errors not in ERRORS:
        raise unknown('kind of errors', settings.errors, ERRORS, ('fuse', 'errors'))
    if settings.protocol not in (RATIO, EXACT):
        raise InputError(
            'a weighted mean of estimates would have a false covariance. Use ratio or exact.',
            ('consensus', 'protocol'),
        )
    if settings.dimension > MAX_FUSED:
        raise InputError(f'up to {MAX_FUSED} components can be fused.', ('dimension',))
    angles, last = settings.angles, settings.dimension - 1
    if len(set(angles)) < len(angles) or not all(0 <= angle <= last for angle in angles):
        raise InputError(
            f'angles must be different components from 0 to {last}, not {list(angles)}.',
            ('fuse', 'angles'),
        )
    _require_slots(settings, 'task fuse')


def _check_exact(settings: Settings) -> None:
    key = ('consensus', 'protocol')
    _require_slots(settings, 'protocol exact')
    if settings.slots > MAX_EXACT_ROBOTS:
        raise InputError(
            f'protocol exact is for up to {MAX_EXACT_ROBOTS:,} robots, not {settings.slots:,}. '
            'Use ratio.',
            key,
        )
    if (held := settings.slots * make_task(settings).contribution_width) > MAX_DIMENSION:
        raise InputError(
            f'under protocol exact each robot would hold {held:,} numbers, and the limit is '
            f'{MAX_DIMENSION:,}. Use ratio.',
            key,
        )
    cheap = settings.task == 'average' and settings.dimension <= CHEAP_HULL
    if settings.share_hull and not cheap and settings.task != 'hull':
        raise InputError(
            f'under protocol exact, share_hull is for averages in up to {CHEAP_HULL} dimensions. '
            'Leave it out.',
            ('consensus', 'share_hull'),
        )


def _require_slots(settings: Settings, what: str) -> None:
    if settings.slots < 1:
        raise InputError(f'{what} needs slots: the number of robots.', ('slots',))


def check_fleet_fits(task: Task, robots: int) -> None:
    """Refuse a fleet whose frames would exhaust the memory."""
    if task.settings.protocol == EXACT:  # `check_settings` has a tighter limit
        return
    numbers = robots * frame_layout(task, RobotAggregator(0, 0, ())).fixed
    if numbers > MAX_NUMBERS:
        lighter = '' if task.rule in ('radius', 'first_hull') else ', or stop: radius'
        raise InputError(
            f"the fleet's frames would hold {numbers:,} numbers, and the limit is "
            f'{MAX_NUMBERS:,}. Use fewer robots or dimensions{lighter}.',
            ('robots',),
        )


def check_placement(placement: Placement, settings: Settings) -> None:
    """Refuse what no strongly connected graph can give."""
    heard, weights = placement.in_neighbours, placement.weights
    if len({*heard, placement.name}) != len(heard) + 1:
        raise InputError('in_neighbours must name each robot once, and not this one.')
    counts = len(heard), placement.out_degree, settings.diameter
    if (min(counts) <= 0 and any(counts)) or max(counts) >= 2**31:
        raise InputError('in_neighbours, out_degree and diameter must all be given, or none.')
    if weights and (len(weights) != len(heard) + 1 or not all(0 < w <= 1 for w in weights)):
        raise InputError('weights must hold one number in (0, 1] for it and each in-neighbour.')
    if not 0 <= placement.slot < (settings.slots or 2**31):
        raise InputError('slot must be at least 0 and below slots.')


def check_hull_is_quick(task: Task, data: Sequence[Array]) -> None:
    """Refuse a peer-to-peer hull that would take minutes.

    Above three dimensions nearly every point is extreme, and each merge solves a small program
    for each point.
    """
    robots, width = len(data), task.point_width
    if task.settings.task == 'hull':
        points = sum(len(each) for each in data)
        if task.settings.protocol == EXACT and points * width > FrameLayout.HULL_NUMBERS:
            raise InputError(
                f'under protocol exact the points may hold {FrameLayout.HULL_NUMBERS:,} numbers '
                f'in all, not {points * width:,}. Use ratio, which takes D rounds too.',
                ('consensus', 'protocol'),
            )
        slow = width > 5 and robots * points**2 * width > 2e9
        if slow or (width > CHEAP_HULL and points * width > FrameLayout.HULL_NUMBERS):
            raise InputError(
                f'the hull of {points:,} points in {width} dimensions would take too long. '
                'Give fewer points, or fewer coordinates.',
                ('robots',),
            )
    elif task.settings.protocol == EXACT:
        return
    elif task.settings.stop == 'hull':
        costly = robots**3 * min(width, robots) > 2e7 or robots * width > 1e5
        if robots > 5000 or (width > CHEAP_HULL and costly):
            raise InputError(
                f'the hull of {robots:,} estimates in {width:,} dimensions would take too long. '
                'Use stop: fast, or stop: radius for the smallest frames.',
                ('consensus', 'stop'),
            )
    elif task.settings.share_hull and width > CHEAP_HULL:
        raise InputError(
            f'share_hull is for up to {CHEAP_HULL} dimensions, not {width:,}. '
            'Leave it out, or use stop: hull.',
            ('consensus', 'share_hull'),
        )
