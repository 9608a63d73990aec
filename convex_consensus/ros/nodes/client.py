"""The class through which a user's node asks its robot for certified averages."""

import atexit
import math
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike
from rclpy.exceptions import InvalidHandle
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.subscription import Subscription
from std_msgs.msg import Float64MultiArray

from convex_consensus import topics
from convex_consensus.consensus.arrays import Array, as_numbers
from convex_consensus.consensus.checks import whole_number
from convex_consensus.errors import ConsensusError, FrameError, InputError
from convex_consensus.membership.requests.caller import Caller
from convex_consensus.membership.requests.delays import Transit
from convex_consensus.membership.requests.sources import Offer
from convex_consensus.ros.runtime.host import latched
from convex_consensus.ros.runtime.inbox import Inbox
from convex_consensus.transport import cdr
from convex_consensus.transport.receiver import MOST_EPOCHS
from convex_consensus.transport.records import ResultRecord

# Seconds between repeats of a request, in case the robot was not yet there or has restarted.
_REPEAT = 0.25
# Answers that wait for a slow `on_answer`, at most.
_BACKLOG = 4
# Seconds that the end of the program waits for a callback that is still running.
_EXIT_PATIENCE = 1.0


@dataclass(frozen=True)
class Average:
    """`value` is within `error_bound` of the mean of all vectors but those of the `lost`.

    `epoch` is the number of the request, and `rounds` the round in which the robots stopped.
    Under `serve.rate`, no vector was older than `age` seconds when the client read this answer.
    """

    value: Array
    error_bound: float
    epoch: int
    rounds: int
    lost: tuple[str, ...]
    age: float | None = None


