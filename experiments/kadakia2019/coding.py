"""Odor identity in ORN rates, by t-SNE and mutual information (Kadakia & Emonet 2019, Fig. 2).

Covers panels B-E and both supplements. Beside the paper's estimate of the information, which is
mostly bias at its sample size, stands a corrected one.
"""

from itertools import pairwise, product
from typing import NamedTuple

import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from experiments.harness.study import Claim, Outcome
from experiments.kadakia2019._decoding import (
    INTENSITY,
    N_ODORANTS,
    N_RECEPTORS,
    PAPER,
    draw_odors,
    mean_of,
    orn_layers,
    rows_of,
    spread_a0,
    versus,
)
from olfnet import progress, random_stream
from olfnet.analysis import corrected_information, mutual_information, silhouette, tsne
from olfnet.plots import COLORS, label, lines, panels
from olfnet.stimuli import sparse_mixtures

N_COMPONENTS = 5
BETAS = (0.0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.5, 0.75, 1.0)
MAPPED_BETAS = (0.0, 0.1, 0.22, 0.4)
DT, ONSET_B = 0.025, 20.0
MOMENTS = {
    "A + 50 ms": 0.05,
    "A + 2 s": 2.0,
    "just before B": ONSET_B,
    "B + 50 ms": ONSET_B + 0.05,
    "B + 2 s": ONSET_B + 2.0,
}


