"""Ctrl-C and SIGTERM as a flag.

An exception at any moment could leave a child half started, or a robot with no zero velocity.
"""

import signal
import threading

interrupted = threading.Event()


def catch() -> None:
    """From now on, a signal to end only sets `interrupted`."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda *_: interrupted.set())


def ignore() -> None:
    """For a process that is ending anyway. Python drops its handlers before it has ended."""
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
