"""The time to a certified answer, a stream at control rate, and resends on a clean link."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from fleets import command, memory, running, served_scenario
from targets import Targets

import convex_consensus as cc
from convex_consensus.deploy import dds

HERE = Path(__file__).parent
RING, STREAM_ROBOTS, RATE = 12, 6, 50
EXACT = {'protocol': 'exact'}
# Seconds that a stream gets to start and to warm up.
PATIENCE = 120


def call_seconds(consensus: dict[str, object], calls: int, source: Path | None = None) -> float:
    """The median time of a call on a ring of 12; of this checkout, or of the one in `source`."""
    with tempfile.TemporaryDirectory() as folder:
        words = command('run', served_scenario(Path(folder), RING, consensus), '--network')
        with running(words, cwd=source):
            client = [sys.executable, '-', str(RING), str(calls)]
            script = (HERE / 'calls.py').read_bytes()  # from stdin, it imports from `source`
            return float(subprocess.check_output(client, input=script, cwd=source))


def bare_round_seconds() -> float:
    with ExitStack() as stack:
        words = [
            [sys.executable, str(HERE / 'bare_ring.py'), str(i), str(RING)] for i in range(RING)
        ]
        robots = [stack.enter_context(running(each, stdout=subprocess.PIPE)) for each in words]
        return float(np.median([float(each.stdout.readline()) for each in robots]))


def bare_call_seconds() -> float:
    def words(robot: int) -> list[str]:
        return [sys.executable, str(HERE / 'bare_call.py'), str(robot), str(RING)]

    with ExitStack() as stack:
        for robot in range(RING):
            stack.enter_context(running(words(robot)))
        return float(subprocess.check_output(words(-1)))


def calls(targets: Targets, repeats: int) -> None:
    measures = {
        'a call on a ring of 12, by default': lambda: call_seconds({}, 3),
        'the same without `share_hull`': lambda: call_seconds({'share_hull': False}, 10),
        'the same with `exact`': lambda: call_seconds(EXACT, 300),
        'a bare call': bare_call_seconds,
        'D bare wait-set rounds': lambda: (RING - 1) * bare_round_seconds(),
    }
    runs = [[measure() for measure in measures.values()] for _ in range(repeats)]
    default, _, exact, _, bare = medians = np.median(runs, axis=0)
    for name, seconds in zip(measures, medians):
        targets.note(f'{name}: ms', 1e3 * seconds)
    targets.at_least('default / `exact`', 10, default / exact)
    targets.at_most('`exact` / D bare rounds', 2, exact / bare)


def stream(targets: Targets, seconds: float) -> None:
    """Robots get new vectors at the fleet's rate, of a form that shows a wrong mean."""
    counts: Counter[int] = Counter()
    ages: Counter[int] = Counter()  # in ms; a list would grow, and this process is measured too
    wrong = []

    def judge(robot: int, answer: cc.Average) -> None:
        counts[robot] += 1
        if (
            abs(answer.value[1] - answer.value[0] - (STREAM_ROBOTS - 1) / 2)
            > 2 * answer.error_bound + 1e-9
        ):
            wrong.append(answer)
        if robot == 0:
            ages[round(1e3 * answer.age)] += 1

    def feed(until: float) -> None:
        while (now := time.monotonic()) < until:
            for robot, client in enumerate(clients):
                client.submit([now % 100, now % 100 + robot])
            time.sleep(-time.monotonic() % (1 / RATE))

    def sizes() -> dict[int, float]:
        return memory(fleet.pid, 'VmRSS') | memory(os.getpid(), 'VmRSS')

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        path = served_scenario(folder, STREAM_ROBOTS, EXACT, rate=RATE)
        fleet = stack.enter_context(running(command('run', path, '--network')))
        rclpy.init(args=['--ros-args', '--disable-external-lib-logs'])
        node = rclpy.create_node('benchmark')
        clients = [
            stack.enter_context(
                cc.Client(node, f'robot_{i + 1}', on_answer=lambda a, i=i: judge(i, a))
            )
            for i in range(STREAM_ROBOTS)
        ]
        gives_up = time.monotonic() + PATIENCE
        while len(counts) < STREAM_ROBOTS or min(counts.values()) < 10 * RATE:
            feed(time.monotonic() + 1)
            assert fleet.poll() is None and time.monotonic() < gives_up
        before, first, began = sizes(), counts.copy(), time.monotonic()
        feed(began + seconds)
        after, answers = sizes(), [counts[robot] - first[robot] for robot in first]
        seconds = time.monotonic() - began
    assert not wrong
    rate = min(answers) / seconds
    targets.at_least(f'6 robots at {RATE} Hz: answers a second / rate', 0.99, rate / RATE)
    for percent in 50, 99:
        age = np.percentile(list(ages.elements()), percent)
        targets.note(f'the same: age of the oldest input, ms, percentile {percent}', age)
    growth = max(after[pid] / before[pid] for pid in before)
    targets.at_most(f'memory after {seconds:.0f} s of that / before', 1.02, growth)


def resends(targets: Targets) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder, 'bag')
        subprocess.run(command('run', 'demo', '--record', bag), capture_output=True, check=True)
        frames = json.loads(subprocess.check_output(command('analyze', bag, '--json')))['frames']
    targets.at_most('`demo`: frames resent, in %', 5, 100 * frames['resent'] / frames['recorded'])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--repeats', type=int, default=3, help='of the calls; 0 skips them')
    parser.add_argument('--seconds', type=float, default=600, help='of the stream; 0 skips it')
    options, targets = parser.parse_args(), Targets()
    resends(targets)
    with dds.claimed_domain() as domain:
        dds.enter(domain)
        if options.repeats:
            calls(targets, options.repeats)
        if options.seconds:
            stream(targets, options.seconds)
    return targets.exit_code


if __name__ == '__main__':
    sys.exit(main())
