"""What a fit is given."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor


class Examples(NamedTuple):
    """The training samples, as a fit sees them."""

    rates: Callable[[], Tensor]
    """Gives the KC rates ``(sample, kc)``, for a fit that needs them all at once."""
    labels: Tensor
    groups: Tensor | None
    seed: int


def chunk_size(n_kcs: int, n_classes: int) -> int:
    """Samples to handle at once, so that neither their rates nor their logits pass 64 MB."""
    return max(2**24 // max(n_kcs, n_classes), 1)
