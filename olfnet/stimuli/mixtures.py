"""Sparse random mixtures: which odorants make up an odor."""

import torch
from torch import Tensor

from olfnet.core.checks import check_count
from olfnet.core.errors import InputError
from olfnet.core.memory import check_memory


def random_subsets(
    n_subsets: int,
    n_items: int,
    size: int,
    generator: torch.Generator,
    exclude: Tensor | None = None,
) -> Tensor:
    """Draw ``size`` different items for each row; a bool tensor ``(n_subsets, n_items)``.

    ``exclude``, a bool tensor that broadcasts to that shape, marks items not to draw.
    """
    check_memory(f"{n_subsets:,} draws from {n_items:,}", 6 * n_subsets * n_items)
    rank = torch.rand(n_subsets, n_items, generator=generator, device=generator.device)
    if exclude is not None:
        rank.masked_fill_(exclude, -1.0)
    chosen = rank.topk(size, dim=-1).indices
    return torch.zeros_like(rank, dtype=torch.bool).scatter_(-1, chosen, True)


def sparse_mixtures(
    n_mixtures: int,
    n_odorants: int,
    n_components: int,
    generator: torch.Generator,
    exclude: Tensor | None = None,
) -> Tensor:
    """Draw mixtures ``(mixture, odorant)`` of exactly ``n_components`` odorants, each at 1.

    No mixture shares an odorant with its row of ``exclude``: pass the foregrounds to draw
    backgrounds that differ from them.
    """
    check_count("n_mixtures", n_mixtures)
    check_count("n_components", n_components, minimum=0)
    taken = None if exclude is None else exclude > 0
    n_free = n_odorants - (0 if taken is None else int(taken.sum(-1).max()))
    if n_components > n_free:
        raise InputError(f"cannot mix {n_components} odorants when only {n_free} are available")
    present = random_subsets(n_mixtures, n_odorants, n_components, generator, taken)
    return present.to(torch.get_default_dtype())
