"""Weights for a whole graph: the protocol's default, Metropolis, or the user's own, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix

from convex_consensus.core.arrays import Array, as_numbers
from convex_consensus.core.errors import InputError, unknown
from convex_consensus.core.network import Network
from convex_consensus.core.protocols import PROTOCOLS, RATIO, equal_weights

_KEY = ('consensus', 'weights')


@dataclass(frozen=True)
class Weights:
    """What each robot gives its `own` state, and each of the network's `links`."""

    own: Array
    links: Array


def choose_weights(network: Network, protocol: str, given: Any) -> Weights | None:
    """The weights that receivers apply, or None where they only add."""
    if given is None:
        if protocol == RATIO or protocol not in PROTOCOLS:
            return None
        own = equal_weights(network.in_degrees)
        return Weights(own, own[network.receivers])
    if protocol not in PROTOCOLS:
        raise InputError('your own update sets its own weights. Leave `weights` out.', _KEY)
    if isinstance(given, str):
        if given.lower() != 'metropolis':
            raise unknown('weights', given, ['metropolis'], _KEY)
        return _complete(network, protocol, _metropolis(network), {})
    pairs = dict(given) if isinstance(given, Mapping) else _pairs_of_matrix(network, given)
    given_own = {name: pairs.pop((name, name)) for name in network.names if (name, name) in pairs}
    return _complete(network, protocol, _by_link(network, pairs), given_own)


def _metropolis(network: Network) -> Array:
    links = set(network.links())
    for sender, receiver in network.links():
        if (receiver, sender) not in links:
            raise InputError(
                f'Metropolis weights need two-way links. Add [{receiver}, {sender}].', _KEY
            )
    degrees = network.in_degrees
    return equal_weights(np.maximum(degrees[network.senders], degrees[network.receivers]))


def _pairs_of_matrix(network: Network, matrix: Any) -> dict[tuple[Any, Any], float]:
    entries = matrix if hasattr(matrix, 'tocoo') else as_numbers(matrix, 'weights', _KEY)
    if entries.shape != (len(network), len(network)):
        raise InputError(
            f'weights must be a {len(network)} x {len(network)} matrix, with a row for each '
            f'receiver, not of shape {entries.shape}.',
            _KEY,
        )
    sparse, names = coo_matrix(entries), network.names
    sparse.sum_duplicates()
    return {(names[j], names[i]): w for i, j, w in zip(sparse.row, sparse.col, sparse.data) if w}


def _by_link(network: Network, pairs: dict[tuple[Any, Any], float]) -> Array:
    links = list(network.links())
    for stray in pairs.keys() - set(links):
        raise InputError(f'{stray!r} has a weight but is not a link. Remove it.', _KEY)
    weights = as_numbers([pairs.get(link, 0.0) for link in links], 'weights', _KEY)
    for index in np.flatnonzero(weights <= 0):
        sender, receiver = links[index]
        raise InputError(f'the link [{sender}, {receiver}] needs a weight above zero.', _KEY)
    return weights


def _complete(network: Network, protocol: str, links: Array, given: dict[Any, float]) -> Weights:
    """Give each robot what is left of one, after checking any own weight that was `given`."""
    owners, way = (network.senders, 'leave') if protocol == RATIO else (network.receivers, 'enter')
    order = np.argsort(owners, kind='stable')
    groups = np.split(order, np.searchsorted(owners[order], np.arange(1, len(network))))
    own = np.empty(len(network))
    for robot, (name, group) in enumerate(zip(network.names, groups)):
        total = math.fsum(links[group])
        if name in given:
            total += float(as_numbers(given[name], 'weights', _KEY))
            if abs(total - 1) > 1e-9:
                raise InputError(
                    f'the weights that {way} {name!r} sum to {total:.12g}. Under {protocol} they '
                    'must sum to 1; or leave out its own weight, and it gets the rest.',
                    _KEY,
                )
        own[robot] = math.fsum([1.0, *-links[group]])
        if own[robot] < 1e-9:
            raise InputError(
                f'the weights that {way} {name!r} leave it no weight of its own, so the robots '
                'may never converge. Make them sum to less than 1.',
                _KEY,
            )
    return Weights(own, links)
