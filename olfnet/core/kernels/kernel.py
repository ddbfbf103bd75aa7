"""When a compiled loop does the work, and how it is compiled and cached.

numba is imported at a kernel's first call, so a job without large work never waits for it. The
path depends on a call's shapes alone, not on what is cached or has run before: a seed gives the
same bits at every try.
"""

import functools
import hashlib
import importlib
import inspect
import logging
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock
from numpy.typing import NDArray
from torch import Tensor

from olfnet.core.checks import check_choice, is_traced
from olfnet.core.kernels.threads import share

Array = NDArray[Any]
Loop = Callable[..., Any]

_LARGE_SECONDS = 0.1
_LOCK_SECONDS = 60.0
_HUGE_PAGE = 2**21
# Only the fusing of a product and a sum: to reorder sums would undo compensated ones.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}

_log = logging.getLogger("olfnet")


def use_kernel(seconds: float, *tensors: Tensor) -> bool:
    """Whether a kernel should do the work on ``tensors`` that takes torch about ``seconds``.

    Reckon ``seconds`` from shapes, for one core. ``OLFNET_KERNELS=always`` or ``never`` overrides
    the choice by size. A kernel passes no gradient, and cannot be traced.
    """
    if is_traced():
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
    except (TypeError, RuntimeError):  # on another device, sparse, or in bfloat16
        return False
    has_tangent = torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None
    return tensor.dtype != torch.float16 and not has_tangent


def large_zeros(like: Tensor, *shape: int, cleared: bool = True) -> Tensor:
    """``like.new_zeros``; on a CPU through NumPy, whose huge pages are far cheaper to touch."""
    if not like.is_cpu or 0 in shape:
        return like.new_zeros(shape)
    allocate, n_bytes = np.zeros if cleared else np.empty, math.prod(shape) * like.element_size()
    if n_bytes < 4 * _HUGE_PAGE:
        memory = allocate(n_bytes, np.uint8)
    else:  # whole huge pages, or the two ends would be hundreds of small ones
        memory = allocate(n_bytes + 2 * _HUGE_PAGE, np.uint8)
        memory = memory[-memory.ctypes.data % _HUGE_PAGE :][:n_bytes]
    return torch.from_numpy(memory.reshape(*shape[:-1], -1)).view(like.dtype)


class Kernel:
    """``loop(first, last, *arguments)``, which does the items from ``first`` up to ``last``.

    ``kernel(n_items, *arguments)`` shares the items among as many threads as torch has. Tensors
    arrive as NumPy arrays on the same memory, and results are written into them. Nothing checks
    an index. Each new mix of dtypes and layouts is compiled once, and kept on disk.

    Args:
        helpers: The functions that ``loop`` calls. The cache notices a change in their files
            and in that of ``loop``, so constants must stand in one of these.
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
        share(n_items, lambda first, last: compiled(first, last, *arrays))

    def _compiled_for(self, *arguments: object) -> Loop:
        key = tuple(map(_kind, arguments, self._is_strided))  # numba's own typeof is slow
        if key not in self._compiled:
            for helper in self.helpers:
                _register(helper)
            types = zip(map(_numba().typeof, arguments), self._is_strided, strict=True)
            signature = tuple(kind.copy(layout="A") if strided else kind for kind, strided in types)
            self._compiled[key] = _compile(_versioned(self.loop, self.helpers), signature)
        return self._compiled[key]


def _kind(value: object, is_strided: bool = False) -> object:
    """All that the machine code for an argument depends on."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "A" if is_strided else "C" if flags.c_contiguous else flags.f_contiguous
        return value.dtype, value.ndim, layout, flags.writeable, flags.aligned
    return tuple(map(_kind, value)) if isinstance(value, tuple) else type(value)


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
    _numba().extending.register_jitable(no_cfunc_wrapper=True, **OPTIONS)(helper)


def _versioned(loop: Loop, helpers: Sequence[Loop]) -> Loop:
    """``loop`` named after its helpers' source, since numba's cache watches one file only."""
    files = sorted({inspect.getfile(helper) for helper in helpers} - {inspect.getfile(loop)})
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *map(Path, files)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    loop.__qualname__ = f"{loop.__name__}_{digest.hexdigest()[:12]}"
    return loop


def _compile(loop: Loop, signature: tuple[Any, ...]) -> Loop:
    """Load or compile ``loop``. No fault of the cache stops a job.

    numba keeps it in ``NUMBA_CACHE_DIR``, else beside the source, else in the user's cache.
    """
    njit = functools.partial(_numba().njit, loop, nogil=True, **OPTIONS)
    try:
        cached = njit(cache=True)
        folder = Path(cached.stats.cache_path)
        name = f"{Path(inspect.getfile(loop)).stem}.{loop.__name__}"
        # One job compiles for all. Left to numba, two could also mix up their entries.
        with FileLock(folder / f"{name}.lock", timeout=_LOCK_SECONDS):
            try:
                return cached.compile(signature)
            except Exception:  # a damaged file can raise anything
                for file in folder.glob(f"{name}_*.nb[ic]"):
                    file.unlink()
                return cached.compile(signature)
    except (OSError, RuntimeError) as error:
        _log.warning("Compiling without a cache (%s); set NUMBA_CACHE_DIR to keep one.", error)
        return njit().compile(signature)
