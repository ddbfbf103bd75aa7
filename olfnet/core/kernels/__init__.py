"""Loops that numba compiles for large work on the CPU, each beside a plain path in torch.

Start with ``kernel``. ``lanes`` and ``lane_math`` import numba, so a loop that uses them stands
in a module of its own, which is imported only once :func:`use_kernel` has said yes.
"""

from olfnet.core.kernels.kernel import Array, Kernel, large_zeros, needs_gradient, use_kernel

__all__ = ["Array", "Kernel", "large_zeros", "needs_gradient", "use_kernel"]
