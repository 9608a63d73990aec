"""Running a plan on this machine alone: a DDS domain of its own, and child processes."""

import os
import random
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from convex_consensus.core.errors import InputError
from convex_consensus.ros import signals
from convex_consensus.scenario.process import Process

# Each of these could carry discovery past this machine.
_OUTWARD = (
    'ROS_STATIC_PEERS',
    'ROS_DISCOVERY_SERVER',
    'ROS2_EASY_MODE',
    'ROS_LOCALHOST_ONLY',
    'FASTDDS_DEFAULT_PROFILES_FILE',
    'FASTRTPS_DEFAULT_PROFILES_FILE',
    'FASTDDS_BUILTIN_TRANSPORTS',
    'FASTDDS_ENVIRONMENT_FILE',
    'CYCLONEDDS_URI',
)
# Domains whose ports lie below the ones that Linux hands out at random.
_DOMAINS = range(1, 101)
# Offsets from a domain's first port: three that DDS leaves free, for claims, and those of its
# first participants.
_PORTS = range(7, 14)


def local_environment(domain: int) -> dict[str, str]:
    """This process's environment, changed so that ROS talks only within this machine."""
    environment = {key: each for key, each in os.environ.items() if key not in _OUTWARD}
    environment |= {'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST', 'ROS_DOMAIN_ID': str(domain)}
    if environment.get('ROS_DISTRO') == 'humble':  # it knows only the older switch
        environment['ROS_LOCALHOST_ONLY'] = '1'
    return environment


def enter(domain: int) -> None:
    """Keep this process, and those that it starts, in that domain on this machine."""
    environment = local_environment(domain)
    os.environ.clear()
    os.environ.update(environment)


def share_cores() -> None:
    """Let this thread, and those that it starts, wait their turn when they wake.

    With a fleet on one machine, every frame would otherwise interrupt some robot in mid-round.
    """
    with suppress(AttributeError, OSError):  # only Linux has this policy
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


@contextmanager
def claimed_domain(preferred: str = '', port: int = _PORTS[0]) -> Iterator[int]:
    """A domain that no other run has: the `preferred` one if it can be had, else an empty one."""
    if preferred and not (preferred.isdecimal() and int(preferred) <= 232):
        raise InputError(f'ROS_DOMAIN_ID is {preferred!r}. Use a number from 0 to 232.')
    wanted = [int(preferred)] if preferred else []
    for domain in [*wanted, *random.sample(_DOMAINS, len(_DOMAINS))]:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as claim:
            if _bind(claim, domain, port) and (domain in wanted or _is_empty(domain, port)):
                yield domain
                return
    raise InputError('every ROS domain on this machine is in use. Let another run finish.')


@contextmanager
def started(
    processes: Sequence[Process], folder: Path, ros_arguments: Sequence[str]
) -> Iterator[list[subprocess.Popen[bytes]]]:
    """Start the processes, and leave none behind. What they print goes to stderr."""
    children: list[subprocess.Popen[bytes]] = []
    # Many processes share few cores, so a pool of threads in each would only get in the way.
    environment = {'OPENBLAS_NUM_THREADS': '1', **os.environ}
    signals.catch()
    try:
        for number, process in enumerate(processes):
            plan = process.save(folder / f'process{number}.json')
            command = [sys.executable, '-m', 'convex_consensus.ros.main', str(plan)]
            children.append(
                subprocess.Popen(
                    [*command, *ros_arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=2,
                    env=environment,
                    # Ctrl-C goes to this process alone, which passes it on in order.
                    start_new_session=True,
                )
            )
        yield children
    finally:
        _stop(children)


def _stop(children: list[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + 15
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.wait(max(deadline - time.monotonic(), 0))
        child.kill()
        child.wait()


def _is_empty(domain: int, own_port: int) -> bool:
    for port in {*_PORTS} - {own_port}:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            if not _bind(probe, domain, port):
                return False
    return True


def _bind(udp: socket.socket, domain: int, offset: int) -> bool:
    try:
        udp.bind(('127.0.0.1', 7400 + 250 * domain + offset))
    except OSError:
        return False
    return True
