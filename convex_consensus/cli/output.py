"""What the commands print: results on stdout, progress and errors on stderr."""

import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from convex_consensus.core.errors import listed
from convex_consensus.scenario.report import Report

_MOST_ROWS = 12


def show(report: Report, *, json: bool) -> int:
    """Print `report`, and return the exit code."""
    if json:
        sys.stdout.writelines(report.as_json())
        print()
    elif report.robots:
        print('\n'.join(_summary(report)))
    sys.stdout.flush()
    if report.reason:
        print(f'{report.status}: {report.reason}', file=sys.stderr)
    return 0 if report.status == 'certified' else 1


class ProgressLine:
    """One line that is rewritten on a terminal, and elsewhere a new line now and then."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._shown, self._next = '', 0.0

    def is_due(self) -> bool:
        """Whether `update` would print a changed line now."""
        return time.monotonic() >= self._next

    def update(self, line: str) -> None:
        """Show `line`, unless it is there already."""
        if line == self._shown:
            return
        self._shown, self._next = line, time.monotonic() + (0.1 if self._terminal else 1.0)
        if self._terminal:
            # The cursor goes back to the margin, so that a node's log line overwrites this one.
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f'\x1b[K{line}', end='\r', file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Leave the terminal clean."""
        if self._terminal:
            self.update('')


@contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """DDS writes its complaints to stdout, where they would spoil the JSON."""
    sys.stdout.flush()
    real = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(real, 1)
        os.close(real)


def _summary(report: Report) -> Iterator[str]:
    count, bound = len(report.robots), max(each['error_bound'] for each in report.robots.values())
    who = next(iter(report.robots)) if count == 1 else f'{count:,} robots'
    seconds = '' if report.consensus_seconds is None else f' ({report.consensus_seconds:.2g} s)'
    yield (
        f'{report.status}: {report.task}, {who} stopped in round {report.rounds}{seconds}, '
        + (f'error at most {bound:.3g}' if bound else 'exact')
    )
    if report.lost:
        yield f'lost: {listed(report.lost, _MOST_ROWS)}'
    shown = list(report.robots.items())[:_MOST_ROWS]
    width = max(len(name) for name, _ in shown)
    # Enough digits to show all that the bound vouches for.
    digits = int(np.clip(1 - np.floor(np.log10(bound)), 0, 300)) if bound else 9
    for name, entry in shown:
        drove = f'  now at {_numbers(entry["position"], 3)}' if 'position' in entry else ''
        yield f'  {name:<{width}}  {_numbers(entry["value"], digits)}{drove}'
    if count > len(shown):
        yield f'  and {count - len(shown):,} more; --json lists all'
    if report.extra.get('min_separation') is not None:
        yield f'closest approach: {report.extra["min_separation"]:.3f} m, centre to centre'


def _numbers(value: Any, digits: int) -> str:
    array = np.asarray(value, dtype=float)
    if array.ndim == 0:
        return f'{round(float(array), digits) + 0.0:.15g}'
    parts = [_numbers(each, digits) for each in array[:6]]
    return f'[{", ".join(parts)}{f", ... {len(array):,} in all" * (len(array) > 6)}]'
