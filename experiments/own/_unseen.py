"""Two tests of the ``measured`` study, against data that no part of the model was fitted to."""

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from torch import Tensor, nn

from experiments.harness.conditions import above
from experiments.harness.study import Cause, Claim
from olfnet import progress, random_stream
from olfnet.circuit import (
    AdaptiveORN,
    DivisiveNormalization,
    FeedforwardNormalization,
    GatedElimination,
    NoNormalization,
    RandomExpansion,
    Repertoire,
)
from olfnet.data import door_repertoire, load_badel, load_knaden
from olfnet.plots import COLORS, label
from olfnet.training import fit_readout

NORMALIZATIONS = {
    "none": NoNormalization,
    "feedforward": FeedforwardNormalization,
    "divisive": DivisiveNormalization,
}
DILUTION, PEAK_HZ, N_FOLDS, N_DRAWS = 1e-2, 170.0, 5, 1000


def _orn_rates(repertoire: Repertoire, odorants: list[str], dilution: float) -> Tensor:
    orn = AdaptiveORN(repertoire.k_active, repertoire.k_inactive, **repertoire.orn_settings)  # type: ignore[arg-type]
    odors = torch.eye(len(repertoire.odorants))[[repertoire.odorants.index(o) for o in odorants]]
    return orn(dilution * odors)


def pn_responses(hallem: Repertoire) -> pd.DataFrame:
    """Modelled changes from rest beside Badel et al.'s, on the shared odorants and glomeruli."""
    badel = load_badel().rename(columns=str.casefold)
    odorants = [name for name in hallem.odorants if name in badel.index]
    shared = {
        glomerulus: hallem.receptors.index(receptor)
        for receptor, glomeruli in hallem.glomeruli.items()
        for glomerulus in glomeruli
        if glomerulus.casefold() in badel
    }
    recorded = badel.loc[odorants, [name.casefold() for name in shared]].to_numpy()
    index = pd.MultiIndex.from_product([odorants, list(shared)], names=["odorant", "glomerulus"])
    parts = []
    for name, stage in NORMALIZATIONS.items():
        driven, resting = (stage()(_orn_rates(hallem, odorants, c)) for c in (DILUTION, 0.0))
        predicted = (driven - resting)[:, list(shared.values())].flatten().numpy()
        columns = {"model": name, "predicted_hz": predicted, "recorded": recorded.ravel()}
        parts.append(pd.DataFrame(columns, index).reset_index())
    return pd.concat(parts, ignore_index=True)


