"""Changes to single messages of a bag, each model-labelled with what it must do to the verdict.

The labels follow from what the topics mean, and use nothing of the audit.
"""

import json
from collections import Counter
from dataclasses import replace

import numpy as np

from convex_consensus.transport import cdr, frames
from convex_consensus.transport.records import HullRecord, ResultRecord, StartRecord
from support import bags

# The bag must not be certified; it must keep its verdict; or it may do either.
CAUGHT, HARMLESS, EITHER = 'caught', 'harmless', 'either'
POSITIONS = {'pose': 'geometry_msgs/msg/PoseStamped', 'goal': 'geometry_msgs/msg/PointStamped'}


def check(messages, seeds):
    """Make one change for each seed, and hold the verdict against its label."""
    honest, labels = bags.verdict(messages), Counter()
    assert honest.status == 'certified', honest.reason
    answers = [told(bags.verdict(messages, epoch=n))[-1] for n in bags.epochs_in(messages)]
    for seed in seeds:
        changed, what, label = mutate(messages, np.random.default_rng(seed))
        summary, note = bags.verdict(changed), f'seed {seed}: {what}'
        labels[label] += 1
        if label == CAUGHT:
            assert summary.status != 'certified', note
            is_named = 'unaccounted' in summary.extra or 'lacks the result' in summary.reason
            assert is_named or summary.status == 'failed', f'{note} names no message'
        elif label == HARMLESS:
            assert told(summary) == told(honest), f'{note}: {summary.reason}'
        elif summary.status == 'certified':
            assert told(summary)[-1] in answers, note
    assert min(labels[CAUGHT], labels[HARMLESS]) > len(seeds) / 10


def told(summary):
    """What a verdict says, but for its counts of frames."""
    values = {name: each['value'].tolist() for name, each in summary.robots.items()}
    return summary.status, summary.rounds, summary.lost, summary.extra.get('epochs'), values


def kind_of(message):
    return 'manager' if 'manager' in message.topic else message.topic.rpartition('/')[2]


def mutate(messages, rng):
    """A changed copy of `messages`, what was done, and its label. Every kind is as likely."""
    kind = pick(rng, sorted({kind_of(each) for each in messages}))
    at = pick(rng, [n for n, each in enumerate(messages) if kind_of(each) == kind])
    operation = pick(rng, [drop, repeat, delay, misdirect, alter, alter, alter, add_altered])
    instead, how, label = operation(messages[at], messages, rng)
    changed = sorted([*messages[:at], *instead, *messages[at + 1 :]], key=lambda each: each.time)
    return changed, f'{operation.__name__} {kind} {how}'.strip(), label


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def drop(message, messages, rng):
    kind = kind_of(message)
    if kind != 'result':
        return [], '', CAUGHT if kind == 'start' else HARMLESS
    result = ResultRecord.decode(message.data)
    if StartRecord.decode(next(m for m in messages if kind_of(m) == 'start').data).serve:
        own = [ResultRecord.decode(m.data) for m in messages if m.topic == message.topic]
        went_on = any(each.epoch > result.epoch for each in own)
        return [], '', CAUGHT if went_on and result.certified else EITHER
    return [], '', HARMLESS if any(kind_of(m) == 'manager' for m in messages) else CAUGHT


def repeat(message, messages, rng):
    """As when two bags hold it."""
    return [message, message._replace(time=message.time + 1000)], '', HARMLESS


def delay(message, messages, rng):
    """To any time in the bag. Times do decide which epoch was the last, and where robots were."""
    time = int(rng.integers(messages[0].time, messages[-1].time))
    timeless = kind_of(message) in ('state', 'hull', 'result')
    return [message._replace(time=time)], '', HARMLESS if timeless else EITHER


def misdirect(message, messages, rng):
    """To the topic of another robot, or of a stranger."""
    kind = kind_of(message)
    if kind == 'manager':
        return drop(message, messages, rng)
    others = {m.topic for m in messages if kind_of(m) == kind} - {message.topic}
    parts = message.topic.split('/')
    stranger = '/'.join([*parts[:-3], 'stranger', *parts[-2:]])
    topic = pick(rng, [stranger, *sorted(others)])
    # Robots can hold the same hull and goal, and a pose is only checked for contact.
    is_told_apart = topic == stranger or kind in ('start', 'result', 'state')
    label = CAUGHT if is_told_apart and not is_nack(message) else EITHER
    return [message._replace(topic=topic)], '', label


