"""Differential-drive bases on real topics, written apart from the built-in simulator."""

import math
import time

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry

from convex_consensus.ros.runtime.host import best_effort

STEP = 0.04


class Base:
    """Like most: odometry starts at zero and is best effort, and a command never times out."""

    def __init__(self, node, name, position, stamped=False):
        self.start, self.x, self.y, self.yaw = position, 0.0, 0.0, 0.0
        self.commands = [(0.0, 0.0)]
        self.silent = self.held = self.lost = False
        self.clock = time.monotonic  # or a simulator's, which may pause
        self._moved_at = time.monotonic()
        self._odom = node.create_publisher(Odometry, f'/{name}/odom', best_effort(1))
        node.create_subscription(
            TwistStamped if stamped else Twist, f'/{name}/cmd_vel', self._on_command, 1000
        )
        node.create_timer(STEP, self._step)

    @property
    def position(self):
        return self.start[0] + self.x, self.start[1] + self.y

    @property
    def driving(self):
        return self.commands[-1][0] > 0.05

    @property
    def still(self):
        return self.commands[-1] == (0, 0)

    def _on_command(self, message):
        twist = getattr(message, 'twist', message)
        self.commands.append((twist.linear.x, twist.angular.z))

    def _step(self):
        now = self.clock()
        dt, self._moved_at = max(now - self._moved_at, 0), now
        speed, turn = (0, 0) if self.held else self.commands[-1]
        self.x += speed * dt * math.cos(self.yaw)
        self.y += speed * dt * math.sin(self.yaw)
        self.yaw += turn * dt
        if not self.silent:
            odometry = Odometry()
            pose = odometry.pose.pose
            pose.position.x, pose.position.y = self.x, self.y
            pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
            if self.lost:
                odometry = Odometry()
                odometry.pose.pose.orientation.w = 0.0
            self._odom.publish(odometry)
