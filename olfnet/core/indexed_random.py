"""Random numbers that are a function of an index, for samples that are made out of order."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from olfnet.core.seeding import random_stream

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class IndexedRandom:
    """Row ``i`` of every draw depends on the seed, the purpose and ``i``, and on nothing else.

    The generator is SplitMix64 (Steele, Lea & Flood 2014), whose n-th output can be computed
    directly. Output ``i`` of one stream seeds a second, which fills row ``i``. Torch's own
    generators would have to be seeded once for each row.
    """

    def __init__(self, seed: int, purpose: str) -> None:
        self.key = np.uint64(random_stream(seed, purpose).initial_seed())

    def uniform(self, indices: Tensor, n_draws: int) -> Tensor:
        """Float32 ``(index, n_draws)``, uniform on (0, 1) with both ends left out."""
        seeds = splitmix64(self.key, indices.numpy().astype(np.uint64))
        words = splitmix64(seeds[:, None], np.arange((n_draws + 1) // 2, dtype=np.uint64))
        # An odd number below 2^24 is exact in float32, and is neither 0 nor 2^24.
        odd = (words.astype("<u8", copy=False).view("<u4")[:, :n_draws] >> 8) | 1
        return torch.from_numpy(odd.astype(np.float32) * np.float32(2**-24))

    def normal(self, indices: Tensor, n_draws: int) -> Tensor:
        """Float32 ``(index, n_draws)``, standard normal; the quantiles of :meth:`uniform`."""
        return torch.special.ndtri(self.uniform(indices, n_draws).double()).float()


def splitmix64(
    seed: np.uint64 | NDArray[np.uint64], position: NDArray[np.uint64]
) -> NDArray[np.uint64]:
    """The outputs at ``position``, counted from 0, of the streams that start from ``seed``."""
    word: NDArray[np.uint64] = seed + (position + np.uint64(1)) * _GOLDEN
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word ^= word >> np.uint64(shift)
        word *= np.uint64(factor)
    return word ^ (word >> np.uint64(31))
