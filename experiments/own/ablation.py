"""What each of the five stages adds, on four versions of the tasks, and the size of the expansion.

Each stage is taken out of the whole circuit in turn. The readout cannot be, so it is swapped
for the nearest class mean, which learns no weights. Differences are paired by seed.
"""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from experiments.harness.accuracy import Job, accuracies, over_seeds
from experiments.harness.study import Claim, Outcome
from olfnet.plots import COLORS, label, lines, panels

TASKS = ("identity", "valence")
CONDITIONS = {
    "paper's task": [],
    "fresh backgrounds": ["data.background=fresh"],
    "Poisson noise": ["noise=poisson"],
    "higher concentrations": ["data.split=higher"],
}
CIRCUITS = {
    "whole": [],
    "adaptation": ["orn=fixed"],
    "normalization": ["normalization=none"],
    "expansion": ["expansion=none"],
    "elimination": ["elimination=none"],
    # A ridge that swamps the covariance leaves only the class means.
    "readout": ["fit.ridges=[1e6]"],
}
SIZES = {"n_kcs": (50, 150, 500, 2500, 10_000), "inputs_per_kc": (1, 2, 4, 7, 15, 30, 50)}


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Ten seeds of 100 odors, with the fast fit."""
    seeds = range(seed, seed + (1 if quick else 10))
    shrink = ["data.n_odors=10"] if quick else []
    settings = [
        ({"condition": condition, "without": circuit}, CONDITIONS[condition] + CIRCUITS[circuit])
        for condition, circuit in product(CONDITIONS, CIRCUITS)
    ] + [
        ({"condition": name, "size": size}, [f"expansion.{name}={size}"])
        for name, sizes in SIZES.items()
        for size in (sizes[::3] if quick else sizes)
    ]
    jobs: list[Job] = [
        (
            {"task": task, **labels, "seed": each},
            [f"experiment={task}", *words, *shrink, f"seed={each}"],
        )
        for task, (labels, words), each in product(TASKS[quick:], settings, seeds)
    ]
    table = accuracies(jobs, "ablation")
    keys = ["task", "condition", "seed"]
    whole = table[table.without == "whole"].set_index(keys)["accuracy"].rename("whole")
    table["adds"] = table.join(whole, on=keys)["whole"] - table["accuracy"]
    adds = over_seeds(table.dropna(subset="without"), ["task", "condition", "without"], "adds")
    note = "Bars and bands are 95% intervals over seeds."
    return Outcome(table, _figure(table, adds), _claims(table, adds), note)


def _claims(table: pd.DataFrame, adds: pd.DataFrame) -> list[Claim]:
    valence, runs = adds[adds.task == "valence"], table[table.task == "valence"]

    def helps(stage: str, condition: str, source: str) -> Claim:
        row = valence[(valence.without == stage) & (valence.condition == condition)].iloc[0]
        return Claim(
            f"The {stage} stage raises the whole circuit's valence accuracy ({condition}).",
            source,
            "a gain whose 95% interval is above 0",
            f"{row.adds:+.3f} ± {row.margin:.3f}",
            row.adds - row.margin > 0,
        )

    paper = runs[runs.condition == "paper's task"].groupby("without")
    active, cost = paper["active_kc_share"].mean(), -paper["adds"].mean()["elimination"]
    by_inputs = runs[runs.condition == "inputs_per_kc"].groupby("size")["accuracy"].mean()
    shortfall = by_inputs.max() - by_inputs[7]
    return [
        *(helps("adaptation", name, "olfnet, after Kadakia & Emonet 2019") for name in CONDITIONS),
        helps("normalization", "paper's task", "Kadakia & Emonet 2019, Fig. 5B"),
        helps("expansion", "paper's task", "olfnet"),
        helps("readout", "paper's task", "olfnet"),
        Claim(
            "Elimination makes the KC code sparse at little cost in valence accuracy.",
            "olfnet",
            "under half as many active KCs, for at most 0.03",
            f"{active['whole']:.0%} against {active['elimination']:.0%}, for {cost:.3f}",
            active["whole"] < active["elimination"] / 2 and cost <= 0.03,
        ),
        Claim(
            "The fly's seven inputs per KC are about as good as any number, for valence.",
            "olfnet",
            "within 0.01 of the best",
            shortfall,
            shortfall <= 0.01,
        ),
    ]


def _figure(table: pd.DataFrame, adds: pd.DataFrame) -> Figure:
    figure, axes = panels(6)
    stages = list(CIRCUITS)[1:]
    for ax, condition in zip(axes, CONDITIONS, strict=False):
        for index, task in enumerate(adds.task.unique()):
            here = "task == @task and condition == @condition"
            rows = adds.query(here).set_index("without").loc[stages]
            whole = table.query(f"{here} and without == 'whole'")["accuracy"].mean()
            places = [place + 0.4 * index - 0.2 for place in range(len(stages))]
            name = f"{task} (whole: {whole:.2f})"
            ax.barh(places, rows.adds, 0.4, xerr=rows.margin.fillna(0), label=name)
        ax.axvline(0, color=COLORS[-1], linewidth=1)
        ax.set_yticks(range(len(stages)), stages)
        label(ax, condition, xlabel="accuracy that the stage adds", ylim=(len(stages) - 0.4, -1.6))
    for ax, name, axis in zip(axes[4:], SIZES, ("KCs", "inputs per KC"), strict=True):
        rows = over_seeds(table[table.condition == name], ["task", "size"])
        lines(
            ax,
            rows,
            "size",
            "accuracy",
            by="task",
            error="margin",
            title="paper's task",
            xscale="log",
            xlabel=axis,
            ylabel="test accuracy",
        )
    return figure
