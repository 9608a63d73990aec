"""From the audits of a fleet's epochs to the one summary that a bag gets."""

import math
from collections.abc import Sequence
from typing import Any

from convex_consensus.audit.checks import MESSAGES
from convex_consensus.audit.checks.leftovers import Leftovers
from convex_consensus.audit.contents import FleetRecording, flaw_of
from convex_consensus.audit.epochs import Epoch
from convex_consensus.audit.ledger import Unaccounted
from convex_consensus.audit.runner import Audit
from convex_consensus.audit.tracks import drive_failure, drive_lacks
from convex_consensus.summary import Summary
from convex_consensus.transport.records import STOPPED, ResultRecord

# How many messages are named in the reason, and how many in the JSON.
_MOST_TOLD, _MOST_LISTED = 2, 20


def summary_of(audit: Audit, damage: Sequence[str] = ()) -> Summary:
    """Of one epoch. A mismatch outweighs the run's own failure, and that what the bag lacks."""
    epoch, managers = audit.epoch, audit.epoch.managers_summary
    task, tolerance = epoch.first.scenario_task or epoch.settings.task, epoch.settings.tolerance
    summary = Summary('certified', task, finite(tolerance) or None, lost=list(epoch.first.lost))
    if managers.get('status') == 'failed':
        summary.fail(str(managers.get('reason')))
    results = {name: audit.results[name] for name in epoch.members if name in audit.results}
    summary.add_results({name: each for name, each in results.items() if not flaw_of(each)})
    if epoch.regrouped and len(results) < len(epoch.members):
        summary.fail('the fleet regrouped before every robot had an answer.')
    if isinstance(managers.get('lost'), list):
        summary.lost = [str(name) for name in managers['lost']]
    if audit.mismatch:
        summary.status, summary.reason = 'mismatch', str(audit.mismatch)
        summary.extra['mismatch'] = {
            'robot': audit.mismatch.robot or None,
            'round': audit.mismatch.round,
        }
    elif not summary.reason and (damage or audit.missing):
        _add_lack(summary, [*damage, *_lacks(audit.missing)])
    elif not summary.reason and (failure := drive_failure(epoch, audit.fleet)):
        summary.fail(failure)
    elif not summary.reason and (lacks := drive_lacks(epoch, audit.fleet)):
        _add_lack(summary, _lacks(lacks))
    return summary


def replaces(new: tuple[Audit, Summary], old: tuple[Audit, Summary]) -> bool:
    """Whether a later epoch says more about a bag than the one chosen so far."""
    (later, summary), (earlier, chosen) = new, old
    if 'mismatch' in (chosen.status, summary.status):
        return chosen.status != 'mismatch'
    if later.epoch.serve:  # its last epoch is often cut off
        cut_off = summary.status == 'incomplete' or summary.reason.endswith(STOPPED)
        return not (cut_off and chosen.status == 'certified')
    # Under `membership`, those who are left when a run has ended may begin another view.
    stragglers = _lives(later) <= _lives(earlier) and not later.epoch.manager_results
    stands = earlier.epoch.manager_results or (chosen.status == 'certified' and not later.results)
    return not (stragglers and stands)


def summary_of_bag(audit: Audit, leftovers: Leftovers, damage: Sequence[str]) -> Summary:
    """The summary of the epoch that is reported, but certified only if nothing is left over."""
    summary = summary_of(audit, damage)
    summary.extra['checks'] = outcomes = audit.outcomes | {MESSAGES.name: None}
    if mismatch := audit.mismatch:
        # The checks ended early, so what is left over means nothing.
        if mismatch.message:
            _list(summary, [Unaccounted(mismatch.message, mismatch.difference)])
        return summary
    for time, name, result in leftovers.failures:
        if _failed_since(audit.epoch, time, name, result, leftovers):
            summary.reason = summary.reason if summary.status == 'failed' else ''
            summary.fail(f'{name}: {result.reason}')
    left = [*leftovers.malformed, *leftovers.unaccounted]
    outcomes[MESSAGES.name] = not left
    _list(summary, left)
    # In a damaged file, the last message before the damage may be garbled.
    if leftovers.malformed and not damage:
        summary.status, summary.reason = 'mismatch', f'{left[0]}.'
        summary.extra['mismatch'] = {'robot': None, 'round': None}
    elif left and summary.status == 'certified':
        _add_lack(summary, [str(each) for each in left[:_MOST_TOLD]])
    return summary


def summary_without_epochs(
    fleet: FleetRecording, leftovers: Leftovers, damage: Sequence[str]
) -> Summary:
    """For a run that failed before any robot started, or a bag that lacks the start."""
    managers = fleet.summaries[-1].facts if fleet.summaries else {}
    summary = Summary('failed', str(managers.get('task', '')), finite(managers.get('tolerance')))
    if managers.get('status') == 'failed':
        summary.fail(str(managers.get('reason')))
    none_began = all(each.epoch is None for each in leftovers.unaccounted)
    for _, name, result in leftovers.failures if none_began else ():
        summary.fail(f'{name}: {result.reason}')
    if not summary.reason:
        malformed = [str(each) for each in leftovers.malformed[:_MOST_TOLD]]
        _add_lack(summary, [*damage, *_lacks(['every start record']), *malformed])
        _list(summary, [*leftovers.malformed, *leftovers.unaccounted])
    return summary


def finite(value: Any) -> float | None:
    """`value` if it is a number that JSON can hold."""
    return value if isinstance(value, float) and math.isfinite(value) else None


def _failed_since(
    epoch: Epoch, time: int, name: str, failure: ResultRecord, leftovers: Leftovers
) -> bool:
    """Whether a robot got nowhere in a later view or life. A server may also just be stopped."""
    member = epoch.members.get(name)
    later = member is not None and time > member.starts[0][0]
    if not epoch.serve:
        return later
    if failure.reason == STOPPED:
        return False
    if member and member.start.incarnation == failure.incarnation:
        return later and failure.epoch >= member.start.epoch + bool(member.answers)
    # A new life counts from 0 again. One that the epoch left out as lost may fail all it likes.
    began = min(each.starts[0][0] for each in epoch.members.values())
    return leftovers.first_seen.get((name, failure.incarnation), began) > began


def _lives(audit: Audit) -> set[tuple[str, int]]:
    return {(each.robot, each.incarnation) for each in audit.epoch.sources.values()}


def _lacks(missing: Sequence[str]) -> list[str]:
    return [f'the bag lacks {", and ".join(missing)}'] if missing else []


def _add_lack(summary: Summary, clauses: list[str]) -> None:
    summary.status, summary.reason = 'incomplete', '; '.join(clauses) + '.'


def _list(summary: Summary, left: Sequence[Unaccounted]) -> None:
    if left:
        summary.extra['unaccounted'] = [
            {**each.message._asdict(), 'reason': each.what} for each in left[:_MOST_LISTED]
        ]
