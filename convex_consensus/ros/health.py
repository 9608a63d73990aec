"""What a robot says about its rounds, on `diagnostics` and in the log."""

import math
from typing import Any

from convex_consensus.core.errors import listed
from convex_consensus.core.inbox import RESTARTED
from convex_consensus.core.member import Member
from convex_consensus.ros.status import Status

# Seconds without progress before waiting is worth a warning.
_SLOW = 3.0


class Health:
    """Logs each kind of trouble once, however long it lasts."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._logged: set[tuple[str, str]] = set()
        self._waited_for: list[str] = []
        self._refused = 0

    def describe(self, status: Status, member: Member, now: float) -> None:
        """Fill in `status`."""
        radius = float(member.robot.rounds.rule.radii[0]) if member.robot else math.nan
        waiting, refused = member.waiting_for(), member.refused.total()
        status.facts |= {
            'incarnation': str(member.incarnation),
            'fingerprint': str(member.task.settings.fingerprint),
            'run': member.task.settings.run,
            'epoch': str(member.epoch),
            'round': str(member.round),
            'radius': f'{radius:.3g}',
            'resends': str(member.resends),
            'waiting_for': ' '.join(waiting),
            'silent': ' '.join(member.silent(now - member.timeout / 2)),
            'refused': str(refused),
            'restarted': ' '.join(name for name, what in member.refused if what == RESTARTED),
        }
        for (sender, what), count in member.refused.items():
            status.facts[f'{sender} sent {what}'] = str(count)
            if (sender, what) not in self._logged:
                self._logged.add((sender, what))
                self._logger.warning(f'{sender!r} sent {what}; not used')
        slow = bool(waiting) and now - member.progress_at > _SLOW
        status.warning, self._refused = slow or refused > self._refused, refused
        if slow:
            status.message = member.stall(now) or f'waiting for {listed(waiting)}'
        # Most robots wait for one that is only waiting too, which is not worth a line each.
        absent = member.silent(now - _SLOW) if slow else []
        if absent and absent != self._waited_for:
            self._logger.warning(f'waiting for {listed(absent)} in round {member.round}')
        self._waited_for = absent
