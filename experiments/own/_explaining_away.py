"""Singh et al.'s structured network behind adaptive ORNs, on the clutter task.

It has a unit for each odorant, and its answer is the most active of the targets' units. Uniform
inhibition cannot change that answer; this network's inhibition can, by explaining a unit's input
away. It assumes responses that are linear in the odor, which adaptive ORNs do not give.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from olfnet import progress, random_stream
from olfnet.circuit import (
    AdaptiveORN,
    StructuredElimination,
    StructuredExpansion,
    sparse_repertoire,
)
from olfnet.data import clutter_task
from olfnet.training import fit_readout

SCENES: dict[str, dict[str, Any]] = {
    "default scene": {},
    # A rich background gives every ORN a steadier gain, and mild distractors saturate it less.
    "mild scene": {"n_background": 100, "distractor_range": (1.0, 10.0)},
}


def explaining_away(seeds: range, counts: Sequence[int], n_samples: int) -> pd.DataFrame:
    """Accuracy with the gate alone and with the recurrence, for these ``counts`` of distractors."""
    return pd.DataFrame(
        {"condition": scene, "x": count, "seed": seed, **row}
        for seed in progress(seeds, "explaining away")
        for scene, settings in SCENES.items()
        for count in counts
        for row in _networks(
            seed, n_distractors=count, n_train=n_samples, n_test=n_samples, **settings
        )
    )


def _networks(seed: int, **settings: Any) -> Iterator[dict[str, Any]]:
    repertoire = sparse_repertoire(100, 150, 0.2, generator=random_stream(seed, "repertoire"))
    task, sensitivity = clutter_task(repertoire, seed=seed, **settings), repertoire.k_active
    assert task.background is not None
    expansion, network = StructuredExpansion(sensitivity), StructuredElimination(sensitivity)
    orn = AdaptiveORN(sensitivity, repertoire.k_inactive, threshold=0.1001)
    test, labels = task.is_test, task.labels[task.is_test]

    def accuracy(outputs: Any) -> float:
        chosen = outputs[:, : len(task.classes)].argmax(1)
        return float((chosen == labels).float().mean())

    # Where the responses do not determine the fixed point, the units count as silent.
    drive = expansion(orn(task.inputs, task.background))
    point = network.fixed_point(drive)
    for name, rates, solved in (
        ("gate alone", drive.current * network.gate(drive), None),
        ("recurrent", point.rates.nan_to_num(), float(point.solved[test].float().mean())),
    ):
        readout = fit_readout(rates[~test], task.labels[~test], seed=seed)
        yield {
            "model": name,
            "accuracy": accuracy(rates[test]),
            "accuracy_with_readout": accuracy(readout(rates[test])),
            "solved_share": solved,
        }
    ideal = network.fixed_point(expansion((task.inputs - task.background)[test] @ sensitivity.T))
    yield {
        "model": "recurrent, linear receptors",
        "accuracy": accuracy(ideal.rates.nan_to_num()),
        "solved_share": float(ideal.solved.float().mean()),
    }