class Responses(NamedTuple):
    """Rates ``(foreground, sample, receptor)`` of one condition."""

    panel: str
    orn: str
    rates: Tensor
    beta: float | None = None

    @property
    def labelled(self) -> tuple[Tensor, Tensor]:
        """The rates ``(sample, receptor)`` and each one's foreground."""
        n_odors, n_samples, _ = self.rates.shape
        return self.rates.flatten(0, 1), torch.arange(n_odors).repeat_interleave(n_samples)


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Vary the background, the intensity and beta, and then follow two odor steps in time."""
    n_odors, n_backgrounds = (4, 6) if quick else (10, 50)
    rows: list[dict[str, object]] = []
    maps = []
    for responses in progress(_conditions(seed, n_odors, n_backgrounds), "conditions"):
        panel, orn, _, beta = responses
        rates, labels = responses.labelled
        row: dict[str, object] = {"panel": panel, "orn": orn, "beta": beta}
        row |= _information(rates, labels, seed)
        if panel != "2D" or (orn == "same beta" and beta in MAPPED_BETAS):
            perplexity = min(30.0, len(rates) / 4)
            points = tsne(rates, perplexity=perplexity, generator=random_stream(seed, "map"))
            row["silhouette"] = float(silhouette(points, labels))
            maps.append((responses, points, row))
        rows.append(row)
    table = pd.DataFrame(rows + _in_time(seed, quick))
    note = (
        f"{n_odors} foregrounds over {n_backgrounds} backgrounds, of {N_COMPONENTS} odorants each"
    )
    return Outcome(table, _figure(table, maps), _claims(table), note)


def _conditions(seed: int, n_odors: int, n_backgrounds: int) -> list[Responses]:
    generator = random_stream(seed, "odors")
    foreground, background = (
        sparse_mixtures(n, N_ODORANTS, N_COMPONENTS, generator).double()
        for n in (n_odors, n_backgrounds)
    )
    both = foreground[:, None] + background
    layers = orn_layers(seed)
    found = [Responses("2B", n, orn(1e3 * both, 1e3 * background)) for n, orn in layers.items()]
    ladder = torch.logspace(0, 4, min(40, n_backgrounds))[:, None]
    rising = ladder * both[:, :1], ladder * background[0]
    found += [Responses("2C", name, orn(*rising)) for name, orn in layers.items()]
    uneven = orn_layers(seed, a0=spread_a0(seed))["adaptive"]
    found.append(
        Responses("2 suppl. 1", "adaptive, spread a0", uneven(1e3 * both, 1e3 * background))
    )
    level = 10 ** (2 + 2 * torch.rand(n_odors, n_backgrounds, 1, generator=generator))
    spread = 2 * torch.rand(N_RECEPTORS, generator=generator)
    factors = {"same beta": torch.ones(N_RECEPTORS), "spread beta": spread}
    for (name, factor), beta in product(factors.items(), BETAS):
        if name == "same beta" or beta <= 0.5:
            orn = orn_layers(seed, beta=factor * beta)["adaptive"]
            found.append(Responses("2D", name, orn(level * both, level * background), beta))
    return found


def _information(rates: Tensor, labels: Tensor, seed: int) -> dict[str, float]:
    """Means over the ORNs, by both estimators, with the true labels and with shuffled ones."""
    generator = random_stream(seed, "noise")
    shuffled = labels[torch.randperm(len(labels), generator=generator)]
    return {
        name + suffix: float(estimate(rates, given, generator=generator).mean())
        for name, estimate in (("bits", mutual_information), ("corrected", corrected_information))
        for suffix, given in (("", labels), ("_shuffled", shuffled))
    }


def _in_time(seed: int, quick: bool) -> list[dict[str, object]]:
    """Odor A comes at 0 s and odor B at 20 s; a stimulus is a pair, repeated with fresh noise."""
    n_pairs, n_repeats = (8, 4) if quick else (200, 10)
    intensities = (10.0, 1e3) if quick else (0.1, 1.0, 10.0, 100.0, 1e3, 1e4)
    pairs, labels = draw_odors(seed, n_pairs, 4, 4), torch.arange(n_pairs).repeat(n_repeats)
    rows: list[dict[str, object]] = []
    for (name, orn), intensity in progress(
        list(product(orn_layers(seed).items(), intensities)), "steps in time"
    ):
        state = orn.steady_state(torch.zeros(n_pairs, N_ODORANTS), DT)
        for moment, (start, stop) in zip(MOMENTS, pairwise([0, *MOMENTS.values()]), strict=True):
            odor = pairs.scaled(intensity * (start >= ONSET_B), intensity).odor.float()
            response = orn.simulate(
                odor[:, None].expand(-1, round((stop - start) / DT), -1), DT, state
            )
            state = response.state
            bits = _information(response.rate[labels, -1], labels, seed)
            point = {"orn": name, "intensity": intensity, "moment": moment}
            rows.append({"panel": "2 suppl. 2", **point, **bits})
    return rows


def _claims(table: pd.DataFrame) -> list[Claim]:
    def ahead(claim: str, source: str, column: str, **conditions: object) -> Claim:
        adaptive, fixed, text = versus(table, column, **conditions)
        return Claim(claim, source, "adaptive exceeds fixed", text, adaptive > fixed)

    adaptive, fixed, text = versus(table, "bits", panel="2B")
    bias = mean_of(table, "bits_shuffled", panel="2B", orn="adaptive")
    residue = rows_of(table, panel="2B").corrected_shuffled.abs().max()
    by_beta = rows_of(table, orn="same beta").set_index("beta")
    peak = by_beta.bits.idxmax()
    uneven = mean_of(table, "silhouette", panel="2 suppl. 1")
    unadapted = mean_of(table, "silhouette", panel="2B", orn="fixed")
    strong = table.query("orn == 'adaptive' and intensity >= 100")
    before, after = (mean_of(strong, "corrected", moment=m) for m in ("just before B", "B + 50 ms"))
    return [
        Claim(
            "By the paper's estimator, adaptation more than doubles the information.",
            f"{PAPER}, Fig. 2B",
            "1.55 and 0.62 bits, each within 25%",
            text,
            abs(adaptive / 1.55 - 1) <= 0.25 and abs(fixed / 0.62 - 1) <= 0.25,
        ),
        Claim(
            "Most of that estimate is bias: it remains when the labels are shuffled.",
            "olfnet",
            "more than half remains",
            f"{bias:.2f} of {adaptive:.2f} bits",
            bias > adaptive / 2,
        ),
        Claim(
            "The corrected estimator finds nothing in shuffled labels.",
            "olfnet",
            "within 0.05 bits of 0",
            residue,
            residue <= 0.05,
        ),
        ahead(
            "Adaptation adds information after the correction too.",
            "olfnet",
            "corrected",
            panel="2B",
        ),
        ahead(
            "With adaptation, responses cluster better by foreground across backgrounds.",
            f"{PAPER}, Fig. 2B",
            "silhouette",
            panel="2B",
        ),
        Claim(
            "They do cluster by foreground at beta = 0.1, the value measured in flies.",
            "olfnet",
            "a higher silhouette than at beta = 0",
            f"{by_beta.silhouette[0.1]:.2f} against {by_beta.silhouette[0.0]:.2f}",
            by_beta.silhouette[0.1] > by_beta.silhouette[0.0],
        ),
        ahead(
            "With adaptation, responses cluster better by odor across intensities.",
            f"{PAPER}, Fig. 2C",
            "silhouette",
            panel="2C",
        ),
        Claim(
            "The information peaks at a small departure from Weber's law.",
            f"{PAPER}, Fig. 2D",
            "a peak at 0 < beta <= 0.22; 1.8, 2.3 and 0.7 bits at beta = 0, 0.1 and 0.5",
            f"peak at {peak:g}; " + ", ".join(f"{by_beta.bits[b]:.2f}" for b in (0.0, 0.1, 0.5)),
            0 < peak <= 0.22,
        ),
        Claim(
            "That peak is no artefact of the estimator's bias.",
            f"{PAPER}, Fig. 2D",
            "the corrected information also peaks at 0 < beta <= 0.22",
            by_beta.corrected.idxmax(),
            0 < by_beta.corrected.idxmax() <= 0.22,
        ),
        Claim(
            "The clustering remains when adapted rates differ by ORN.",
            f"{PAPER}, Fig. 2 suppl. 1",
            "a higher silhouette than fixed ORNs have",
            f"spread a0 {uneven:.2f}, fixed {unadapted:.2f}",
            uneven > unadapted,
        ),
        Claim(
            "Adaptation erases the information on a lasting odor, and a new odor restores it.",
            f"{PAPER}, Fig. 2 suppl. 2",
            "from an intensity of 100 up, near 0 (below 0.5) before B and nearly 6 (above 5) after",
            f"{before:.2f} and {after:.2f} corrected bits",
            before < 0.5 and after > 5,
        ),
    ]


def _figure(table: pd.DataFrame, maps: list[tuple[Responses, Tensor, dict[str, object]]]) -> Figure:
    figure, axes = panels(15, 5)
    for ax, (responses, points, row) in zip(axes, maps, strict=False):
        _draw_map(ax, responses, points, row)
    histogram, by_beta, corrected, *in_time, shuffled = axes[len(maps) :]
    for responses, _, _ in maps[-len(MAPPED_BETAS) :]:
        name = f"beta = {responses.beta:g}"
        histogram.hist(responses.rates.flatten(), 30, range=(0, 300), histtype="step", label=name)
    label(
        histogram,
        "Fig. 2E: rates",
        xlabel="rate (Hz)",
        ylabel="responses",
        yscale="log",
        ylim=(1, 1e7),
    )
    for ax, column, title in (
        (by_beta, "bits", "Fig. 2D: the paper's estimator"),
        (corrected, "corrected", "Fig. 2D: corrected"),
    ):
        rows = rows_of(table, panel="2D")
        lines(ax, rows, "beta", column, by="orn", title=title, ylabel="information (bits)")
    for ax, orn in zip(in_time, ("fixed", "adaptive"), strict=True):
        lines(
            ax,
            rows_of(table, panel="2 suppl. 2", orn=orn),
            "intensity",
            "corrected",
            by="moment",
            title=f"Fig. 2 suppl. 2: {orn}",
            xscale="log",
            xlabel=INTENSITY,
            ylabel="corrected information (bits)",
            ylim=(-0.2, 6.5),
        )
    bars = rows_of(table, panel="2B").set_index("orn")
    bars[["bits", "bits_shuffled", "corrected", "corrected_shuffled"]].T.plot.bar(
        ax=shuffled, rot=0, color=COLORS[:2]
    )
    shuffled.set_xticklabels(["paper's", "paper's,\nshuffled", "corrected", "corrected,\nshuffled"])
    label(shuffled, "Fig. 2B: the estimators' bias", ylabel="information (bits)")
    return figure


def _draw_map(ax: Axes, responses: Responses, points: Tensor, row: dict[str, object]) -> None:
    n_odors, n_samples, _ = responses.rates.shape
    sizes = torch.linspace(3, 25, n_samples).repeat(n_odors)
    x, y = points.T
    ax.scatter(x, y, s=sizes, c=responses.labelled[1], cmap="tab10", alpha=0.7, linewidths=0)
    name = f"{responses.panel}: {responses.orn}"
    if responses.beta is not None:
        name = f"2E: beta = {responses.beta:g}"
    caption = (
        f"t-SNE, a colour for each odor\n{row['bits']:.2f} bits, silhouette {row['silhouette']:.2f}"
    )
    label(ax, f"Fig. {name}", xlabel=caption, xticks=[], yticks=[])
