"""SIGTERM and Ctrl-C as requests to stop, which work that can save itself may put off."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass


class Stopped(SystemExit):
    """The work was stopped by a signal; the exit code is 128 plus its number, as in a shell."""


@dataclass
class _State:
    signal_number: int = 0
    depth: int = 0
    is_put_off: bool = False


_state = _State()


def requested_stop() -> int:
    """The number of the signal that asked for a stop, or 0."""
    return _state.signal_number


def stop_if_requested() -> None:
    """Raise :class:`Stopped` if a signal has come."""
    if _state.signal_number:
        raise Stopped(128 + _state.signal_number)


def forget_stop() -> None:
    """Go on as if no signal had come."""
    _state.signal_number = 0


def _on_signal(number: int, _frame: object) -> None:
    is_first = not _state.signal_number
    if is_first or number != signal.SIGTERM:  # what follows SIGTERM says more about the stop
        _state.signal_number = number
    # A scheduler and a parent may both send SIGTERM; only a person presses Ctrl-C again.
    if (is_first and not _state.is_put_off) or (not is_first and number == signal.SIGINT):
        stop_if_requested()


@contextmanager
def catching_stops(signals: Sequence[int] = (signal.SIGTERM, signal.SIGINT)) -> Iterator[None]:
    """End in :class:`Stopped` if SIGTERM comes meanwhile, or in ``KeyboardInterrupt`` for Ctrl-C.

    That holds even if the work has ended, failed or swallowed the exception in between. The
    former handlers are put back.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.getsignal(number) for number in signals}
    _state.depth += 1
    try:
        for number in signals:
            signal.signal(number, _on_signal)
        yield
    finally:
        _state.depth -= 1
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        number = _state.signal_number
        if not _state.depth:
            _state.signal_number, _state.is_put_off = 0, False
        if number:
            raise (KeyboardInterrupt if number == signal.SIGINT else Stopped(128 + number))


@contextmanager
def putting_off_stops() -> Iterator[None]:
    """Let a signal only be noted meanwhile, for :func:`requested_stop`; stop at the end."""
    before, _state.is_put_off = _state.is_put_off, True
    try:
        yield
    finally:
        _state.is_put_off = before
    if not before:
        stop_if_requested()
