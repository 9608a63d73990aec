"""From the audits of a fleet's epochs to the one report that a bag gets."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from convex_consensus.analysis.audit import Audit
from convex_consensus.analysis.contents import Fleet
from convex_consensus.core.records import STOPPED
from convex_consensus.scenario.report import Report


def report_of(audit: Audit, fleet: Fleet, damage: Sequence[str] = ()) -> Report:
    """A mismatch outweighs the run's own failure, and that outweighs what the bag lacks."""
    epoch, managers = audit.epoch, audit.epoch.managers_report
    task, tolerance = epoch.first.scenario_task or epoch.settings.task, epoch.settings.tolerance
    report = Report('certified', task, finite(tolerance) or None, lost=list(epoch.first.lost))
    if managers.get('status') == 'failed':
        report.fail(str(managers.get('reason')))
    report.add_results({n: each for n, each in epoch.results.items() if each.is_sound})
    if epoch.regrouped and len(epoch.results) < len(epoch.starts):
        report.fail('the fleet regrouped before every robot had an answer.')
    if isinstance(managers.get('lost'), list):
        report.lost = [str(name) for name in managers['lost']]
    if audit.mismatch:
        report.status, report.reason = 'mismatch', str(audit.mismatch)
        report.extra['mismatch'] = {
            'robot': audit.mismatch.robot or None,
            'round': audit.mismatch.round,
        }
    elif not report.reason and (damage or audit.missing):
        report.status, report.reason = 'incomplete', _lacking(fleet, damage, audit.missing)
    return report


def report_without_epochs(fleet: Fleet, damage: Sequence[str]) -> Report:
    """For a run that failed before any robot started, or a bag that lacks the start."""
    managers = fleet.reports[-1][1] if fleet.reports else {}
    report = Report('failed', str(managers.get('task', '')), finite(managers.get('tolerance')))
    if managers.get('status') == 'failed':
        report.fail(str(managers.get('reason')))
    else:
        report.status, report.reason = (
            'incomplete',
            _lacking(fleet, damage, ['every start record']),
        )
    return report


def replaces(new: Report, old: Report, *, serve: bool) -> bool:
    """Whether a later epoch says more about a bag. A server's last is often cut off."""
    if 'mismatch' in (old.status, new.status):
        return old.status != 'mismatch'
    cut_off = new.status == 'incomplete' or new.reason.endswith(STOPPED)
    return not (serve and cut_off and old.status == 'certified')


def finite(value: Any) -> float | None:
    """`value` if it is a number that JSON can hold."""
    return value if isinstance(value, float) and math.isfinite(value) else None


def _lacking(fleet: Fleet, damage: Iterable[str], missing: Sequence[str]) -> str:
    lacks = [f'the bag lacks {", and ".join(missing)}'] if missing else []
    unreadable = [f'{topic!r} holds {what}' for topic, what in fleet.unreadable.items()]
    return '; '.join([*damage, *lacks, *unreadable[:3]]) + '.'
