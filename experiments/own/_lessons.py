"""Lessons in a set number and order: how fast the dopamine rule learns, and what it forgets."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor, nn

from olfnet import random_stream
from olfnet.circuit import (
    AdaptiveORN,
    DivisiveNormalization,
    ExcitatoryExpansion,
    HomeostaticElimination,
    power_law_repertoire,
)
from olfnet.data import synthetic_task
from olfnet.training import DopamineFit

RULES = {"plain": DopamineFit(), "error-gated": DopamineFit(error_gated=True)}
N_SHOWN = 5
"""Of an odor's ten concentrations, these many are shown in training; the others test."""
_RATES = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0)
_N_PASSES, _N_GROUPS = 4, 5

Learner = Callable[[Tensor, Tensor], Tensor]
"""From rates and labels, in the order shown, to weights ``(class, cell)``."""


def _codes(label: Literal["valence", "identity"], n_odors: int, seed: int) -> list[Tensor]:
    """PN rates, KC rates and labels, ``(odor, sample, ...)``, in ``experiment=conditioning``."""
    repertoire = power_law_repertoire(generator=random_stream(seed, "repertoire"))
    task = synthetic_task(repertoire, label, n_odors=n_odors, seed=seed)
    order = torch.rand(n_odors, 10, generator=random_stream(seed, "lessons")).argsort()
    rows = 10 * torch.arange(n_odors)[:, None] + order
    orn = AdaptiveORN(repertoire.k_active, repertoire.k_inactive)
    pns = DivisiveNormalization()(orn(task.inputs, task.background))[rows]
    expansion = ExcitatoryExpansion(pns.shape[-1], generator=random_stream(seed, "expansion"))
    elimination = HomeostaticElimination(expansion.n_kcs)
    elimination.tune(None, expansion(pns[:, :N_SHOWN]))
    return [pns, elimination(expansion(pns)), task.labels[rows]]


def _dopamine(rule: DopamineFit, rates: Tensor, labels: Tensor) -> Tensor:
    return rule.condition(torch.ones(int(labels.max()) + 1, rates.shape[1]), rates, labels)


def _descent(rate: float, rates: Tensor, labels: Tensor) -> Tensor:
    """On the softmax cross-entropy, from zero, five samples a step."""
    weight = torch.zeros(int(labels.max()) + 1, rates.shape[1])
    size = rates.norm(dim=1).mean()
    for part, targets in zip((rates / size).split(N_SHOWN), labels.split(N_SHOWN), strict=True):
        error = (part @ weight.T).softmax(1) - nn.functional.one_hot(targets, len(weight))
        weight.addmm_(error.T, part, alpha=-rate / len(part))
    return weight / size


def _taught(learner: Learner, rates: Tensor, labels: Tensor, seed: int, in_turn: bool) -> Tensor:
    """The weights after all these samples, mixed, or one class after another."""
    rates, labels = rates.flatten(0, 1), labels.flatten()
    order = torch.randperm(len(labels), generator=random_stream(seed, "order"))
    if in_turn:
        order = order[labels[order].argsort(stable=True)]
    return learner(rates[order], labels[order])


def _correct(weight: Tensor, rates: Tensor, labels: Tensor) -> Tensor:
    return ((rates @ weight.T).argmax(-1) == labels).float()


def pairings(seed: int, n_odors: int, counts: Sequence[int]) -> Iterator[dict[str, Any]]:
    """Valence after so many pairings of each odor; beyond five, its samples are shown again."""
    _, kcs, labels = _codes("valence", n_odors, seed)
    for name, rule in RULES.items():
        for count in counts:
            shown = torch.arange(count) % N_SHOWN
            weight = _taught(partial(_dopamine, rule), kcs[:, shown], labels[:, shown], seed, False)
            accuracy = float(_correct(weight, kcs, labels)[:, N_SHOWN:].mean())
            yield {"condition": "pairings", "model": name, "x": count, "accuracy": accuracy}


def forgetting(seed: int, n_odors: int) -> Iterator[dict[str, Any]]:
    """Identity after all lessons, for each fifth of the classes, and for all of them (``x`` 0)."""
    pns, kcs, labels = _codes("identity", n_odors, seed)
    learners: dict[str, tuple[Learner, Tensor]] = {
        **{name: (partial(_dopamine, rule), kcs) for name, rule in RULES.items()},
        "gradient descent": (_best_descent(kcs, labels, seed), kcs),
        "plain on the PNs": (partial(_dopamine, RULES["plain"]), pns),
        "gradient descent on the PNs": (_best_descent(pns, labels, seed), pns),
    }
    shown = torch.arange(N_SHOWN).repeat(_N_PASSES)
    for name, (learner, rates) in learners.items():
        for condition, in_turn in (("mixed", False), ("in turn", True)):
            weight = _taught(learner, rates[:, shown], labels[:, shown], seed, in_turn)
            correct = _correct(weight, rates, labels)[:, N_SHOWN:]
            for x, part in enumerate([correct, *correct.tensor_split(_N_GROUPS)]):
                yield {
                    "condition": condition,
                    "model": name,
                    "x": x,
                    "accuracy": part.mean().item(),
                }


def _best_descent(rates: Tensor, labels: Tensor, seed: int) -> Learner:
    """With the learning rate of least loss on one training sample, after the others, mixed.

    Accuracy would not do: a vanishing rate scores well, but only adds up each class's samples.
    """
    shown = torch.arange(1, N_SHOWN).repeat(_N_PASSES)

    def loss(learner: Learner) -> float:
        weight = _taught(learner, rates[:, shown], labels[:, shown], seed, False)
        return float(nn.functional.cross_entropy(rates[:, 0] @ weight.T, labels[:, 0]))

    return min((partial(_descent, rate) for rate in _RATES), key=loss)
