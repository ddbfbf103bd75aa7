"""Time and peak memory of a call, and what this machine can do at best."""

import ctypes
import gc
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil
import torch


class Measurement(NamedTuple):
    """The fastest of the repeats, the first one's peak memory, and what the call returned."""

    seconds: float
    megabytes: float
    result: Any


def measure(call: Callable[[], object], budget: float = 6.0, most: int = 7) -> Measurement:
    """Repeat a call up to ``most`` times while under ``budget`` seconds.

    Memory is the rise in the process's resident size, sampled every 2 ms.
    """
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
    times = [seconds]
    while len(times) < most and sum(times) < budget:
        times.append(_timed(call)[0])
    return Measurement(min(times), (max(sizes) - sizes[0]) / 1e6, result)


def _timed(call: Callable[[], object]) -> tuple[float, object]:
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