class Client:
    """Gives vectors to the robot in `namespace`, which defaults to that of `node`.

    Epoch n averages every robot's vector number n. The client has a thread of its own, so
    `average` may be called from the callbacks of `node`, spinning or not. That thread calls
    `on_answer` with each certified answer of the robot, and skips some if that is too slow.
    """

    def __init__(
        self,
        node: Node,
        namespace: str = '',
        *,
        on_answer: Callable[[Average], object] | None = None,
    ) -> None:
        if not namespace.startswith('/'):
            namespace = f'{node.get_namespace().rstrip("/")}/{namespace}'.rstrip('/') or '/'
        self._node = Node(
            f'_consensus_client_{secrets.token_hex(4)}',
            namespace=namespace,
            context=node.context,
            use_global_arguments=False,
            start_parameter_services=False,
            enable_rosout=False,
        )
        self._caller: Caller[Future[Average]] = Caller(secrets.token_hex(8))
        self._lock = threading.Lock()
        self._closed, self._on_answer = False, on_answer
        self._transit = Transit()
        self._input = self._node.create_publisher(Float64MultiArray, topics.INPUT, 1)
        self._inbox = Inbox(self._node)
        self._inbox.listen(topics.RESULT, self._on_result, latched(32))
        # That one replays old results, which a stream or a callback must not take for new.
        self._live: Subscription | None
        self._live = self._inbox.listen(topics.RESULT, self._on_live_result, _BACKLOG)
        self._inbox.listen(topics.OFFER, self._on_offer, 10)
        self._latest: tuple[Average, float] | None = None
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        atexit.register(self._close_at_exit)

    def submit(self, vector: ArrayLike, *, step: int | None = None) -> 'Future[Average]':
        """Give `vector` as request number `step`, by default the next, and do not wait.

        The future gets the answer to that request, or a ConsensusError. Under `serve.rate` it gets
        the first answer that holds this vector or a newer one. Raises InputError for a vector that
        is not finite numbers, or a bad `step`; such a call takes no number.
        """
        numbers = as_numbers(vector, 'the vector').reshape(-1).copy()
        if step is not None and not 0 <= (step := whole_number(step, ('step',))) < MOST_EPOCHS:
            raise InputError(f'step must be from 0 up, and below {MOST_EPOCHS}, not {step}.')
        future: Future[Average] = Future()
        future.set_running_or_notify_cancel()  # the other robots count on it from now on
        with self._lock:
            if self._closed:
                raise ConsensusError('the client is closed.')
            if self._caller.submit(future, numbers, step, time.monotonic()):
                self._send()
        return future

    def average(
        self, vector: ArrayLike, timeout: float | None = 60.0, *, step: int | None = None
    ) -> Average:
        """Submit `vector` and wait. Raises ConsensusError, also after `timeout` seconds."""
        if threading.current_thread() is self._thread:
            raise ConsensusError("a future's callback cannot wait for a result. Use `submit`.")
        future = self.submit(vector, step=step)
        if not wait([future], timeout).done:
            raise ConsensusError(
                f'no result from {self._node.get_namespace()}/{topics.NODE} in {timeout:g} s. '
                'Is it running a scenario with `serve`, in the same ROS_DOMAIN_ID?'
            )
        return future.result()

    def latest(self) -> Average | None:
        """The robot's latest certified answer, or None before the first. It never waits.

        Its `age` includes the time since it came, so a stream that has stopped shows.
        """
        if (latest := self._latest) is None:
            return None
        answer, came_at = latest
        if answer.age is None:
            return answer
        return replace(answer, age=answer.age + time.monotonic() - came_at)

    def close(self) -> None:
        """Leave the ROS graph. Futures that are still open fail."""
        if not self._closed:
            self._fail_all()
            self._inbox.wake()
            if threading.current_thread() is not self._thread:
                self._thread.join()

    def __enter__(self) -> 'Client':
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _close_at_exit(self) -> None:
        """A thread that wakes in rclpy while Python is shutting down would abort the process."""
        self._closed = True
        self._inbox.wake()
        self._thread.join(_EXIT_PATIENCE)

    def _spin(self) -> None:
        repeat_at = 0.0
        try:
            with suppress(ExternalShutdownException, InvalidHandle):
                while not self._closed and self._node.context.ok():
                    if (now := time.monotonic()) >= repeat_at:
                        repeat_at = now + _REPEAT
                        self._repeat()
                    self._transit.sleep(now, repeat_at)
                    self._inbox.spin_once(repeat_at - now)
        finally:
            self._fail_all()
            self._inbox.close()
            atexit.unregister(self._close_at_exit)

    def _fail_all(self) -> None:
        with self._lock:
            self._closed, futures = True, self._caller.drop(everything=True)
        for future in futures:
            future.set_exception(ConsensusError('the client is closed.'))

    def _send(self) -> None:
        if (message := self._caller.message(time.monotonic())) is not None:
            self._input.publish(message)

    def _repeat(self) -> None:
        with self._lock:
            self._send()
            futures = self._caller.drop(everything=False)
        numbered = self._latest is not None and self._latest[0].age is None
        if numbered and self._live is not None and self._on_answer is None:
            self._inbox.drop(self._live)  # it would only slow each call
            self._live = None
        for future in futures:
            future.set_exception(ConsensusError('no answer came before many newer vectors did.'))

    def _on_offer(self, message: bytes) -> None:
        with suppress(FrameError), self._lock:
            offer = Offer.decode(cdr.unpack_labelled(message)[1])
            if offer and self._caller.on_offer(offer, time.monotonic()):
                self._send()

    def _on_result(self, message: bytes) -> None:
        wanted = self._live is None or self._caller.is_waiting()
        if not wanted or (result := _result_in(message)) is None:
            return
        with self._lock:
            futures = self._caller.on_result(result)
            if futures and result.age is None:
                self._send()
        if result.certified and (futures or (self._live is None and result.age is None)):
            answer = self._keep(result, self._caller.answered_call_at)
            for future in futures:
                future.set_result(answer)
        elif futures:
            for future in futures:
                future.set_exception(ConsensusError(result.reason))

    def _on_live_result(self, message: bytes) -> None:
        if (result := _result_in(message)) is None or not result.certified:
            return
        answer = self._keep(result)
        if self._on_answer is not None:
            try:
                self._on_answer(answer)
            except Exception as error:  # or one bad callback would silently end all answers
                self._node.get_logger().error(f'on_answer raised {error!r}')

    def _keep(self, result: ResultRecord, sent_after: float = -math.inf) -> Average:
        now = time.monotonic()
        facts = result.error_bound or 0.0, result.epoch, result.stop_round, result.lost
        answer = Average(result.array.copy(), *facts, self._transit.age(result, now, sent_after))
        if result.clock is None or result.clock >= self._transit.newest:
            self._latest = answer, now
        return answer


def _result_in(message: bytes) -> ResultRecord | None:
    """None for what is malformed, and for a replay."""
    try:
        result = ResultRecord.decode(message)
    except FrameError:
        return None
    return result if result.fingerprint and result.is_sound else None
