"""The classification tasks of Kadakia & Emonet 2019, Fig. 5, on random sparse odors."""

import math
from typing import Literal

import torch
from torch import Tensor

from olfnet.circuit.repertoire.affinities import Repertoire
from olfnet.core.checks import check_choice, check_count, check_range
from olfnet.core.memory import check_memory
from olfnet.core.seeding import random_stream
from olfnet.data.tasks.task import Task, random_split
from olfnet.stimuli.mixtures import sparse_mixtures


def synthetic_task(
    repertoire: Repertoire,
    label: Literal["valence", "identity"],
    *,
    n_odors: int = 100,
    n_components: int = 7,
    n_background: int = 2,
    background: Literal["fixed", "fresh"] = "fixed",
    n_concentrations: int = 10,
    min_concentration: float = 1.0,
    max_concentration: float = 1e4,
    split: Literal["random", "higher"] = "random",
    test_share: float = 0.5,
    seed: int = 0,
) -> Task:
    """Name each odor, or its random valence, at concentrations that were not trained on.

    An odor is ``n_components`` odorants at one concentration, shown at ``n_concentrations``
    log-spaced levels. ``n_background`` of them (fitted; the paper gives no number) are the
    background that the ORNs have adapted to.

    Args:
        background: ``"fixed"`` keeps an odor's background at every level, as in the paper;
            ``"fresh"`` draws a new one for each sample.
        split: ``"random"`` tests on a random ``test_share`` of the samples; ``"higher"`` on
            that share of the levels, all above those trained on.
    """
    check_choice("label", label, ("valence", "identity"))
    check_choice("background", background, ("fixed", "fresh"))
    check_choice("split", split, ("random", "higher"))
    check_count("n_odors", n_odors)
    check_count("n_background", n_background, minimum=0)
    check_count("n_components", n_components, minimum=n_background + 1)
    check_count("n_concentrations", n_concentrations, minimum=2)
    check_range("min_concentration", min_concentration, 0, ends="()")
    check_range("max_concentration", max_concentration, min_concentration, 1e30, "(]")
    check_range("test_share", test_share, 0, 1, "()")
    n_samples, n_odorants = n_odors * n_concentrations, len(repertoire.odorants)
    check_memory(f"{n_samples:,} samples (n_odors={n_odors:,})", 16 * n_samples * n_odorants)

    odor = torch.arange(n_samples, device="cpu") // n_concentrations
    level = torch.arange(n_samples, device="cpu") % n_concentrations
    decades = math.log10(min_concentration), math.log10(max_concentration)
    concentration = torch.logspace(*decades, n_concentrations, device="cpu")[level]
    foreground = sparse_mixtures(
        n_odors, n_odorants, n_components - n_background, random_stream(seed, "odors")
    )
    behind = foreground if background == "fixed" else foreground[odor]
    backdrop = sparse_mixtures(
        len(behind), n_odorants, n_background, random_stream(seed, "backgrounds"), exclude=behind
    )
    if background == "fixed":
        backdrop = backdrop[odor]
    if split == "random":
        is_test = random_split(n_samples, test_share, random_stream(seed, "split"))
    else:
        is_test = level >= n_concentrations - round(test_share * n_concentrations)
    labels, classes = _labels(label, n_odors, seed)
    return Task(
        inputs=(foreground[odor] + backdrop) * concentration[:, None],
        labels=labels[odor],
        classes=classes,
        is_test=is_test,
        background=backdrop * concentration[:, None],
        concentration=concentration,
    )


def _labels(label: str, n_odors: int, seed: int) -> tuple[Tensor, tuple[str, ...]]:
    if label == "identity":
        return torch.arange(n_odors, device="cpu"), tuple(f"odor_{i}" for i in range(n_odors))
    attractive = random_split(n_odors, 0.5, random_stream(seed, "valence"))
    return attractive.long(), ("aversive", "attractive")
