"""What a robot publishes besides frames: an array, with its facts as JSON in the first label."""

import json
import math
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, TypeVar

import numpy as np

from convex_consensus.consensus.arrays import Array
from convex_consensus.consensus.settings import Placement, Settings
from convex_consensus.errors import FrameError
from convex_consensus.transport import cdr
from convex_consensus.transport.frames import VERSION

# The reason of a robot that was shut down. The others may go on without it.
STOPPED = 'stopped before it had an answer.'
# What a reason says of an in-neighbour that is not at fault.
ITSELF_WAITING = 'is itself waiting'
# How the reason begins when an input could not be used. Such an input takes no number.
REFUSED = 'refused the input: '

_OPTIONAL = float | None
_Record = TypeVar('_Record', bound='Record')


@dataclass(frozen=True)
class Record:
    """`array` travels as the message's data, and the other fields in its label."""

    array: Array
    epoch: int

    def encode(self) -> bytes:
        """The serialized message."""
        facts = {'version': VERSION, **vars(self)}
        del facts['array']
        return cdr.pack_labelled(self.array, _ENCODER.encode(facts))

    @classmethod
    def decode(cls: type[_Record], message: bytes) -> _Record:
        """Raises FrameError for anything but a record of this kind and version."""
        array, label = cdr.unpack_labelled(message)
        try:
            facts = json.loads(label)
            version = facts['version']
            if version == VERSION:
                return from_plain(cls, {**facts, 'array': array})
        except (KeyError, OverflowError, RecursionError, TypeError, ValueError):
            raise FrameError('a malformed record') from None
        raise FrameError(f'a record in format version {version}, where {VERSION} is known')


@dataclass(frozen=True)
class StartRecord(Record):
    """All that is needed to run a robot's epoch again. `array` is its own data.

    `scenario_task` is the scenario's word for the task, such as `rendezvous` for an average.
    `view` is the digest of the view, and `incarnations` are its members' lives, by slot. With a
    `rate`, each frame ends in one more number, the age of the oldest input.
    """

    incarnation: int
    settings: Settings
    placement: Placement
    lost: tuple[str, ...] = ()
    scenario_task: str = ''
    serve: bool = False
    round_period: float = 0.0
    view: int = 0
    incarnations: tuple[int, ...] = ()
    rate: float = 0.0

    @property
    def fingerprint(self) -> int:
        """The fingerprint in the frames and results of this epoch."""
        return self.settings.in_view(self.view)


@dataclass(frozen=True)
class ResultRecord(Record):
    """How an epoch ended. `array` is the answer, and is empty if there is a `reason`.

    `seconds` runs from the robot's first completed round to its stop. `request` repeats the label
    of the input that is answered. Under `serve.rate`, no input was older than `age` seconds when
    the robot's own steady `clock` showed that time.
    """

    incarnation: int
    fingerprint: int
    status: str
    stop_round: int
    error_bound: float | None = None
    reason: str = ''
    lost: tuple[str, ...] = ()
    seconds: float = 0.0
    request: str = ''
    settings_fingerprint: int = 0
    age: float | None = None
    clock: float | None = None

    @property
    def certified(self) -> bool:
        """Whether there is an answer."""
        return self.status == 'certified'

    @property
    def is_refusal(self) -> bool:
        """Whether it only says that an input could not be used, and so ends no epoch."""
        return self.reason.startswith(REFUSED)

    @property
    def is_sound(self) -> bool:
        """Whether it is either a reason or an answer with a bound, in finite numbers."""
        numbers = self.seconds, self.error_bound if self.certified else 0.0
        finite = all(each is not None and math.isfinite(each) for each in numbers)
        return (
            finite and self.certified != bool(self.reason) and bool(np.isfinite(self.array).all())
        )


@dataclass(frozen=True)
class HullRecord(Record):
    """The vertices that a robot knows in `round`, a row each."""

    round: int


def from_plain(kind: Any, given: dict[str, Any]) -> Any:
    """A dataclass from decoded JSON, with its types checked. Unknown keys are passed over."""
    values = {
        name: value if type(value := given[name]) is type_ else _convert(type_, value)
        for name, type_ in _types(kind)
        if name in given
    }
    return kind(**values)


@cache
def _types(kind: Any) -> list[tuple[str, Any]]:
    return [(field.name, field.type) for field in fields(kind)]


def _convert(kind: Any, value: Any) -> Any:
    if isinstance(value, np.ndarray) or (value is None and kind == _OPTIONAL):
        return value
    if kind in (Settings, Placement):
        return from_plain(kind, value)
    if getattr(kind, '__origin__', None) is tuple and isinstance(value, list):
        return tuple(_convert(kind.__args__[0], each) for each in value)
    if kind in (float, _OPTIONAL):
        return float(value)
    if kind not in (int, str, bool) or not isinstance(value, kind):
        raise TypeError(f'{value!r} is not of type {kind}')
    return value


def _plain(value: Any) -> dict[str, Any]:
    """JSON has no infinity, so that norm is written as text."""
    return {
        name: 'inf' if each == math.inf else each
        for name, each in vars(value).items()
        if name != 'fingerprint'
    }


_ENCODER = json.JSONEncoder(default=_plain, allow_nan=False, check_circular=False)
