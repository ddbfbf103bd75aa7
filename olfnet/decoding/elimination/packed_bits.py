"""The Boolean matrix product at the heart of elimination, on packed bits."""

import numpy as np
import torch
from torch import Tensor

from olfnet.circuit.elimination.small_solves import as_words

# Rows and columns of the result made at once: on a CPU, they and one table fit in its cache.
_CPU_TILE, _DEVICE_TILE = (512, 4096), (2**15, 2**15)
_LOW_BITS = 0x0101010101010101


def untouched(marks: Tensor, links: Tensor) -> Tensor:
    """``marks @ links == 0`` for bool matrices: the columns that no marked row is linked to.

    This is the method of four Russians. The rows of ``links`` are packed 64 columns to a word
    and taken eight at a time; a table holds the union of each of the 256 subsets of the eight.
    One look-up and one OR of a word then replace 512 multiplications, at any density.
    """
    result = large_zeros(marks, len(marks), links.shape[1])
    n_rows, n_columns = _CPU_TILE if marks.is_cpu else _DEVICE_TILE
    subsets = _pack(marks).view(torch.uint8).T.contiguous().int()
    for columns, outputs in zip(links.split(n_columns, 1), result.split(n_columns, 1), strict=True):
        tables = _unions(_pack(columns), len(subsets))
        for rows, output in zip(subsets.split(n_rows, 1), outputs.split(n_rows), strict=True):
            touched = tables.new_zeros(len(output), tables.shape[-1])
            union = torch.empty_like(touched)
            for table, subset in zip(tables, rows, strict=True):
                touched |= torch.index_select(table, 0, subset, out=union)
            output.copy_(_unpack(~touched)[:, : output.shape[1]])
    return result


def large_zeros(like: Tensor, n_rows: int, n_columns: int) -> Tensor:
    """``like.new_zeros``; on a CPU through NumPy, whose huge pages are far cheaper to touch."""
    if not like.is_cpu or n_rows == 0:
        return like.new_zeros(n_rows, n_columns)
    memory = np.zeros((n_rows, n_columns * like.element_size()), np.uint8)
    return torch.from_numpy(memory).view(like.dtype)


def _pack(bits: Tensor) -> Tensor:
    """Rows as int64 words. Each is cut into eight parts, and part ``b`` is bit ``b`` of a byte."""
    parts = as_words(bits, 64).unflatten(1, (8, -1))
    words = parts[:, 0].clone()
    for bit in range(1, 8):
        words.add_(parts[:, bit], alpha=1 << bit)
    return words


def _unpack(words: Tensor) -> Tensor:
    shifts = torch.arange(8, device=words.device)[:, None]
    return (words[:, None] >> shifts).bitwise_and_(_LOW_BITS).flatten(1).view(torch.bool)


def _unions(rows: Tensor, n_groups: int) -> Tensor:
    """Tables ``(group, subset, word)``, with rows grouped as :func:`_pack` groups columns."""
    padded = torch.nn.functional.pad(rows, (0, 0, 0, 8 * n_groups - len(rows)))
    tables = rows.new_empty(n_groups, 256, rows.shape[1])
    tables[:, 0] = 0
    for bit, members in enumerate(padded.view(8, n_groups, 1, -1)):
        torch.bitwise_or(tables[:, : 1 << bit], members, out=tables[:, 1 << bit : 2 << bit])
    return tables
