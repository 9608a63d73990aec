"""The frame format: float64s, in a header and a body. docs/ros.md has the layout.

A *message* holds one or more *packets*. A packet is a header and a frame's body or a piece of it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from convex_consensus.core.arrays import Array
from convex_consensus.core.state import State, ratio

VERSION = 1
HEADER = 8
# Bodies are cut at multiples of this; one piece and its header fit a 1500-byte link.
PIECE = 152
# The most pieces in a packet, so that it still fits one UDP datagram.
MOST_PIECES = 52
# A frame is never cut into more messages than this.
MOST_MESSAGES = 2048
NO_BODY = np.empty(0)

_LARGEST_NUMBER = 1e250
# The top byte of a float64 holds its sign and most of its exponent, and so tells its kind.
# Tiny is from zero to 1e-149. Huge is past 2e77, of either sign, or not a number.
_TINY, _POSITIVE, _NEGATIVE, _HUGE = range(4)
_KINDS = bytes([_TINY] * 33 + [_POSITIVE] * 47 + [_HUGE] * 48 + [_NEGATIVE] * 80 + [_HUGE] * 48)


class FrameError(ValueError):
    """A frame that must not be used. The message completes "the neighbour sent ..."."""


class Packet(NamedTuple):
    """`numbers` is the part of a body of `length` numbers that begins at `offset`.

    A packet of length zero is no frame. With numbers it is a *want*; see `wants`. Without, it is a
    *farewell*: its sender has stopped, and `round` counts the hops upstream that have stopped too.
    A `fingerprint` of zero marks a replay, which no live robot takes.
    """

    fingerprint: int
    incarnation: int
    epoch: int
    round: int
    length: int
    offset: int
    numbers: Array


def encode(packets: Iterable[Packet]) -> Array:
    """The message that holds these packets."""
    parts: list[Array | tuple[int, ...]] = []
    for packet in packets:
        parts += (VERSION, *packet[:-1], len(packet.numbers)), packet.numbers
    return np.concatenate(parts, dtype=np.float64)


def decode(message: Array) -> Iterator[Packet]:
    """The packets in a message. Raises FrameError on reaching anything else."""
    if not len(message) or len(message) > HEADER + MOST_PIECES * PIECE:
        raise FrameError('an oversized message' if len(message) else 'an empty message')
    at = 0
    while at < len(message):
        header = message[at : at + HEADER].tolist()
        if header[0] != VERSION:
            raise FrameError('another frame version')
        whole = all(map(float.is_integer, header))
        if not whole or len(header) < HEADER or min(header) < 0 or max(header) >= 2**53:
            raise FrameError('a malformed header')
        _, fingerprint, incarnation, epoch, round_, length, offset, count = map(int, header)
        at += HEADER + count
        end = offset + count
        misplaced = end > length or offset % PIECE or (end < length and count % PIECE)
        if at > len(message) or (misplaced if length else offset):
            raise FrameError('a malformed header')
        numbers = message[at - count : at]
        yield Packet(fingerprint, incarnation, epoch, round_, length, offset, numbers)


def fewest_pieces(length: int) -> int:
    """The smallest messages for a body of this length, in pieces each."""
    return min(1 + length // (PIECE * MOST_MESSAGES), MOST_PIECES)


def messages(packets: Iterable[Packet], pieces: int = MOST_PIECES) -> Iterator[Array]:
    """Packets as messages of at most `pieces` pieces: large ones cut, small ones bundled."""
    size = pieces * PIECE
    bundle: list[Packet] = []
    used = 0
    for packet in packets:
        for at in range(0, max(len(packet.numbers), 1), size):
            numbers = packet.numbers[at : at + size]
            if bundle and used + len(numbers) > size:
                yield encode(bundle)
                bundle, used = [], 0
            bundle.append(Packet(*packet[:-2], packet.offset + at, numbers))
            used += HEADER + len(numbers)
    if bundle:
        yield encode(bundle)


class Pieces:
    """Puts one body together from packets that come in any order, any number of times."""

    def __init__(self, length: int) -> None:
        self.body = np.empty(length)
        self.missing = np.ones(-(-length // PIECE), dtype=bool)

    def add(self, packet: Packet) -> bool:
        """Take a packet of this body. Returns whether it held anything new."""
        end = packet.offset + len(packet.numbers)
        missing = self.missing[packet.offset // PIECE : -(-end // PIECE)]
        if not missing.any():
            return False
        self.body[packet.offset : end] = packet.numbers
        missing[:] = False
        return True

    @property
    def complete(self) -> bool:
        """Whether every piece has come."""
        return not self.missing.any()


@dataclass(frozen=True)
class Layout:
    """A body: numerator, denominator, the rule's marks, the survey, then any points."""

    # The most numbers that a hull may take in a frame.
    HULL_NUMBERS: ClassVar[int] = 2**20

    width: int
    marks: int
    survey: int
    point_width: int
    most_points: int
    signed_marks: bool

    @cached_property
    def fixed(self) -> int:
        """The length of a body without points."""
        return self.width + 1 + self.marks + self.survey

    def pack(self, state: State) -> Array:
        """The body that holds one robot's state."""
        body = np.concatenate((state.shares, state.marks, state.survey), axis=1)[0]
        return np.append(body, state.points[0]) if self.most_points else body

    def unpack(self, bodies: list[Array]) -> State:
        """The state that these bodies hold, a row each."""
        points = [body[self.fixed :].reshape(-1, self.point_width) for body in bodies]
        return self.view(np.array([body[: self.fixed] for body in bodies]), points)

    def view(self, table: Array, points: list[Array]) -> State:
        """The state whose parts lie in `table`, which holds bodies without their points."""
        marks = self.width + 1
        shares, survey = table[:, :marks], marks + self.marks
        return State(shares, ratio(shares), table[:, marks:survey], table[:, survey:], points)

    def check_length(self, length: int) -> None:
        """Refuse a length that no body has, before any memory is set aside for it."""
        points, rest = divmod(length - self.fixed, self.point_width)
        if rest or not 0 <= points <= self.most_points:
            raise FrameError('a frame of the wrong size')

    def check(self, body: Array) -> None:
        """Refuse numbers that no robot can have sent."""
        size = max(body.max(), -body.min())
        if not size < _LARGEST_NUMBER:
            raise FrameError('numbers that are not finite')
        overflows = size >= _LARGEST_NUMBER * min(body.item(self.width), 1.0)  # in the ratio
        if overflows or body[self._first_unsigned : self.fixed].min() < 0:
            raise FrameError('numbers that are out of range')

    def is_ordinary(self, top_bytes: bytes) -> bool:
        """Whether the top byte of each number is enough to show that a body passes `check`."""
        kinds = top_bytes.translate(_KINDS)
        return (
            _HUGE not in kinds
            and kinds[self.width] == _POSITIVE
            and _NEGATIVE not in kinds[self._first_unsigned : self.fixed]
        )

    @cached_property
    def _first_unsigned(self) -> int:
        return self.width + 1 + self.marks * self.signed_marks
