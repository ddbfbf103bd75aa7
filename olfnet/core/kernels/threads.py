"""Share work among as many threads as torch has."""

import ctypes
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import torch

_RANGES_PER_THREAD = 8
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_PROCESS = os.getpid()


def share(n_items: int, work: Callable[[int, int], object]) -> None:
    """Call ``work(first, last)``, which must release the GIL, on ranges that cover the items."""
    n_threads = min(torch.get_num_threads(), n_items)
    if n_threads <= 1:
        work(0, n_items)
        return
    n_ranges = min(_RANGES_PER_THREAD * n_threads, n_items)
    pending = list(pairwise(n_items * index // n_ranges for index in range(n_ranges + 1)))
    ranges, errors = iter(pending), []

    def take(_: object) -> None:
        try:
            for first, last in ranges:
                work(first, last)
        except BaseException as error:  # also Ctrl-C, which a callback from C would swallow
            errors.append(error)
            pending.clear()

    # After each of its operations torch's own threads spin, and would take cores from new ones.
    if os.getpid() == _PROCESS and (start := _openmp()):  # they do not survive a fork
        start(_CALLBACK(take), None, torch.get_num_threads(), 0)
    else:
        with ThreadPoolExecutor(n_threads) as pool:
            pool.map(take, range(n_threads))
    if errors:
        raise errors[0]


@functools.cache
def _openmp() -> Any:
    """The function that runs a callback on each of torch's threads, where it has one."""
    try:
        start = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    start.argtypes = [_CALLBACK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    start.restype = None
    return start
