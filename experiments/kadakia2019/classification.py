"""Identity and valence against the number of odors (Kadakia & Emonet 2019, Fig. 5).

The paper's four circuits, which have no elimination stage, under both fits. Each seed is a new
wiring, repertoire and set of odors. The published recipe is slow, so it gets a smaller grid.
"""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from experiments.harness.accuracy import Job, accuracies, over_seeds
from experiments.harness.study import Claim, Outcome
from olfnet.plots import COLORS, label, lines, panels

CIRCUITS = {
    "neither": ["orn=fixed", "normalization=none"],
    "normalization": ["orn=fixed", "normalization=divisive"],
    "adaptation": ["orn=adaptive", "normalization=none"],
    "both": ["orn=adaptive", "normalization=divisive"],
}
# The paper does not say which decade is the narrow one; this is the middle of the wide range.
TASKS = {
    "identity": ["experiment=identity"],
    "valence": ["experiment=valence"],
    "valence, one decade": [
        "experiment=valence",
        "data.min_concentration=31.6",
        "data.max_concentration=316",
    ],
}
# Read off Fig. 5 of Kadakia & Emonet 2019, in the order of CIRCUITS.
PUBLISHED = {
    ("identity", 100): (0.64, 0.65, 0.84, 0.86),
    ("identity", 1000): (0.55, 0.59, 0.79, 0.82),
    ("valence", 100): (0.74, 0.78, 0.86, 0.91),
    ("valence", 1000): (0.59, 0.66, 0.73, 0.76),
}
# The same two circuits at each other's scale of rates.
RESCALED = {
    "neither, rates / 10": [*CIRCUITS["neither"], "orn.max_rate=30"],
    "normalization, rates x 10": [*CIRCUITS["normalization"], "normalization.max_rate=1700"],
}
FIGURE_5 = "Kadakia & Emonet 2019, Fig. 5"


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """In full, this takes about an hour on one core."""
    few, many = (4, 8) if quick else (100, 1000)
    shrink = ["expansion.n_kcs=200", "trainer.max_epochs=10"] if quick else []
    jobs: list[Job] = []

    def add(fit: str, task: str, circuit: str, n_odors: int, n_seeds: int) -> None:
        stages = {**CIRCUITS, **RESCALED}[circuit]
        settings = [*TASKS[task], *stages, "elimination=none", f"fit={fit}", *shrink]
        for each in range(seed, seed + (1 if quick else n_seeds)):
            labels = {
                "fit": fit,
                "task": task,
                "circuit": circuit,
                "n_odors": n_odors,
                "seed": each,
            }
            jobs.append((labels, [*settings, f"data.n_odors={n_odors}", f"seed={each}"]))

    for task, circuit in product(TASKS, CIRCUITS):
        for n_odors in (few,) if quick else (1, 3, 10, 30, few, 300, many, 1500):
            add("fast", task, circuit, n_odors, 10)
        add("paper", task, circuit, few, 10 if task == "valence" else 3)
        if not quick:
            add("paper", task, circuit, 10, 3)
        if task == "valence" or (task, circuit) == ("identity", "both"):
            add("paper", task, circuit, many, 1)
    for circuit in RESCALED:
        add("paper", "identity", circuit, few, 3)
    table = accuracies(jobs, "classification")
    means = over_seeds(table, ["fit", "task", "circuit", "n_odors"])
    note = (
        "fit=fast: 10 wirings a point. fit=paper: 10 for valence at 100 odors, 1 at 1,000 odors, "
        "else 3. Bands are 95% intervals; crosses are read off the published figure."
    )
    return Outcome(table, _figure(means, few), _claims(means, few, many), "" if quick else note)


