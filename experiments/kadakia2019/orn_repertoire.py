"""The ORN repertoire's tuning, pulse responses and dose curves (Kadakia & Emonet, Fig. 1C-G)."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from torch import Tensor

from experiments.gorur_shandilya2017._dynamics import rows, shade
from experiments.harness.conditions import above, between, near, read_off
from experiments.harness.study import Cause, Claim, Outcome, constructed, contrast, fitted
from experiments.kadakia2019._decoding import orn_layers
from olfnet.circuit import FixedORN
from olfnet.plots import label, lines, panels
from olfnet.stimuli import odor_series, pulse

SOURCE = "Kadakia & Emonet 2019, Fig. 1"
DT, INTENSITY = 0.002, 100.0
STEP = 12.8  # the dose that is inferred for Fig. 1C
DOSES = torch.logspace(-1, 7, 161)


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Steps and pulses of single odorants, on the ORN of median summed affinity."""
    orn = orn_layers(seed)["adaptive"].float()
    odorants = torch.eye(orn.n_odorants)
    receptor = int(orn.k_active.sum(-1).median(0).indices)
    ranked = orn.k_active[receptor].argsort(descending=True)
    figure, axes = panels(6)

    tuning = orn(STEP * odorants).T
    image = axes[0].imshow(tuning.numpy(), aspect="auto", vmin=0, vmax=300, interpolation="nearest")
    figure.colorbar(image, ax=axes[0], label="rate (Hz)")
    label(axes[0], f"Fig. 1C: steps to {STEP:g}", xlabel="odorant", ylabel="ORN")
    breadth = (tuning > 0).sum(-1)
    examples = breadth.argsort()[[0, len(breadth) // 2, -1]].tolist()
    curves = [tuning[row].sort(descending=True).values for row in examples]
    tuned = pd.concat(
        rows("1E", f"ORN {row}", range(len(curve)), curve)
        for row, curve in zip(examples, curves, strict=True)
    )
    title = "Fig. 1E: narrowest, median and broadest tuning"
    lines(
        axes[3],
        tuned,
        "x",
        "y",
        by="series",
        title=title,
        xlabel="odorant by rank",
        ylabel="rate (Hz)",
    )

    levels = torch.logspace(1, 3, 3 if quick else 5)
    some = ranked[[0, 5, 12, 25, 60]]
    by_level, rates = _pulses(
        axes[1],
        orn,
        receptor,
        levels[:, None] * odorants[ranked[0]],
        [f"s = {level:.0f}" for level in levels],
        "Fig. 1D: one odorant, several intensities",
    )
    by_odorant, _ = _pulses(
        axes[2],
        orn,
        receptor,
        INTENSITY * odorants[some],
        [f"odorant {index}" for index in some.tolist()],
        f"Fig. 1D: several odorants at {INTENSITY:g}",
    )

    odor = odorants[ranked[0]]
    same = {"clean air": 0 * odor, "adapted to 100": 100 * odor, "adapted to 1,000": 1e3 * odor}
    others = {f"odorant {index} at 1,000": 1e3 * odorants[index] for index in some.tolist()}
    shifted = _doses(axes[4], orn, receptor, odor, same, "Fig. 1F: the odorant as background")
    mixed = _doses(axes[5], orn, receptor, odor, others, "Fig. 1G: other backgrounds")
    table = pd.concat([tuned, by_level, by_odorant, shifted, mixed], ignore_index=True)
    lasting = torch.stack([0 * odor, levels[-1] * odor])
    resting, adapted = orn.simulate(lasting[:, None], DT).rate[:, 0, receptor].tolist()
    steady = resting, adapted, float(orn(lasting, lasting)[1, receptor])
    claims = [_diversity(breadth, orn.n_odorants), *_claims(rates[-1], steady, shifted, mixed)]
    note = "the authors' ORNs; pulses and dose curves are those of one ORN for each seed"
    return Outcome(table, figure, claims, note)


def _pulses(
    ax: Axes, orn: FixedORN, receptor: int, odors: Tensor, names: list[str], title: str
) -> tuple[pd.DataFrame, Tensor]:
    waveform = pulse(6.0, DT, onset=0.5, width=5.0, high=1.0)
    rates = orn.simulate(odor_series(waveform, odors), DT).rate[..., receptor]
    time = DT * torch.arange(len(waveform))
    ax.axvspan(0.5, 5.5, color="0.93")
    for index, (name, rate) in enumerate(zip(names, rates, strict=True)):
        ax.plot(time, rate, color=shade(index, len(names)), label=name)
    label(ax, title, xlabel="time (s)", ylabel="rate (Hz)")
    curves = [
        rows("1D", name, time[::10], rate[::10]) for name, rate in zip(names, rates, strict=True)
    ]
    return pd.concat(curves), rates[:, waveform > 0]


def _doses(
    ax: Axes, orn: FixedORN, receptor: int, odor: Tensor, behind: dict[str, Tensor], title: str
) -> pd.DataFrame:
    curves = []
    for name, background in behind.items():
        rate = orn(DOSES[:, None] * odor + background, background)[:, receptor]
        curves.append(rows(title[5:7], name, DOSES, rate))
    table = pd.concat(curves)
    settings: dict[str, Any] = {
        "xlabel": "added concentration",
        "ylabel": "rate (Hz)",
        "xscale": "log",
    }
    lines(ax, table, "x", "y", by="series", title=title, **settings)
    return table


def _half_doses(table: pd.DataFrame) -> list[float]:
    return [
        float(curve.x[curve.y >= 150].min()) for _, curve in table.groupby("series", sort=False)
    ]


def _diversity(breadth: Tensor, n_odorants: int) -> Claim:
    share = breadth.double().mean() / n_odorants
    chance = (n_odorants * share * (1 - share)).sqrt()
    return Claim(
        "Tuning curves are diverse.",
        SOURCE + "C and E",
        "s.d. of the number of odorants that an ORN answers, over that of ORNs that are alike",
        float(breadth.double().std() / chance),
        above(1),
        basis=fitted("the spread of eps_low, which is recovered from this figure"),
        beside={"narrowest": int(breadth.min()), "broadest": int(breadth.max())},
    )


def _claims(
    rate: Tensor, steady: tuple[float, float, float], shifted: pd.DataFrame, mixed: pd.DataFrame
) -> list[Claim]:
    resting, adapted, static = steady
    _, low, high = _half_doses(shifted)
    halves = np.log10(_half_doses(mixed))
    return [
        contrast(
            "The response to a strong pulse peaks and then falls.",
            SOURCE + "D",
            "Hz",
            {"peak": float(rate.max()), "after 5 s": float(rate[-1])},
            basis=constructed("the feedback returns the activity to a0"),
        ),
        Claim(
            "An adapted ORN fires at 30 to 40 Hz.",
            SOURCE + "D and text",
            "Hz through the firing filter",
            adapted,
            between(30, 40),
            beside={"static rate": static},
            cause=Cause("paper's error", "30 Hz is its static rate, and its filter passes 0.79"),
        ),
        Claim(
            "ORNs fire spontaneously at 1 to 10 Hz.",
            SOURCE + "D and text",
            "Hz",
            resting,
            between(1, 10),
            cause=Cause("paper's error", "its own traces rest at 0 Hz, below its 5 Hz threshold"),
        ),
        Claim(
            "Adaptation moves the dose curve in proportion to the background.",
            SOURCE + "F",
            "rise of the half-maximal dose over a tenfold background",
            high / low,
            near(10, read_off(10)),
            basis=constructed("Eq. 5 sets the free energy so"),
        ),
        Claim(
            "The shift depends on what the background is.",
            SOURCE + "G",
            "decades between half-maximal doses, over backgrounds of one intensity",
            np.ptp(halves),
            above(0),
            basis=constructed("Eq. 5 weighs a background by its affinity"),
        ),
    ]
