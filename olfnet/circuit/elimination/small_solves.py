"""Small linear systems among the few units that each sample leaves open, solved in batches."""

from collections.abc import Iterator

import torch
from torch import Tensor

# Open units times receptors in a batch, which bounds its memory.
_CPU_BLOCK, _DEVICE_BLOCK = 2**20, 2**25
# Beyond this, the inverse of a float64 matrix with a unit diagonal is mostly rounding error.
MAX_GAIN = 1e10


def precision(*tensors: Tensor) -> float:
    """The relative rounding error of the coarsest of these, at most that of float32."""
    floats = [torch.finfo(t.dtype).eps for t in tensors if t.is_floating_point()]
    return min(max(floats, default=1.0), torch.finfo(torch.float32).eps)


def open_units(
    is_open: Tensor, most: Tensor | int, n_receptors: int
) -> Iterator[tuple[Tensor, Tensor]]:
    """Batch the samples of ``is_open (sample, unit)`` that have equally many units open.

    Yields their indices ``(batch,)`` and those of their units ``(batch, open)``. Samples with
    more than ``most`` are left out.
    """
    counts = row_counts(is_open)
    wanted = counts <= most
    units = true_columns(is_open if wanted.all() else is_open[wanted])
    samples, counts = wanted.nonzero()[:, 0], counts[wanted]
    starts = counts.cumsum(0) - counts
    block = _CPU_BLOCK if is_open.is_cpu else _DEVICE_BLOCK
    for count in counts.unique().tolist():
        steps = torch.arange(count, device=is_open.device)
        size = max(block // (max(count, 1) * n_receptors), 1)
        for batch in (counts == count).nonzero()[:, 0].split(size):
            yield samples[batch], units[starts[batch, None] + steps]


def as_words(bits: Tensor, multiple: int = 8) -> Tensor:
    """A bool matrix as int64, eight entries to a word, its width padded to a ``multiple``."""
    if padding := -bits.shape[1] % multiple:
        bits = torch.nn.functional.pad(bits, (0, padding))
    return bits.contiguous().flatten().view(torch.int64).view(len(bits), bits.shape[1] // 8)


def row_counts(bits: Tensor) -> Tensor:
    """``bits.sum(1)``, which torch would do on a copy eight times the size."""
    counts = torch.zeros(len(bits), dtype=torch.int64, device=bits.device)
    for words in as_words(bits).split(127, dim=1):  # no byte of their sum overflows
        counts += words.sum(1, keepdim=True).view(torch.uint8).sum(1)
    return counts


def true_columns(bits: Tensor) -> Tensor:
    """``bits.nonzero()[:, 1]``, skipping empty words whole."""
    words = as_words(bits)
    rows, columns = words.nonzero().unbind(1)
    word, byte = words[rows, columns].view(torch.uint8).view(-1, 8).nonzero().unbind(1)
    return 8 * columns[word] + byte


def solve_rectified(
    matrix: Tensor, drive: Tensor, rounding: float, max_gain: float
) -> tuple[Tensor, Tensor]:
    """Solve ``x = [x + drive - matrix x]+`` for matrices ``(batch, n, n)`` with a unit diagonal.

    That is the steady state of rectified units, and for a Gram matrix, non-negative least
    squares. ``rounding`` is the relative error of ``drive``. Returns ``x (batch, n)``, and
    where it was found: not if an entry of the matrix's inverse exceeds ``max_gain``.
    """
    if drive.shape[1] == 0:
        return drive, drive.new_ones(len(drive), dtype=torch.bool)
    with torch.no_grad():
        inverse, failed = torch.linalg.inv_ex(matrix)
        gain = inverse.abs()
        found = (failed == 0) & (gain.amax((1, 2)) < min(max_gain, MAX_GAIN))
        slack = 8 * rounding * _apply(gain, drive.abs())
        free = found[:, None].expand_as(drive).clone()
        hard = (found & (_apply(inverse, drive) < -slack).any(1)).nonzero()[:, 0]
        if len(hard):
            free[hard], found[hard] = _pivot(matrix[hard], drive[hard], slack[hard])
    return _solve_among(free & found[:, None], matrix, drive).relu(), found


def _pivot(matrix: Tensor, drive: Tensor, slack: Tensor) -> tuple[Tensor, Tensor]:
    """Which units are above zero, by block principal pivoting, and where that search ended.

    All wrong guesses are flipped at once while their number falls, and else only the last,
    which cannot cycle on a positive definite matrix.
    """
    n_samples, n_units = drive.shape
    free = torch.ones_like(drive, dtype=torch.bool)
    pending = torch.arange(n_samples, device=drive.device)
    fewest, stalled = torch.full_like(pending, n_units + 1), torch.zeros_like(pending)
    for _ in range(50 + 10 * n_units):
        guess, system, target = free[pending], matrix[pending], drive[pending]
        x = _solve_among(guess, system, target)
        wrong = ~(x.where(guess, _apply(system, x) - target) >= -slack[pending])
        n_wrong = wrong.sum(1)
        stalled = (stalled + 1) * (n_wrong >= fewest)
        last = wrong.cumsum(1) == n_wrong[:, None]
        free[pending] = guess ^ (wrong & (last | (stalled[:, None] <= 3)))
        going = n_wrong > 0
        pending, fewest, stalled = pending[going], fewest.minimum(n_wrong)[going], stalled[going]
        if not len(pending):
            break
    return free, free.new_ones(n_samples).index_fill_(0, pending, False)


def _solve_among(free: Tensor, matrix: Tensor, drive: Tensor) -> Tensor:
    identity = torch.eye(drive.shape[1], dtype=matrix.dtype, device=matrix.device)
    system = matrix.where(free[:, :, None] & free[:, None, :], identity)
    return torch.linalg.solve_ex(system, drive.where(free, 0)[..., None]).result[..., 0]


def _apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix @ vector[..., None])[..., 0]
