"""The mixtures of Singh et al. 2021, and their task: is one odorant among the components?"""

import torch
from torch import Tensor

from olfnet.circuit.repertoire.affinities import Repertoire
from olfnet.circuit.repertoire.sparse import Distribution, sparse_entries, sparse_rows
from olfnet.core.checks import check_count, check_range
from olfnet.core.cli import did_you_mean
from olfnet.core.errors import InputError
from olfnet.core.memory import check_memory
from olfnet.core.seeding import random_stream
from olfnet.data.tasks.task import Task


def binomial_mixtures(
    n_mixtures: int,
    n_odorants: int,
    n_components: float,
    generator: torch.Generator,
    distribution: Distribution = "uniform",
) -> Tensor:
    """Mixtures of ``n_components`` odorants on average, as sparse COO ``(mixture, odorant)``.

    Each odorant is present independently, so a mixture can be empty. Concentrations follow one
    of the distributions of ``sparse_sensitivity``. The encoders take the result as it is;
    ``.to_dense()`` suits any other stage.
    """
    check_count("n_mixtures", n_mixtures)
    check_count("n_odorants", n_odorants)
    check_range("n_components", n_components, 0, n_odorants)
    check_memory(f"{n_mixtures:,} mixtures", 48 * n_mixtures * n_components)
    positions, values = sparse_entries(
        n_mixtures * n_odorants, n_components / n_odorants, distribution, generator
    )
    return sparse_rows(positions, values, n_mixtures, n_odorants)


def detection_mixtures(
    present: Tensor,
    n_odorants: int,
    n_components: float,
    generator: torch.Generator,
    distribution: Distribution = "uniform",
    target: int = 0,
) -> Tensor:
    """As :func:`binomial_mixtures`, with the odorant ``target`` where ``present (mixture,)``.

    Both kinds hold ``n_components`` odorants on average, so that size is no clue.
    """
    check_count("n_odorants", n_odorants, minimum=2)
    check_range("n_components", n_components, 1, n_odorants - 1)
    check_count("target", target, minimum=0)
    check_range("target", target, 0, n_odorants - 1)
    with_target, without = present.nonzero()[:, 0], (~present).nonzero()[:, 0]
    positions = [with_target * n_odorants + target]
    values = [sparse_entries(len(with_target), 1.0, distribution, generator)[1]]
    n_others = n_odorants - 1
    for rows, size in ((with_target, n_components - 1), (without, n_components)):
        at, drawn = sparse_entries(len(rows) * n_others, size / n_others, distribution, generator)
        other = at % n_others
        positions.append(rows[at // n_others] * n_odorants + other + (other >= target))
        values.append(drawn)
    return sparse_rows(torch.cat(positions), torch.cat(values), len(present), n_odorants)


def detection_task(
    repertoire: Repertoire,
    *,
    n_train: int = 1000,
    n_test: int = 1000,
    n_components: float = 10.0,
    target: str | None = None,
    distribution: Distribution = "uniform",
    seed: int = 0,
) -> Task:
    """Tell the mixtures that hold ``target`` from those that do not (Singh et al., Fig. 4c).

    Every mixture is new, and half hold the target: the odorant of that name, or the
    repertoire's first. The numbers of samples and the concentrations are the paper's.
    """
    check_count("n_train", n_train, minimum=2)
    check_count("n_test", n_test, minimum=2)
    odorants, n_samples = repertoire.odorants, n_train + n_test
    if target is not None and target not in odorants:
        near = did_you_mean(str(target), odorants) if len(odorants) <= 200 else "check its name"
        raise InputError(f"the repertoire has no odorant {target!r}; {near}")
    column = 0 if target is None else odorants.index(target)
    if not repertoire.k_active[:, column].any():
        raise InputError(f"the target {odorants[column]!r} binds no receptor; choose another")
    check_memory(f"{n_samples:,} samples", 4 * n_samples * len(odorants))
    sample = torch.arange(n_samples, device="cpu")
    labels = sample % 2
    odors = detection_mixtures(
        labels == 1, len(odorants), n_components, random_stream(seed, "odors"), distribution, column
    )
    return Task(odors.to_dense(), labels, ("absent", "present"), is_test=sample >= n_train)
