"""Time and peak memory of a call, and what this machine can do at best."""

import ctypes
import gc
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import psutil
import torch

_MOST_TURNS, _BUDGET_SECONDS = 7, 3.0


class Measurement(NamedTuple):
    """The fastest of the repeats, the peak memory, and what the call returned."""

    seconds: float
    megabytes: float
    result: Any


def measure(call: Callable[[], object]) -> Measurement:
    """Time one call."""
    return measure_in_turns([call])[0]


def measure_in_turns(
    calls: Sequence[Callable[[], object]], *, equally_often: bool = False
) -> list[Measurement]:
    """Repeat each call a few times, while it is within its budget, or else all of them are.

    They take turns, so that a slow spell of the machine falls on all alike. Memory is that of the
    second call, if there is one, since the first may load a library or compile a loop.
    """
    found = [_with_memory(call) for call in calls]
    times = [[first.seconds] for first in found]
    for turn in range(1, _MOST_TURNS):
        spent = [sum(own) for own in times]
        if turn == 1:  # for a first call that had to compile, a second chance
            spent = [seconds / 4 for seconds in spent]
        for index, call in enumerate(calls):
            if (max(spent) if equally_often else spent[index]) >= _BUDGET_SECONDS:
                continue
            if turn == 1:
                found[index] = found[index]._replace(result=None)
                found[index] = _with_memory(call)
            times[index].append(found[index].seconds if turn == 1 else _timed(call)[0])
    return [one._replace(seconds=min(own)) for one, own in zip(found, times, strict=True)]


def _with_memory(call: Callable[[], object]) -> Measurement:
    """Memory is the rise in the process's resident size, sampled every 2 ms."""
    _release_free_memory()
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds, result = _timed(call)
        sizes.append(process.memory_info().rss)
    finally:
        done.set()
        watcher.join()
    return Measurement(seconds, (max(sizes) - sizes[0]) / 1e6, result)


def _timed(call: Callable[[], object]) -> tuple[float, object]:
    time.sleep(0.12)  # the last call's idle threads spin for a while
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def _release_free_memory() -> None:
    """Memory that glibc kept from an earlier call would hide this call's use of it."""
    gc.collect()
    if psutil.LINUX and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def flops_per_second(dtype: torch.dtype) -> float:
    """The speed of a large matrix product."""
    matrix = torch.ones(2048, 2048, dtype=dtype)
    return 2 * 2048**3 / measure(lambda: matrix @ matrix).seconds


def bytes_per_second() -> float:
    """The speed of a large copy, counting what is read and what is written."""
    source, target = torch.ones(2**27), torch.ones(2**27)
    return 2 * source.nbytes / measure(lambda: target.copy_(source)).seconds
