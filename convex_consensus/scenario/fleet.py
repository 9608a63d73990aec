"""The robots of a scenario and their data, as listed under `robots`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from convex_consensus.core.arrays import Array, as_numbers
from convex_consensus.core.errors import InputError, Key
from convex_consensus.tasks.checks import MAX_NUMBERS

Settings = dict[str, Any]


@dataclass(frozen=True)
class Fleet:
    """The robots in order, with what each brings to the task."""

    names: Sequence[str]
    data: Any  # one entry a robot, as `pose` takes it
    positions: Array | None = None  # for motion tasks and disk graphs
    settings: dict[str, Settings] = field(default_factory=dict)  # with the defaults merged in

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each robot's place in the order."""
        return {name: number for number, name in enumerate(self.names)}


def listed_fleet(
    robots: dict[str, Settings], defaults: Settings, needs: Sequence[str], folder: Path
) -> Fleet:
    """The fleet of `robots`, each of which must give the keys in `needs`."""
    if not robots:
        raise InputError("there are no robots. List them, or use 'generate'.", ('robots',))
    settings = {name: defaults | own for name, own in robots.items()}
    columns = {key: _column(settings, key, folder) for key in needs}
    positions = _positions(settings) if columns.pop('position', None) else None
    if len(columns) > 1:
        data: Any = list(zip(*columns.values()))
    else:
        data = next(iter(columns.values()), positions)
    return Fleet(list(settings), data, positions, settings)


def _column(robots: dict[str, Settings], key: str, folder: Path) -> list[Any]:
    """Every robot's entry for `key`, with .npy files read."""
    column, room = [], MAX_NUMBERS
    for name, settings in robots.items():
        if key not in settings:
            raise InputError(
                f"{key!r} is missing. Give it here or under 'defaults'.", ('robots', name)
            )
        entry = settings[key]
        if isinstance(entry, str):
            entry = _read_npy(folder / entry, room, ('robots', name, key))
            room -= entry.size
        column.append(entry)
    return column


def _positions(robots: dict[str, Settings]) -> Array:
    first = next(iter(robots))
    dimension = len(robots[first]['position'])
    for name, settings in robots.items():
        key = ('robots', name, 'position')
        if len(as_numbers(settings['position'], 'the position', key)) != dimension:
            raise InputError(
                f'{name!r} has {len(settings["position"])} coordinates, and {first!r} has '
                f'{dimension}. Give every robot the same number.',
                key,
            )
    return np.array([settings['position'] for settings in robots.values()])


def _read_npy(path: Path, room: int, key: Key) -> Array:
    """Mapping the file checks its shape before memory is spent, and never unpickles."""
    try:
        mapped = np.lib.format.open_memmap(path, mode='r')
    except OSError as error:
        raise InputError(
            f'{path} cannot be read: {error.strerror}. Check the path.', key
        ) from None
    except Exception:  # numpy's header parser lets errors of many types through
        mapped = None
    if mapped is None or mapped.dtype.kind not in 'biuf':
        raise InputError(
            f'{path} is not a whole .npy file of real numbers. Write it with numpy.save.', key
        )
    if mapped.size > room:
        raise InputError(f'{path} takes the fleet past {MAX_NUMBERS:,} numbers. Use fewer.', key)
    return as_numbers(np.array(mapped), str(path), key)
