"""The ORN repertoire's tuning, pulse responses and dose curves (Kadakia & Emonet, Fig. 1C-G)."""

from typing import Any

import pandas as pd
import torch
from matplotlib.axes import Axes
from torch import Tensor

from experiments.gorur_shandilya2017._dynamics import rows, shade
from experiments.harness.study import Claim, Outcome
from olfnet import random_stream
from olfnet.circuit import AdaptiveORN, power_law_repertoire
from olfnet.plots import label, lines, panels
from olfnet.stimuli import odor_series, pulse

SOURCE = "Kadakia & Emonet 2019, Fig. 1"
DT, INTENSITY = 0.002, 100.0
DOSES = torch.logspace(-1, 6, 141)


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Steps and pulses of single odorants, on the ORN of median summed affinity."""
    generator = random_stream(seed, "repertoire")
    repertoire = power_law_repertoire(n_private=3, generator=generator)
    orn = AdaptiveORN(repertoire.k_active, repertoire.k_inactive)
    odorants = torch.eye(orn.n_odorants)
    receptor = int(orn.k_active.sum(-1).median(0).indices)
    ranked = orn.k_active[receptor].argsort(descending=True)
    figure, axes = panels(6)

    tuning = orn(INTENSITY * odorants).T
    image = axes[0].imshow(tuning.numpy(), aspect="auto", vmin=0, vmax=300, interpolation="nearest")
    figure.colorbar(image, ax=axes[0], label="rate (Hz)")
    label(axes[0], f"Fig. 1C: steps to {INTENSITY:g}", xlabel="odorant", ylabel="ORN")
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
    same = {"clean air": 0 * odor, "adapted to 10": 10 * odor, "adapted to 100": 100 * odor}
    others = {f"odorant {index} at 100": 100 * odorants[index] for index in some.tolist()}
    shifted = _doses(axes[4], orn, receptor, odor, same, "Fig. 1F: the odorant as background")
    mixed = _doses(axes[5], orn, receptor, odor, others, "Fig. 1G: other backgrounds")
    table = pd.concat([tuned, by_level, by_odorant, shifted, mixed], ignore_index=True)
    steady = orn.simulate(torch.stack([0 * odor, levels[-1] * odor])[:, None], DT).rate
    claims = _claims(breadth, rates[-1], steady[:, 0, receptor].tolist(), shifted, mixed)
    return Outcome(table, figure, claims, "a generated repertoire of 50 ORNs and 150 odorants")


def _pulses(
    ax: Axes, orn: AdaptiveORN, receptor: int, odors: Tensor, names: list[str], title: str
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
    ax: Axes, orn: AdaptiveORN, receptor: int, odor: Tensor, behind: dict[str, Tensor], title: str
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


def _claims(
    breadth: Tensor, rate: Tensor, steady: list[float], shifted: pd.DataFrame, mixed: pd.DataFrame
) -> list[Claim]:
    narrow, broad, peak, late = (
        int(breadth.min()),
        int(breadth.max()),
        float(rate.max()),
        float(rate[-1]),
    )
    resting, adapted = steady
    _, low, high = _half_doses(shifted)
    halves = _half_doses(mixed)
    return [
        Claim(
            "Tuning curves are diverse.",
            SOURCE + "E",
            "the broadest ORN answers 1.5 times as many odorants as the narrowest (our measure); "
            "all ORNs draw their affinities from one law, so breadth differs only by chance",
            f"{narrow} to {broad} odorants",
            broad >= 1.5 * narrow,
        ),
        Claim(
            "The response to a strong pulse peaks and then falls.",
            SOURCE + "D",
            "below half its peak after 5 s",
            f"{peak:.0f} Hz, then {late:.1f} Hz",
            late < peak / 2,
        ),
        Claim(
            "An adapted ORN fires at 30 to 40 Hz.",
            SOURCE + "D and text",
            "30 to 40 Hz; the filter of the authors' code passes 0.79 of a steady 30 Hz",
            adapted,
            30 <= adapted <= 40,
        ),
        Claim(
            "ORNs fire spontaneously.",
            SOURCE + "D and text",
            "1 to 10 Hz; that needs an eps_low of 3.4 to 5.7, and the default of 9 suits Fig. 5",
            resting,
            1 <= resting <= 10,
        ),
        Claim(
            "Adaptation moves the dose curve in proportion to the background.",
            SOURCE + "F",
            "a tenfold background raises the half-maximal dose 8- to 12-fold",
            high / low,
            8 <= high / low <= 12,
        ),
        Claim(
            "The shift depends on what the background is.",
            SOURCE + "G",
            "half-maximal doses differ more than 3-fold among backgrounds of one intensity",
            max(halves) / min(halves),
            max(halves) / min(halves) > 3,
        ),
    ]
