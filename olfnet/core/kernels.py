"""Loops that numba compiles for large work on the CPU, each beside a plain path in torch.

numba is imported at a kernel's first call, so a job without large work never waits for it. The
path depends on a call's shapes alone, not on what is cached or has run before: a seed gives the
same bits at every try.
"""

import functools
import importlib
import inspect
import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock
from torch import Tensor

from olfnet.core.checks import check_choice

Loop = Callable[..., Any]

_LARGE_SECONDS = 0.05
_LOCK_SECONDS = 60.0
_RANGES_PER_THREAD = 4
# Only the fusing of a product and a sum: to reorder sums would undo compensated ones.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}

_log = logging.getLogger("olfnet")


def use_kernel(seconds: float, *tensors: Tensor) -> bool:
    """Whether a kernel should do the work on ``tensors`` that takes torch about ``seconds``.

    Reckon ``seconds`` from shapes, for one core. ``OLFNET_KERNELS=always`` or ``never`` overrides
    the choice by size. A kernel passes no gradient, and cannot be traced.
    """
    if torch.compiler.is_compiling():
        return False
    choice = os.environ.get("OLFNET_KERNELS") or "auto"
    check_choice("OLFNET_KERNELS", choice, ("auto", "always", "never"))
    if choice == "never" or (choice == "auto" and seconds < _LARGE_SECONDS):
        return False
    if needs_gradient(*tensors) or not all(map(_is_plain_array, tensors)):
        return False
    return _numba() is not None


def needs_gradient(*tensors: Tensor) -> bool:
    """Whether autograd would record what is computed from these tensors."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def _is_plain_array(tensor: Tensor) -> bool:
    try:
        tensor.detach().numpy()
    except (TypeError, RuntimeError):  # on another device, sparse, bfloat16, or within vmap
        return False
    has_tangent = torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None
    return tensor.dtype != torch.float16 and not has_tangent


def large_zeros(like: Tensor, *shape: int, cleared: bool = True) -> Tensor:
    """``like.new_zeros``; on a CPU through NumPy, whose huge pages are far cheaper to touch."""
    if not like.is_cpu or 0 in shape:
        return like.new_zeros(shape)
    allocate = np.zeros if cleared else np.empty
    memory = allocate((*shape[:-1], shape[-1] * like.element_size()), np.uint8)
    return torch.from_numpy(memory).view(like.dtype)


class Kernel:
    """``loop(first, last, *arguments)``, which does the items from ``first`` up to ``last``.

    ``kernel(n_items, *arguments)`` shares the items among as many threads as torch has. Tensors
    arrive as NumPy arrays on the same memory, and results are written into them. Nothing checks
    an index. Each new mix of dtypes and layouts is compiled once, and kept on disk.

    Args:
        helpers: The functions that ``loop`` calls. They and its constants must stand in its
            file, since the cache notices a change in no other.
        strided: Arguments that are compiled for any strides, and so once for all layouts.
    """

    def __init__(
        self, loop: Loop, *, helpers: Sequence[Loop] = (), strided: Sequence[str] = ()
    ) -> None:
        self.loop, self.helpers = loop, helpers
        self._is_strided = [name in strided for name in inspect.signature(loop).parameters]
        self._compiled: dict[tuple[Any, ...], Loop] = {}

    def __call__(self, n_items: int, *arguments: object) -> None:
        """Do all the items."""
        arrays = [x.detach().numpy() if isinstance(x, Tensor) else x for x in arguments]
        compiled = self._compiled_for(0, 0, *arrays)
        n_threads = min(torch.get_num_threads(), n_items)
        if n_threads <= 1:
            compiled(0, n_items, *arrays)
            return
        n_ranges = min(_RANGES_PER_THREAD * n_threads, n_items)
        edges = [n_items * index // n_ranges for index in range(n_ranges + 1)]
        # Neither numba's threads nor a lasting pool would survive a fork.
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(lambda ends: compiled(*ends, *arrays), pairwise(edges)))

    def _compiled_for(self, *arguments: object) -> Loop:
        types = zip(map(_numba().typeof, arguments), self._is_strided, strict=True)
        signature = tuple(kind.copy(layout="A") if strided else kind for kind, strided in types)
        if signature not in self._compiled:
            for helper in self.helpers:
                _register(helper)
            self._compiled[signature] = _compile(self.loop, signature)
        return self._compiled[signature]


@functools.cache
def _numba() -> Any:
    try:
        numba = importlib.import_module("numba")
    except ImportError as error:  # also where NumPy is newer than numba allows
        _log.info("olfnet's extra 'fast' would speed this work up (%s).", error)
        return None
    return None if numba.config.DISABLE_JIT else numba


@functools.cache
def _register(helper: Loop) -> None:
    _numba().extending.register_jitable(**_OPTIONS)(helper)


def _compile(loop: Loop, signature: tuple[Any, ...]) -> Loop:
    """Load or compile ``loop``. No fault of the cache stops a job.

    numba keeps it in ``NUMBA_CACHE_DIR``, else beside the source, else in the user's cache.
    """
    njit = functools.partial(_numba().njit, loop, nogil=True, **_OPTIONS)
    try:
        cached = njit(cache=True)
        folder = Path(cached.stats.cache_path)
        name = f"{Path(inspect.getfile(loop)).stem}.{loop.__name__}"
        # One job compiles for all. Left to numba, two could also mix up their entries.
        with FileLock(folder / f"{name}.lock", timeout=_LOCK_SECONDS):
            try:
                return cached.compile(signature)
            except Exception:  # a damaged file can raise anything
                for file in folder.glob(f"{name}-*.nb[ic]"):
                    file.unlink()
                return cached.compile(signature)
    except (OSError, RuntimeError) as error:
        _log.warning("Compiling without a cache (%s); set NUMBA_CACHE_DIR to keep one.", error)
        return njit().compile(signature)
