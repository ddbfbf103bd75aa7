"""Functions of lanes, for compiled loops. The C library's would take one number at a time."""

import math
from collections.abc import Callable
from typing import Any

import numba

from olfnet.core.kernels.kernel import OPTIONS, Array
from olfnet.core.kernels.lanes import (
    Lanes,
    exponent_of,
    if_above,
    load,
    n_lanes,
    power_of_two,
    store,
    zeros,
)

TILE = 8
""":func:`matmul` takes rows in multiples of this."""

_LN_2 = math.log(2)
_extending: Any = numba.extending


def inlined(function: Callable[..., Any]) -> Any:
    """Let compiled loops call ``function``, at no cost."""
    return _extending.register_jitable(forceinline=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def _by_precision(single: object, double: object) -> Any:
    """A function that gives the constant for the dtype of some lanes."""

    def constant(lanes: Any) -> Any:
        raise NotImplementedError("for compiled loops only")

    @_extending.overload(constant, jit_options={"forceinline": True})  # type: ignore[untyped-decorator]
    def choose(lanes: Lanes) -> Any:
        value = single if lanes.dtype.bitwidth == 32 else double

        def given(lanes: Lanes) -> Any:
            return value

        return given

    return constant


# Taylor coefficients, highest first, as many as the precision needs.
_exp_terms = _by_precision(
    *(tuple(1 / math.factorial(p) for p in range(n, -1, -1)) for n in (6, 12))
)
_atanh_terms = _by_precision(*(tuple(2 / p for p in range(n, 0, -2)) for n in (9, 21)))
# Adding it rounds to a whole number, which then stands in the lowest bits.
_rounder = _by_precision(1.5 * 2**23, 1.5 * 2**52)


@inlined
def clamp(x: Any, low: Any, high: Any) -> Any:
    """``x`` within its bounds."""
    x = if_above(x, low, x, low)
    return if_above(high, x, x, high)


@inlined
def exp(x: Any) -> Any:
    """``exp(x)`` within rounding, for ``x`` clamped to ``[-87, 87]``."""
    x = clamp(x, -87.0, 87.0)
    biased = x * (1 / _LN_2) + _rounder(x)
    return power_of_two(biased) * _series(x - (biased - _rounder(x)) * _LN_2, _exp_terms(x))


@inlined
def log(x: Any) -> Any:
    """``n ln 2 + 2 atanh((x - 2^n) / (x + 2^n))``, with ``2^n`` nearest to ``x`` (below 1e37)."""
    whole = exponent_of(x * math.sqrt(2))
    nearest = power_of_two(whole + _rounder(x))
    z = (x - nearest) / (x + nearest)
    return whole * _LN_2 + z * _series(z * z, _atanh_terms(x))


@inlined
def _series(x: Any, terms: tuple[float, ...]) -> Any:
    total = x * terms[0] + terms[1]
    for index in range(2, len(terms)):
        total = total * x + terms[index]
    return total


@inlined
def matmul(left: Array, right: Array, start: float, out: Array) -> None:
    """``out = start + left @ right``, for matrices in the cache and whole registers of columns."""
    for top in range(0, len(left), TILE):
        for column in range(0, right.shape[1], n_lanes(right)):
            a = b = c = d = e = f = g = h = zeros(right) + start
            for inner in range(len(right)):
                terms = load(right, inner, column)
                a, b = a + terms * left[top, inner], b + terms * left[top + 1, inner]
                c, d = c + terms * left[top + 2, inner], d + terms * left[top + 3, inner]
                e, f = e + terms * left[top + 4, inner], f + terms * left[top + 5, inner]
                g, h = g + terms * left[top + 6, inner], h + terms * left[top + 7, inner]
            totals = a, b, c, d, e, f, g, h
            for row in range(TILE):
                store(out, top + row, column, totals[row])
