"""Any bytes as packets, for what must cross a lossy link however large it is.

DDS sends a large reliable message as datagrams that one lost packet destroys whole, and repairs
them every few seconds. Pieces that are simply repeated add up much sooner.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from convex_consensus.core import wire
from convex_consensus.core.arrays import Array
from convex_consensus.core.frames import (
    FrameError,
    Packet,
    Pieces,
    decode,
    fewest_pieces,
    messages,
)


def parcel(content: bytes) -> Iterator[Array]:
    """The messages that carry `content`, padded with zeros. Its checksum stands for the round."""
    numbers = np.frombuffer(content + bytes(-len(content) % 8))
    packet = Packet(0, 0, 0, zlib.crc32(numbers.data), len(numbers), 0, numbers)
    return messages([packet], fewest_pieces(len(numbers)))


class Unwrapper:
    """Puts one sender's latest parcel together, if it has at most `most` numbers."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._identity, self._pieces = (0, 0), Pieces(0)

    def add(self, message: bytes) -> bytes | None:
        """The content, if this message completes it. Raises FrameError."""
        for packet in decode(wire.unpack(message)):
            if packet.length > self._most:
                raise FrameError('an oversized message')
            if (packet.round, packet.length) != self._identity:
                self._identity, self._pieces = (packet.round, packet.length), Pieces(packet.length)
            if self._pieces.add(packet) and self._pieces.complete:
                content, self._identity, self._pieces = self._pieces.body, (0, 0), Pieces(0)
                return content.tobytes()
        return None
