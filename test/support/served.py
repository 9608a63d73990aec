"""Served fleets on the virtual network, and asking them for answers."""

from convex_consensus.transport import cdr
from support.scheduler.lab import VirtualFleet, scenario_of


def served(names='ab', graph='ring', **entries):
    entries.setdefault('serve', {'dimension': 1})
    fleet = VirtualFleet(scenario_of(names, graph, **entries)).start()
    fleet.run(1)
    return fleet


def ask(fleet, value, names=None, label='', seconds=1):
    for name in names or fleet.names:
        fleet.give(name, value, label)
    fleet.run(seconds)
    return fleet.values(names)


def label_of(caller):
    return cdr.unpack_labelled(caller.message(0.0))[1]
