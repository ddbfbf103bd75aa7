"""Draw what each stage adds on each task, from the studies ablation, clutter and conditioning.

python -m experiments.harness.stage_map [out=results] [docs=docs]
"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from experiments.harness.accuracy import over_seeds
from experiments.harness.runner import is_finished
from olfnet import InputError
from olfnet.core.cli import run_command
from olfnet.plots import save_figure

STAGES = ("adaptation", "normalization", "expansion", "elimination", "gate", "recurrence")
ROWS = {
    "ablation": {
        "Identity": "task == 'identity' and condition == \"paper's task\"",
        "Valence": "task == 'valence' and condition == \"paper's task\"",
        "Valence, fresh backgrounds": "task == 'valence' and condition == 'fresh backgrounds'",
        "Valence, Poisson noise": "task == 'valence' and condition == 'Poisson noise'",
        "Valence, stronger than trained": "task == 'valence' and condition.str.startswith('high')",
    },
    "clutter": {
        "Clutter": "condition == 'distractors' and x == 4",
        "Clutter, 1 distractor": "condition == 'distractors' and x == 1",
        "Clutter, 8 distractors": "condition == 'distractors' and x == 8",
        "Clutter, density 0.05": "condition == 'density' and x == 0.05",
        "Clutter, 3 Hz of noise": "condition == 'noise' and x == 3",
    },
    "conditioning": {"Valence by dopamine": "condition == 'stages'"},
}


def main(*, out: Path = Path("results"), docs: Path = Path("docs")) -> None:
    """Write ``docs/figures/stage_map.png``."""
    rows: dict[str, pd.DataFrame] = {}
    for study, queries in ROWS.items():
        if not is_finished(out / study, {"quick": False, "seed": 0}):
            raise InputError(f"{out / study} is not finished")
        table = pd.read_csv(out / study / "results.csv")
        rows |= {name: table.query(query) for name, query in queries.items()}
    (docs / "figures").mkdir(parents=True, exist_ok=True)
    save_figure(figure(rows), docs / "figures" / "stage_map.png")
    print(docs / "figures" / "stage_map.png")


def figure(rows: dict[str, pd.DataFrame]) -> Figure:
    """A cell for each task and stage; grey where its 95% interval over seeds includes 0."""
    drawing = Figure(figsize=(9, 1.2 + 0.38 * len(rows)), layout="constrained")
    ax, gains, names = drawing.subplots(), [], []
    for y, (name, runs) in enumerate(rows.items()):
        cells = over_seeds(runs, ["without"], "adds").set_index("without").loc[list(STAGES)]
        gains.append(cells.adds)
        names.append(f"{name} ({runs[runs.without == 'nothing'].accuracy.mean():.2f})")
        for x, (gain, margin) in enumerate(zip(cells.adds, cells.margin, strict=True)):
            color = "0.55" if abs(gain) <= margin else "white" if abs(gain) > 0.45 else "black"
            ax.text(x, y, f"{round(gain, 2) + 0:+.2f}", ha="center", va="center", color=color)
    ax.imshow(gains, cmap="RdBu", vmin=-0.8, vmax=0.8, aspect="auto")
    ax.set_xticks(range(len(STAGES)), [*STAGES[:4], "its gate", "its recurrence"])
    ax.set_yticks(range(len(names)), names)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    drawing.suptitle("Test accuracy that each stage adds (the whole circuit's in brackets)")
    return drawing


if __name__ == "__main__":
    run_command(main, __doc__)