def alter(message, messages, rng):
    if rng.random() < 0.1:
        return [message._replace(data=message.data[: len(message.data) // 2])], 'cut', CAUGHT
    data, how, label = ALTERATIONS[kind_of(message)](message, rng)
    return [message._replace(data=data)], how, label


def add_altered(message, messages, rng):
    """An altered copy, before or after the true message."""
    (other,), how, label = alter(message, messages, rng)
    other = other._replace(time=other.time + pick(rng, [-1, 1]))
    # It may look like a robot that started and was lost at once, or an earlier manager's failure.
    plausible = (kind_of(message), how) in {
        *(('start', each) for each in ('epoch', 'settings', 'incarnation', 'view')),
        ('manager', 'failed'),
    }
    return [message, other], how, EITHER if plausible else label


def is_nack(message):
    packets = frames.decode(cdr.unpack(message.data)) if kind_of(message) == 'state' else ()
    return any(not each.length and len(each.numbers) for each in packets)


def nudged(array, rng):
    array = array.copy()
    array.flat[rng.integers(array.size)] += pick(rng, [1e-3, -1.5, 1e6, np.nan])
    return array


def alter_packet(message, rng):
    packets = list(frames.decode(cdr.unpack(message.data)))
    at = rng.integers(len(packets))
    packet = packets[at]
    is_frame, is_fin = packet.length > 0, not len(packet.numbers)
    changes = {
        'fingerprint': {'fingerprint': packet.fingerprint + 1},
        'replayed': {'fingerprint': 0},
        'epoch': {'epoch': packet.epoch + 500},
        'round': {'round': packet.round + 1000},
    }
    if is_frame or is_fin:  # any robot may pass on a NACK
        changes['incarnation'] = {'incarnation': packet.incarnation + 1}
    if is_frame:
        # A point of a hull may be moved within it, but the first number is never one.
        numbers = np.concatenate([nudged(packet.numbers[:1], rng), packet.numbers[1:]])
        changes |= {'number': {'numbers': numbers}, 'garbage': {'numbers': 0 * numbers + 77}}
    elif not is_fin:
        changes['link'] = {'numbers': packet.numbers + 1}
    how = pick(rng, list(changes))
    packets[at] = packet._replace(**changes[how])
    what = 'frame' if is_frame else 'FIN' if is_fin else 'NACK'
    return cdr.pack(frames.encode(packets)), f'{what} {how}', CAUGHT


def alter_record(record, changes, rng):
    how = pick(rng, list(changes))
    return replace(record, **changes[how]).encode(), how, CAUGHT


def alter_start(message, rng):
    start = StartRecord.decode(message.data)
    settings, placement = start.settings, start.placement
    changes = {
        'data': {'array': start.array + 5},
        'epoch': {'epoch': start.epoch + 500},
        'incarnation': {'incarnation': start.incarnation + 1},
        'settings': {'settings': replace(settings, tolerance=2 * settings.tolerance + 1)},
        'name': {'placement': replace(placement, name='stranger')},
        'out-degree': {'placement': replace(placement, out_degree=placement.out_degree + 1)},
        'links': {'placement': replace(placement, in_neighbours=('stranger',))},
        'lost': {'lost': (*start.lost, 'stranger')},
        'task': {'scenario_task': 'other'},
    }
    if start.view:
        changes |= {
            'view': {'view': start.view + 1},
            'lives': {'incarnations': (*start.incarnations[1:], start.incarnations[0])},
            'rate': {'rate': 5.0 * (not start.rate)},
        }
    return alter_record(start, changes, rng)


def alter_result(message, rng):
    result = ResultRecord.decode(message.data)
    changes = {
        'misspelt': {'status': 'certfied'},
        'status': {'status': 'failed' if result.certified else 'certified'},
        'round': {'stop_round': result.stop_round + 1000},
    }
    if result.certified:
        changes |= {
            'value': {'array': result.array + pick(rng, [1e-3, 50, np.nan])},
            'bound': {'error_bound': result.error_bound / 2 + 1e-9},
            'reason': {'reason': 'none.'},
            'lost': {'lost': (*result.lost, 'stranger')},
            'epoch': {'epoch': result.epoch + 1},
            'incarnation': {'incarnation': result.incarnation + 1},
            'fingerprint': {'fingerprint': result.fingerprint + 1},
        }
    return alter_record(result, changes, rng)


def alter_hull(message, rng):
    hull = HullRecord.decode(message.data)
    changes = {
        'points': {'array': hull.array + pick(rng, [1e-3, 50, np.nan])},
        'epoch': {'epoch': hull.epoch + 500},
        'round': {'round': hull.round + 1000},
    }
    return alter_record(hull, changes, rng)


def alter_position(message, rng):
    kind = POSITIONS[kind_of(message)]
    stamped = bags.TYPES.deserialize_cdr(message.data, kind)
    point = stamped.point if kind_of(message) == 'goal' else stamped.pose.position
    by = pick(rng, [1.0, np.inf])
    point.x += by
    # Nothing says where a robot was, but for its poses; and the last goal is the one that counts.
    label = CAUGHT if by == np.inf else EITHER
    return bytes(bags.TYPES.serialize_cdr(stamped, kind)), f'by {by}', label


def alter_manager(message, rng):
    said = json.loads(bags.TYPES.deserialize_cdr(message.data, 'std_msgs/msg/String').data)
    changes = {
        'misspelt': {'status': 'certfied'},
        'status': {'status': 'failed' if said['status'] == 'certified' else 'certified'},
    }
    if said['status'] == 'certified':
        robots = said['robots']
        name = pick(rng, list(robots))
        entry = robots[name]
        wrong = {
            'value': (np.array(entry['value']) + pick(rng, [1e-9, 99])).tolist(),
            'error_bound': entry['error_bound'] / 2 + 1e-9,
            'stop_round': entry['stop_round'] + 1,
            **({'goal': [9.0, 9.0]} if 'goal' in entry else {}),
        }
        changes |= {key: {'robots': robots | {name: entry | {key: wrong[key]}}} for key in wrong}
        changes |= {
            'failed': {'status': 'failed', 'reason': 'stuck.'},
            'fewer': {'robots': {key: robots[key] for key in robots if key != name}},
            'more': {'robots': robots | {'stranger': entry}},
            'lost': {'lost': [*said['lost'], 'stranger']},
            'rounds': {'rounds': said['rounds'] - 1},
            'task': {'task': 'other'},
            'tolerance': {'tolerance': 1e-12},
            'seconds': {'consensus_seconds': 1e-6},
        }
    how = pick(rng, list(changes))
    return bags.text('', 0, json.dumps(said | changes[how])).data, how, CAUGHT


ALTERATIONS = {
    'state': alter_packet,
    'start': alter_start,
    'result': alter_result,
    'hull': alter_hull,
    'pose': alter_position,
    'goal': alter_position,
    'manager': alter_manager,
}
