"""Who took part in each epoch of a bag, and how it ended for them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from convex_consensus.audit.epochs import Epoch
from convex_consensus.transport.records import ResultRecord

ANSWERED, NO_RESULT, FAILED, LEFT_OUT = OUTCOMES = 'in', 'no result', 'failed', 'left out'


class Attempt(NamedTuple):
    """One epoch in one view, which `began` at that second of the bag. `outcomes` are by robot."""

    began: float
    epoch: int
    outcomes: dict[str, str]


class Attendance:
    """Is shown every epoch, and then the failures of robots that never began theirs."""

    def __init__(self) -> None:
        self._attempts: dict[tuple[int, int], list[Attempt]] = {}

    @property
    def attempts(self) -> list[Attempt]:
        """In the order in which they began."""
        every = (each for runs in self._attempts.values() for each in runs)
        return sorted(every, key=lambda each: each.began)

    def add(self, epoch: Epoch, results: Mapping[str, ResultRecord]) -> None:
        """`results` may hold some that only the manager got."""
        first = epoch.first
        outcomes = dict.fromkeys([*epoch.members, *epoch.absent], NO_RESULT)
        outcomes |= {n: ANSWERED if each.certified else FAILED for n, each in results.items()}
        outcomes |= dict.fromkeys(first.lost, LEFT_OUT)
        attempt = Attempt(epoch.began, first.epoch, outcomes)
        self._attempts.setdefault((first.fingerprint, first.epoch), []).append(attempt)

    def add_unstarted(self, failures: Iterable[tuple[int, str, ResultRecord]]) -> None:
        """Each is a time in nanoseconds, a robot and its result."""
        for time, name, result in failures:
            key = result.fingerprint, result.epoch
            if key not in self._attempts:  # robots with no view share no fingerprint
                key = 0, result.epoch
            runs = self._attempts.setdefault(key, [Attempt(time / 1e9, result.epoch, {})])
            runs[-1].outcomes[name] = FAILED
