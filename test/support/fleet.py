"""Real commands and real ROS 2 nodes for tests, in a private domain on this machine."""

import json
import subprocess
import sys
import tempfile
import threading
import time

import yaml

COMMAND = [sys.executable, '-m', 'convex_consensus']
# Only a hang should reach this, even on a busy machine.
PATIENCE = 120


def wait_until(condition, seconds=PATIENCE):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, 'the condition never came true'
        time.sleep(0.02)
    return value


def average_scenario(robots, dimension=2, graph='ring', *, seed=1, **consensus):
    """The document for an average of generated vectors."""
    return {
        'task': 'average',
        'tolerance': 1e-3,
        'consensus': consensus,
        'graph': {'kind': graph},
        'generate': {'count': robots, 'dimension': dimension, 'seed': seed},
    }


class Command:
    """A child process whose output can be read while it runs."""

    def __init__(self, words, environment, **options):
        self._out, self._err = (tempfile.NamedTemporaryFile() for _ in range(2))  # noqa: SIM115
        self.process = subprocess.Popen(
            [str(word) for word in words],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=self._out,
            stderr=self._err,
            **options,
        )

    @property
    def stdout(self):
        with open(self._out.name) as file:
            return file.read()

    @property
    def stderr(self):
        with open(self._err.name) as file:
            return file.read()

    def finish(self, code=0):
        """Wait for the end, and check the exit code and that nothing crashed."""
        try:
            self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            raise AssertionError(f'still running:\n{self.stderr}') from None
        assert 'Traceback' not in self.stderr, self.stderr
        assert self.process.returncode == code, self.stderr
        return self

    def report(self, code=0):
        """The JSON object that the command ends with."""
        return json.loads(self.finish(code).stdout)

    def end(self):
        self.process.terminate()
        try:
            self.process.wait(20)
        finally:
            self.process.kill()


class Fleet:
    """Writes scenarios, starts commands, and ends whatever is left of them."""

    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment
        self._commands, self._observer = [], None

    def scenario(self, document, name='fleet.yaml'):
        path = self.folder / name
        path.write_text(yaml.safe_dump(document, sort_keys=False))
        return path

    def start(self, *words, prefix=(), program=COMMAND, **options):
        self._commands.append(Command([*prefix, *program, *words], self.environment, **options))
        return self._commands[-1]

    @property
    def node(self):
        """A spinning node in the fleet's domain."""
        self._observer = self._observer or Observer(int(self.environment['ROS_DOMAIN_ID']))
        return self._observer.node

    def collect(self, kind, topic, qos=None, **options):
        """A list that fills with the topic's messages. Best effort unless told otherwise."""
        from convex_consensus.ros.runtime.host import best_effort

        messages = []
        self.node.create_subscription(
            kind,
            topic,
            lambda message: messages.append(message),
            qos or best_effort(1000),
            **options,
        )
        return messages

    def statuses(self, topic='/diagnostics'):
        """A dict that holds each node's latest Status, by the node's full name."""
        from diagnostic_msgs.msg import DiagnosticArray

        from convex_consensus.ros.runtime.managed import status_in

        latest = {}

        def note(message):
            latest.update({each.name: status_in(each) for each in message.status})

        self.node.create_subscription(DiagnosticArray, topic, note, 100)
        return latest

    def call(self, kind, service, request):
        """The service's response. A request that is lost to discovery is made again."""
        client = self.node.create_client(kind, service)

        def attempt():
            if not client.wait_for_service(1):
                return None
            future, done = client.call_async(request), threading.Event()
            future.add_done_callback(lambda _: done.set())
            return done.wait(5) and future.result()

        return wait_until(attempt)

    def close(self):
        for command in self._commands:
            command.end()
            print(*command.process.args[1:5], command.stderr[-2000:])  # shown if the test fails
        if self._observer:
            self._observer.close()
        self._commands, self._observer = [], None


class Observer:
    def __init__(self, domain):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        self._context = rclpy.Context()
        rclpy.init(
            args=['--ros-args', '--disable-external-lib-logs'],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node('observer', context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self):
        while not self._closing:
            self._executor.spin_once(0.05)

    def close(self):
        self._closing = True
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
