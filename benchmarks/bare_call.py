"""The least that a served call can cost in rclpy: `bare_call.py ROBOT ROBOTS`.

A robot of a ring takes an input, passes bytes on for D rounds, and publishes a result. It computes
and checks nothing, and runs until it is terminated. As robot -1 it is the caller of all robots,
in a single thread, and prints the median seconds of a call.
"""

import sys
import time

import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from convex_consensus.deploy.dds import use_profile
from convex_consensus.deploy.processes import share_cores
from convex_consensus.ros.runtime.host import best_effort, latched
from convex_consensus.ros.runtime.waiting import WaitSetWaiter
from convex_consensus.transport import cdr

CALLER, WARM_UP, CALLS, PATIENCE = -1, 20, 300, 120
MESSAGE = cdr.pack(np.zeros(2))


def take(waiter: WaitSetWaiter, inlets: tuple, heard: list[bytes]) -> bytes:
    gives_up = time.monotonic() + PATIENCE
    while not heard and time.monotonic() < gives_up:
        for subscription in waiter.wait(inlets, 1.0):
            waiter.deliver(subscription)
    return heard.pop(0)


def serve(node: Node, waiter: WaitSetWaiter, robot: int, robots: int) -> None:
    inputs, frames = [], []
    qos, before = best_effort(2 * robots), f'frames_{(robot - 1) % robots}'
    outlet = node.create_publisher(Float64MultiArray, f'frames_{robot}', qos)
    inlet = node.create_subscription(Float64MultiArray, before, frames.append, qos, raw=True)
    while not (outlet.get_subscription_count() and node.count_publishers(before)):
        time.sleep(0.1)
    time.sleep(1)  # a frame that is sent before both ends have matched is lost
    send = waiter.sender(outlet)
    answer = waiter.sender(node.create_publisher(Float64MultiArray, f'result_{robot}', latched()))
    topic = f'input_{robot}'
    inlets = inlet, node.create_subscription(Float64MultiArray, topic, inputs.append, 1, raw=True)
    while True:
        message = take(waiter, inlets, inputs)
        for _ in range(robots - 1):
            send(message)
            message = take(waiter, inlets, frames)
        answer(message)


def call(node: Node, waiter: WaitSetWaiter, robots: int) -> None:
    results, seconds = [], []
    outlets = [node.create_publisher(Float64MultiArray, f'input_{i}', 1) for i in range(robots)]
    inlets = tuple(
        node.create_subscription(
            Float64MultiArray, f'result_{i}', results.append, latched(), raw=True
        )
        for i in range(robots)
    )
    gives_up = time.monotonic() + PATIENCE
    while not all(each.get_subscription_count() for each in outlets):
        assert time.monotonic() < gives_up
        time.sleep(0.1)
    time.sleep(1)
    senders = list(map(waiter.sender, outlets))
    for _ in range(WARM_UP + CALLS):
        began = time.perf_counter()
        for send in senders:
            send(MESSAGE)
        for _ in senders:
            take(waiter, inlets, results)
        seconds.append(time.perf_counter() - began)
    print(np.median(seconds[WARM_UP:]))


def main(robot: int, robots: int) -> None:
    if robot != CALLER:
        share_cores()  # both as the real nodes do
        use_profile()
    arguments = ['--ros-args', '--disable-external-lib-logs']
    rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(f'bare_{robot + 1}')
    waiter = WaitSetWaiter(node.context)
    call(node, waiter, robots) if robot == CALLER else serve(node, waiter, robot, robots)


if __name__ == '__main__':
    main(*map(int, sys.argv[1:]))
