"""A simulated robot: kinematics with limits, commands that lag, and poses with noise."""

import math
import random
from collections import deque

from convex_consensus.motion.follower import within_limits
from convex_consensus.motion.geometry import STILL, Command, Pose, rotate, wrap
from convex_consensus.motion.models import MODELS
from convex_consensus.motion.settings import RobotSettings, SimulatorSettings

WATCHDOG = 0.3  # s after its last command, the base brakes


class Body:
    """`pose` is the truth. `measure()` is what the robot's driver would publish."""

    def __init__(self, name: str, settings: RobotSettings, simulator: SimulatorSettings) -> None:
        self.pose = settings.start
        self.velocity = STILL
        self._settings, self._model, self._simulator = settings, MODELS[settings.model], simulator
        self._random = random.Random(f'{simulator.seed} {name}')
        self._time = 0.0
        self._commands = deque([(0.0, STILL)])  # (when it takes effect, command)

    def command(self, command: Command) -> None:
        """Take a command, less the parts that the model cannot follow."""
        if math.isfinite(sum(command)):
            left = command.left if self._model.slides else 0.0
            up = command.up if self._model.climbs else 0.0
            possible = Command(command.forward, left, up, command.turn)
            self._commands.append((self._time + self._simulator.lag, possible))

    def advance(self, dt: float) -> None:
        """Move on by `dt` seconds."""
        while len(self._commands) > 1 and self._commands[1][0] < self._time + dt / 2:
            self._commands.popleft()
        since, wanted = self._commands[0]
        if self._time - since > WATCHDOG:
            wanted = STILL
        self.velocity = within_limits(wanted, self.velocity, self._settings, dt)
        (x, y, z, yaw), (forward, left, up, turn) = self.pose, self.velocity
        dx, dy = rotate(forward * dt, left * dt, yaw + turn * dt / 2)
        self.pose = Pose(x + dx, y + dy, z + up * dt, wrap(yaw + turn * dt))
        self._time += dt

    def measure(self) -> Pose:
        """The pose with noise, measured from the start if the robot's `pose_frame` says so."""
        pose = self.pose
        if self._settings.pose_frame == 'start':
            pose = pose.relative_to(self._settings.start)
        if noise := self._simulator.noise:
            return Pose(*[self._random.gauss(value, noise) for value in pose])
        return pose