def _correlation(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Pearson's, over the last two axes."""
    x, y = (v - v.mean((-2, -1), keepdims=True) for v in (x, y))
    return np.asarray((x * y).sum((-2, -1)) / np.sqrt((x**2).sum((-2, -1)) * (y**2).sum((-2, -1))))


def pn_claims(table: pd.DataFrame, seeds: range) -> list[Claim]:
    """Odorants are the units that are shuffled and resampled."""
    wide = table.pivot(index="odorant", columns=["model", "glomerulus"]).sort_index(axis=1)
    recorded = wide["recorded", "none"].to_numpy()
    predicted = {name: wide["predicted_hz", name].to_numpy() for name in NORMALIZATIONS}
    r = {name: float(_correlation(values, recorded)) for name, values in predicted.items()}
    n = len(recorded)
    streams = [random_stream(seed, "odorants") for seed in seeds]
    orders = [torch.rand(N_DRAWS, n, generator=stream).argsort().numpy() for stream in streams]
    draws = [torch.randint(n, (N_DRAWS, n), generator=stream).numpy() for stream in streams]
    null = np.quantile([_correlation(predicted["divisive"][i], recorded) for i in orders], 0.95, 1)
    resampled = {
        name: np.array([_correlation(values[i], recorded[i]) for i in draws])
        for name, values in predicted.items()
    }
    size = f"{n} odorants by {recorded.shape[1]} glomeruli"
    return [
        Claim(
            "Hallem & Carlson's ORN rates, normalized divisively, predict Badel et al.'s PNs.",
            "olfnet",
            f"the correlation over {size}, less its 95th percentile with the odorants shuffled",
            r["divisive"] - null,
            above(0),
            beside={"correlation": r["divisive"], "95th percentile": null},
        ),
        *(
            Claim(
                f"Divisive normalization predicts those PNs better than {description}.",
                "olfnet",
                "the gain in correlation, at its 5th percentile over resampled odorants",
                np.quantile(resampled["divisive"] - resampled[other], 0.05, 1),
                above(0),
                beside={"divisive": r["divisive"], other: r[other]},
                cause=Cause(
                    "unknown",
                    "the model's PNs fall far below rest, which the calcium signal hardly does; "
                    "and all stimuli are modelled at a dilution of 1e-2",
                ),
            )
            for other, description in (
                ("none", "the ORN rates do"),
                ("feedforward", "saturation alone does"),
            )
        ),
    ]


def attraction(seeds: range, n_shuffles: int, n_kcs: int) -> pd.DataFrame:
    """Accuracy on held-out odorants, for the true labels (shuffle 0) and for shuffled ones."""
    door, by_door = door_repertoire(), load_knaden("door")["attraction"]
    by_door = by_door[by_door.index.isin(door.odorants)]
    badel, by_badel = load_badel(), load_knaden()["attraction"]
    by_badel = by_badel[by_badel.index.isin(badel.index)]
    sources = {
        "DoOR": (DivisiveNormalization()(_orn_rates(door, list(by_door.index), DILUTION)), by_door),
        "Badel": (
            PEAK_HZ * torch.tensor(badel.loc[by_badel.index].to_numpy()).float().relu(),
            by_badel,
        ),
    }
    rows = []
    for seed in progress(seeds, "attraction"):
        for source, (rates, index) in sources.items():
            wiring, stream = random_stream(seed, "expansion"), random_stream(seed, "folds")
            expansion = RandomExpansion(rates.shape[1], n_kcs, generator=wiring)
            kcs = nn.Sequential(expansion, GatedElimination())(rates)
            labels = torch.tensor((index > index.median()).to_list()).long()
            for shuffle in range(1 + n_shuffles):
                accuracy = _held_out(kcs, labels, stream, seed)
                rows.append((source, len(labels), seed, shuffle, accuracy))
                labels = labels[torch.randperm(len(labels), generator=stream)]
    return pd.DataFrame(rows, columns=["source", "n_odorants", "seed", "shuffle", "accuracy"])


def _held_out(kcs: Tensor, labels: Tensor, stream: torch.Generator, seed: int) -> float:
    """Balanced accuracy over folds that share out each class evenly."""
    folds = (labels + torch.rand(len(labels), generator=stream)).argsort().argsort() % N_FOLDS
    correct = torch.zeros(len(labels))
    for fold in range(N_FOLDS):
        out = folds == fold
        readout = fit_readout(kcs[~out], labels[~out], seed=seed)
        correct[out] = (readout(kcs[out]).argmax(-1) == labels[out]).float()
    return float(correct[labels == 0].mean() + correct[labels == 1].mean()) / 2


def attraction_claims(table: pd.DataFrame) -> list[Claim]:
    """Each seed's accuracy against the shuffles of all seeds."""
    claims = []
    for source, name in (("DoOR", "DoOR's receptors"), ("Badel", "Badel et al.'s PNs")):
        rows = table[table["source"] == source]
        true, null = (
            rows.loc[(rows["shuffle"] == 0) == real, "accuracy"] for real in (True, False)
        )
        claims.append(
            Claim(
                f"From {name}, the circuit tells which unseen odorants attract flies more.",
                "olfnet",
                f"balanced accuracy on {rows['n_odorants'].iloc[0]} odorants, less its 95th "
                f"percentile over {len(null)} shuffles of the labels",
                true - null.quantile(0.95),
                above(0),
                beside={"accuracy": true, "shuffled": null.mean()},
                cause=Cause("unknown", "with so few odorants, shuffled labels often do as well"),
            )
        )
    return claims


def draw(left: Axes, right: Axes, pns: pd.DataFrame, attracted: pd.DataFrame) -> None:
    """The recorded PNs against the modelled ones, and the accuracy beside its shuffles."""
    for model in ("none", "divisive"):
        rows = pns[pns["model"] == model]
        r = rows["predicted_hz"].corr(rows["recorded"])
        left.plot(
            rows["predicted_hz"], rows["recorded"], ".", alpha=0.5, label=f"{model}, r = {r:.2f}"
        )
    label(
        left,
        "Badel et al.'s PNs, by normalization",
        xlabel="modelled PN (Hz above rest)",
        ylabel="recorded calcium (share of the largest)",
    )
    sources = list(attracted["source"].unique())
    for position, source in enumerate(sources):
        rows = attracted[attracted["source"] == source]
        for is_true, name, color in (
            (False, "shuffled labels", "grey"),
            (True, "true labels", COLORS[0]),
        ):
            accuracy = rows.loc[(rows["shuffle"] == 0) == is_true, "accuracy"]
            x = position + 0.3 * is_true - 0.15 + np.linspace(-0.08, 0.08, len(accuracy))
            right.plot(
                x,
                accuracy,
                "o" if is_true else ".",
                color=color,
                alpha=0.6,
                label=None if position else name,
            )
    right.set_xticks(range(len(sources)), sources)
    label(right, "Attraction to unseen odorants", ylabel="balanced accuracy", ylim=(0, 1))
