"""Robots keep agreeing on where a moving target is, each from its own noisy sighting.

Start the fleet, and then this node once for each robot, all in the same ROS_DOMAIN_ID:

    convex-consensus run moving_target
    python examples/moving_target.py alpha      # and bravo, and charlie
"""

import sys
import time

import numpy as np
import rclpy

import convex_consensus as cc


def main(robot: str) -> None:
    rclpy.init()
    node = rclpy.create_node('tracker', namespace=robot)
    noise = np.random.default_rng()
    with cc.Client(node) as client:
        for step in range(20):
            target = np.array([np.cos(step / 10), np.sin(step / 10)])
            average = client.average(target + noise.normal(0, 0.05, 2))
            x, y = average.value
            print(f'epoch {average.epoch}: ({x:.3f}, {y:.3f}) within {average.error_bound:.1g}')
            time.sleep(0.1)
    rclpy.shutdown()


if __name__ == '__main__':
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1])
