"""A random order that is computed where it is needed, since a stored one grows with the task."""

import numpy as np
import torch
from torch import Tensor

from olfnet.core.seeding import derived_seed

_N_ROUNDS = 8


def shuffled(positions: Tensor, n_samples: int, seed: int, purpose: str) -> Tensor:
    """The samples at these ``positions`` of a random permutation of ``n_samples``.

    A Feistel network permutes the numbers below a power of 4. One that lands beyond the samples
    is sent through again, which leaves a permutation of the rest (Black & Rogaway 2002).
    """
    half = max(((n_samples - 1).bit_length() + 1) // 2, 2)
    keys = [np.uint64(derived_seed(seed, f"{purpose} {index}")) for index in range(_N_ROUNDS)]
    found = positions.numpy().astype(np.uint64)
    open_ = np.arange(len(found))
    while len(open_):
        found[open_] = _permute(found[open_], np.uint64(half), keys)
        open_ = open_[found[open_] >= n_samples]
    return torch.from_numpy(found.astype(np.int64))


def _permute(numbers: np.ndarray, half: np.uint64, keys: list[np.uint64]) -> np.ndarray:
    left, right = numbers >> half, numbers & np.uint64(2 ** int(half) - 1)
    for key in keys:
        mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        left, right = right, left ^ (mixed >> (np.uint64(64) - half))
    return (left << half) | right
