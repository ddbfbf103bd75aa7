"""The Boolean matrix product at the heart of elimination, on packed bits."""

import numpy as np
import torch
from torch import Tensor

from olfnet.circuit.elimination.small_solves import as_words
from olfnet.core.checks import is_traced
from olfnet.core.kernels import large_zeros, use_kernel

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
    if links.numel() and use_kernel(result.numel() * (1e-9 + 5e-12 * len(links)), marks, links):
        _compiled(marks, links, result)
        return result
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


def exceeding(values: Tensor, level: float) -> Tensor:
    """``values > level``; on a CPU by NumPy, which is several times as fast at making bools."""
    if values.is_cpu and values.dtype in (torch.float32, torch.float64) and not is_traced():
        array = values.detach().numpy()
        with np.errstate(over="ignore"):
            return torch.from_numpy(array > array.dtype.type(level))
    return values > level


def _compiled(marks: Tensor, links: Tensor, result: Tensor) -> None:
    from olfnet.decoding.elimination.packed_loop import ROWS, TILE_BYTES, UNTOUCHED

    subsets, rows = (np.packbits(x.numpy(), axis=1, bitorder="little") for x in (marks, links))
    n_tiles = -(-rows.shape[1] // TILE_BYTES)
    padded = np.full((8 * subsets.shape[1], n_tiles * TILE_BYTES), 255, np.uint8)
    padded[: len(rows), : rows.shape[1]] = rows
    n_items = -(-len(marks) // ROWS) * n_tiles
    UNTOUCHED(n_items, np.ascontiguousarray(subsets), padded.view("<u8"), result)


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