def _claims(means: pd.DataFrame, few: int, many: int) -> list[Claim]:
    accuracy = means.set_index(["fit", "task", "n_odors", "circuit"])["accuracy"].to_dict()

    def gain(task: str, circuit: str, over: str = "neither", fit: str = "paper") -> float:
        return accuracy[fit, task, few, circuit] - accuracy[fit, task, few, over]

    distances = {
        (task, n_odors, circuit): accuracy[key] - published
        for (task, n_odors), points in PUBLISHED.items()
        for circuit, published in zip(CIRCUITS, points, strict=True)
        if (key := ("paper", task, few if n_odors == 100 else many, circuit)) in accuracy
    }
    distance = sum(map(abs, distances.values())) / len(distances)
    task, n_odors, circuit = worst = max(distances, key=lambda key: abs(distances[key]))
    valence = accuracy["paper", "valence", few, "both"]
    identity = accuracy["paper", "identity", many, "both"]
    wide, narrow = gain("valence", "both"), gain("valence, one decade", "both")
    adapted, normalized = gain("identity", "adaptation"), gain("identity", "normalization")
    scaled_down = gain("identity", "normalization", over="neither, rates / 10")
    scaled_up = gain("identity", "normalization, rates x 10")
    fast = gain("identity", "normalization", fit="fast")
    return [
        Claim(
            "With both mechanisms, the valence of 100 odors is learnt well.",
            f"{FIGURE_5}B",
            "0.91; at least 0.88",
            valence,
            valence >= 0.88,
        ),
        Claim(
            "Both mechanisms together beat neither, on the valence of 100 odors.",
            f"{FIGURE_5}B",
            "by 0.17; at least 0.10",
            wide,
            wide >= 0.10,
        ),
        Claim(
            "With both mechanisms, 1,000 odors are told apart.",
            f"{FIGURE_5}A",
            "above 0.85 in the text, 0.82 in the figure; at least 0.85",
            identity,
            identity >= 0.85,
        ),
        Claim(
            "Adaptation alone raises the accuracy on 100 identities.",
            f"{FIGURE_5}A",
            "by 0.20; at least 0.10",
            adapted,
            adapted >= 0.10,
        ),
        Claim(
            "Normalization alone does little for 100 identities.",
            f"{FIGURE_5}A",
            "0.01; within 0.05",
            normalized,
            abs(normalized) <= 0.05,
        ),
        Claim(
            "That gain is an effect of the rates' scale on Adam: it goes when the two circuits "
            "have a like scale, and under the fast fit, which ignores scale.",
            "olfnet",
            "each gain below 0.05",
            f"{scaled_down:+.3f} at the lower scale, {scaled_up:+.3f} at the higher, "
            f"{fast:+.3f} with the fast fit",
            max(scaled_down, scaled_up, fast) < 0.05,
        ),
        Claim(
            "Over one decade of concentration, the gain from both mechanisms mostly vanishes.",
            f"{FIGURE_5}, supplement 1",
            "0.08 against 0.17; at most half",
            f"{narrow:.3f} against {wide:.3f}",
            narrow <= wide / 2,
        ),
        Claim(
            "With the published recipe, accuracies lie near the published curves.",
            f"{FIGURE_5}A-B",
            "mean distance at most 0.05",
            f"{distance:.3f} over {len(distances)} points; the largest is {distances[worst]:+.2f} "
            f"({task}, {n_odors:,} odors, {circuit})",
            distance <= 0.05,
        ),
    ]


def _figure(means: pd.DataFrame, few: int) -> Figure:
    figure, axes = panels(7)
    for ax, (fit, task) in zip(axes, product(("paper", "fast"), TASKS), strict=False):
        rows = means[(means.fit == fit) & (means.task == task) & means.circuit.isin(CIRCUITS)]
        for (name, n_odors), points in PUBLISHED.items():
            if name == task and fit == "paper":
                ax.scatter([n_odors] * 4, points, c=COLORS[:4], marker="x")
        lines(
            ax,
            rows,
            "n_odors",
            "accuracy",
            by="circuit",
            error="margin",
            title=f"{task}, fit={fit}",
            xscale="log",
            xlabel="odors",
            ylabel="test accuracy",
            ylim=(0.45, 1.02),
        )
    control = means.query("fit == 'paper' and task == 'identity' and n_odors == @few")
    control = control[~control.circuit.isin(["adaptation", "both"])]
    names = control.circuit.str.replace(", ", ",\n")
    axes[6].barh(names, control.accuracy, xerr=control.margin.fillna(0), color=COLORS[:2] * 2)
    label(axes[6], f"Scale of the rates, {few} identities", xlabel="test accuracy, fit=paper")
    return figure
