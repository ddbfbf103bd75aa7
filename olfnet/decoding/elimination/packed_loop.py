"""The compiled loop of ``packed_bits``. Importing it imports numba.

Its tables are for four links at a time, not eight: then they all stay in a core's own cache.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers

from olfnet.core.kernels import Array, Kernel
from olfnet.core.kernels.lanes import N_BYTES, load, n_lanes, store, zeros

ROWS, TILE_BYTES = 1024, 4 * N_BYTES
"""An item is a part of the result with so many rows, and so many bytes of packed columns."""

_trailing_zeros: Any = numbers.trailing_zeros
_GROUPS = 64  # of four links, whose tables are held at once


def _untouched(first: int, last: int, marks: Array, links: Array, result: Array) -> None:
    """``marks`` is packed into bytes and ``links`` into words; ``result`` holds zeros."""
    n_words = TILE_BYTES // 8
    n_tiles = links.shape[1] // n_words
    tables = np.empty((16 * _GROUPS, n_words), np.uint64)
    for item in range(first, last):
        top, word = item // n_tiles * ROWS, item % n_tiles * n_words
        rows = marks[top : top + ROWS]
        touched = np.zeros((len(rows), n_words), np.uint64)
        for start in range(0, len(links), 4 * _GROUPS):
            some = links[start : start + 4 * _GROUPS]
            _tabulate(some, word, tables)
            _look_up(rows[:, start // 8 : (start + len(some)) // 8], tables, touched)
        for row in range(len(rows)):
            for index in range(n_words):
                left = ~touched[row, index]
                while left:
                    column = 64 * (word + index) + np.int64(_trailing_zeros(left))
                    if column < result.shape[1]:
                        result[top + row, column] = True
                    left &= left - np.uint64(1)


def _tabulate(links: Array, word: int, tables: Array) -> None:
    """The union of each subset of each four links."""
    for group in range(len(links) // 4):
        for column in range(0, tables.shape[1], n_lanes(tables)):
            store(tables, 16 * group, column, zeros(tables))
            for bit in range(4):
                link = load(links, 4 * group + bit, word + column)
                for subset in range(16 * group, 16 * group + (1 << bit)):
                    store(tables, subset + (1 << bit), column, load(tables, subset, column) | link)


def _look_up(marks: Array, tables: Array, touched: Array) -> None:
    step = n_lanes(tables)
    for row in range(len(marks)):
        a, b = load(touched, row, 0), load(touched, row, step)
        c, d = load(touched, row, 2 * step), load(touched, row, 3 * step)
        for index in range(marks.shape[1]):
            low, high = (
                32 * index + (marks[row, index] & 15),
                32 * index + 16 + (marks[row, index] >> 4),
            )
            a = a | load(tables, low, 0) | load(tables, high, 0)
            b = b | load(tables, low, step) | load(tables, high, step)
            c = c | load(tables, low, 2 * step) | load(tables, high, 2 * step)
            d = d | load(tables, low, 3 * step) | load(tables, high, 3 * step)
        for part, union in enumerate((a, b, c, d)):
            store(touched, row, part * step, union)


UNTOUCHED = Kernel(_untouched, helpers=[_tabulate, _look_up])
