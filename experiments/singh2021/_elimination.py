"""What the studies of Singh et al. 2021 share: random trials, their summary, and their maps."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import pandas as pd
import torch
from matplotlib.axes import Axes
from torch import Tensor

from experiments.harness.optional_data import optional
from olfnet import progress, random_stream
from olfnet.circuit import Distribution, sparse_sensitivity
from olfnet.data import binomial_mixtures, load_si
from olfnet.plots import heatmap

PAPER = "Singh et al. 2021"
N_ODORANTS, N_RECEPTORS, N_COMPONENTS, DENSITY = 10_000, 500, 10, 0.05
BINDING, SIZE = "receptors per odorant, $s N_R$", "odorants in the mixture, $K$"
SETTING = ["n_odorants", "n_receptors", "n_components", "density"]

Score = Callable[[Tensor, Tensor], Mapping[str, Tensor]]


def simulate(
    panel: str,
    score: Score,
    seed: int,
    n_matrices: int,
    n_trials: int,
    *,
    odorants: Sequence[int] = (N_ODORANTS,),
    receptors: Sequence[int] = (N_RECEPTORS,),
    binding: Sequence[float] | None = None,
    sizes: Sequence[int] = (N_COMPONENTS,),
    distribution: Distribution = "log_uniform",
) -> pd.DataFrame:
    """Mean scores for each setting, over ``n_matrices`` matrices with ``n_trials`` mixtures each.

    ``score(sensitivity, odor)`` gives named values ``(trial,)`` for sparse odors. ``binding``
    lists values of ``s N_R``; without it ``s`` is 0.05. Trials on one matrix are not
    independent, so ``<name>_se`` is the standard error across matrices.
    """
    rows = []
    bounds: Sequence[float | None] = [None] if binding is None else binding
    cases = list(itertools.product(odorants, receptors, bounds, range(n_matrices)))
    for case in progress(cases, panel):
        n_odorants, n_receptors, bound, _ = case
        density = DENSITY if bound is None else bound / n_receptors
        generator = random_stream(seed, f"{panel} {case}")
        matrix = sparse_sensitivity(
            n_receptors, n_odorants, density, distribution, generator=generator
        )
        odor = torch.cat([binomial_mixtures(n_trials, n_odorants, k, generator) for k in sizes])
        means = {
            name: values.double().view(len(sizes), -1).nanmean(1).tolist()
            for name, values in score(matrix, odor.coalesce()).items()
        }
        setting = dict(zip(SETTING, (n_odorants, n_receptors, sizes, density), strict=True))
        rows.append(pd.DataFrame({**setting, **means}))
    groups = pd.concat(rows).groupby(SETTING)
    table = groups.mean().join(groups.sem().add_suffix("_se")).reset_index()
    return table.assign(panel=panel, binding=(table.density * table.n_receptors).round(6))


def predicted(rate: Callable[..., Tensor], table: pd.DataFrame) -> list[float]:
    """A success rate of the theory, at each row's setting."""
    return rate(*(torch.tensor(table[name].to_numpy(float)) for name in SETTING)).tolist()


def draw_map(
    ax: Axes,
    table: pd.DataFrame,
    value: str,
    title: str,
    value_label: str = "P(correct)",
    *,
    boundary: str | None = None,
    limits: tuple[float | None, float | None] = (0.0, 1.0),
) -> None:
    """Draw a score over ``s N_R`` and ``K``, with a white line where ``boundary`` is one half."""
    heatmap(
        ax,
        table,
        "binding",
        "n_components",
        value,
        value_label=value_label,
        limits=limits,
        title=title,
        xlabel=BINDING,
        ylabel=SIZE,
    )
    if boundary is not None:
        grid = table.pivot(index="n_components", columns="binding", values=boundary)
        ax.contour(grid.columns, grid.index, grid.to_numpy(), [0.5], colors="white")


def larval_sensitivity(quick: bool) -> tuple[Tensor | None, str]:
    """``1 / EC50 (receptor, odorant)`` of Si et al. 2019 if it can be had, and a note on it."""
    log_ec50, note = optional(load_si, "The larval panel", quick)
    if log_ec50 is None:
        return None, note
    note = "The larval panel uses 1/EC50 from Si et al. 2019, and mixtures of exactly K odorants."
    return torch.tensor(10 ** -log_ec50.to_numpy().T).nan_to_num(0), note
