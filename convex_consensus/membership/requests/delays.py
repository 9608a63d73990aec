"""How long a message has waited before it is read, with no clock in common with its sender."""

import math

from convex_consensus.transport.records import ResultRecord

# Seconds by which a process may oversleep before it counts as having been frozen.
_LATE = 0.05
# How much quicker one machine's clock may run than another's.
_DRIFT = 1e-4


class Stopwatch:
    """Notices when a process was frozen. What it reads on waking may have waited all that time."""

    def __init__(self, now: float) -> None:
        self._asleep_from = self._due = now
        self._frozen_from, self._thawed_at = 0.0, -math.inf

    def sleep(self, now: float, due: float) -> None:
        """The process has done its work, and means to wake at `due`."""
        self.earliest_arrival(now)
        self._asleep_from, self._due = now, max(due, now)

    def earliest_arrival(self, now: float) -> float:
        """When a message that is read now can have come, at the earliest."""
        if now - self._due > _LATE:
            self._frozen_from, self._thawed_at = self._asleep_from, now
            self._asleep_from = self._due = now
        return self._frozen_from if now - self._thawed_at < _LATE else now


class Delay:
    """How much longer than the quickest a sender's messages take, going by their stamps."""

    def __init__(self) -> None:
        self._least, self._read_at, self._newest = math.inf, 0.0, -math.inf

    def of(self, stamp: float, now: float) -> float:
        """The delay of the next message, which is read `now`."""
        if stamp < self._newest:  # another sender, or a clock that was set back
            self._least = math.inf
        self._least = min(now - stamp, self._least + _DRIFT * abs(now - self._read_at))
        self._read_at, self._newest = now, stamp
        return now - stamp - self._least


class Transit:
    """How long a client's answers took to be read, beyond the quickest, with no common clock.

    They may wait for a lost packet, for a slow callback, or for a process that is frozen.
    """

    def __init__(self) -> None:
        self._incarnations: set[int] = set()
        # The least difference between the two clocks, and when that was last brought up to date.
        self._least, self._read_at = math.inf, 0.0
        # The robot's clock in the newest answer.
        self.newest = -math.inf
        self._asleep_from = self._due = math.inf
        # When a freeze began, and until when the answers that waited for it may still be coming.
        self._frozen_from = self._wary_until = -math.inf
        # If the first answer was such a one: the lowest that the difference can be, and the
        # robot's clock from which on its answers were sent after that.
        self._lowest = self._sure_from = -math.inf

    def sleep(self, now: float, due: float) -> None:
        """The client begins to wait for answers, and means to wake by `due`."""
        self._wake(now)
        self._asleep_from, self._due = now, due

    def age(self, result: ResultRecord, now: float, sent_after: float = -math.inf) -> float | None:
        """The age of the oldest input of `result`, which is read `now`.

        A time that it is known to be `sent_after` corrects for a clock that has jumped.
        """
        if result.age is None or result.clock is None:
            return result.age
        if result.incarnation not in self._incarnations and result.clock < self.newest:
            self._least, self.newest = math.inf, -math.inf  # its machine has started again
        self._incarnations.add(result.incarnation)
        difference = now - result.clock
        if self._least == math.inf:  # there is no quicker answer to compare this one with
            self._wake(now)
            came_at = self._frozen_from if now < self._wary_until else now
            self._lowest, self._sure_from = came_at - result.clock, result.clock + (now - came_at)
        self._lowest = max(self._lowest, sent_after - result.clock)
        least = max(self._least + _DRIFT * (now - self._read_at), sent_after - result.clock)
        self._least = min(difference, least)
        self._read_at, self.newest = now, max(self.newest, result.clock)
        offset = self._least if self.newest >= self._sure_from else min(self._least, self._lowest)
        return result.age + (difference - offset)

    def _wake(self, now: float) -> None:
        if (late := now - self._due) > _LATE and now + late > self._wary_until:
            self._frozen_from, self._wary_until = self._asleep_from, now + late
        self._due = math.inf
