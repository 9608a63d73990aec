"""Lets messages out in bursts that a receiver's buffer can hold."""

import math
from collections.abc import Hashable, Iterator

from convex_consensus.core import wire
from convex_consensus.core.arrays import Array

# Linux gives a socket about 200 kB, and counts a small message as a few thousand bytes.
BURST_BYTES, LEAST_BYTES = 120_000, 4_000
BURST_GAP = 0.0005


class Pacer:
    """A queue of messages that are made only as they leave. `due` is when the next burst may."""

    def __init__(self) -> None:
        self._queue: dict[Hashable, Iterator[Array]] = {}
        self.due = math.inf

    def add(self, messages: Iterator[Array], key: Hashable = None) -> None:
        """Queue these behind the others, or in place of what is left under the same `key`."""
        if not self._queue:
            self.due = -math.inf
        self._queue[key] = messages

    def holds(self, key: Hashable) -> bool:
        """Whether messages are left under `key`."""
        return key in self._queue

    def cancel(self, key: Hashable) -> None:
        """Drop them."""
        self._queue.pop(key, None)

    def burst(self, now: float) -> list[bytes]:
        """The serialized messages that may leave now."""
        burst: list[bytes] = []
        size = 0
        while self._queue and self.due <= now and size < BURST_BYTES:
            key = next(iter(self._queue))
            if (message := next(self._queue[key], None)) is None:
                del self._queue[key]
            else:
                burst.append(wire.pack(message))
                size += max(len(burst[-1]), LEAST_BYTES)
        if self.due <= now:
            self.due = now + BURST_GAP if self._queue else math.inf
        return burst
