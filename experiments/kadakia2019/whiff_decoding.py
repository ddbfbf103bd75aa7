"""Decode the whiffs of a plume over a steady background (Kadakia & Emonet 2019, Fig. 3D-E).

Also with adaptation times that differ by ORN (supplement 1). The decoder sees only firing rates.
``plume=FILE`` runs on your own trace, whose whiffs are where it exceeds ``threshold``.
"""

from itertools import product
from pathlib import Path

import pandas as pd
import torch
from matplotlib.figure import Figure

from experiments.harness.study import Claim, Outcome
from experiments.kadakia2019._decoding import (
    N_RECEPTORS,
    PAPER,
    SHARE,
    draw_odors,
    mean_of,
    orn_layers,
    rows_of,
    versus,
    whiff_moments,
    whiffs_in,
)
from olfnet import progress, random_stream
from olfnet.circuit import FixedORN
from olfnet.data import Plume, load_plume
from olfnet.decoding import PursuitDecoder, WhiffsDecoded, decode_in_time
from olfnet.plots import COLORS, label, panels
from olfnet.stimuli import ExcessOdors

DT = 0.005
LEAD = 2000  # samples in which the ORNs, and the decoder with them, adapt to the background
MEMORIES = (0.025, 0.25, 1.2)
STRONG = 100.0
SYSTEMS = {"fixed": COLORS[0], "adaptive": COLORS[1], "spread tau": COLORS[2]}


def run(
    *, quick: bool = False, seed: int = 0, plume: Path | None = None, threshold: float = 4.0
) -> Outcome:
    """Sweep the background's intensity, the complexity of both odors, and the memory."""
    trace = load_plume(plume, DT, duration=6.0 if quick and plume is None else None, seed=seed)
    n_odors, n_moments = (1, 2) if quick else (6, 3)
    levels = (1.0, STRONG) if quick else (1.0, 10.0, STRONG)
    tau = 0.25 * 10 ** (0.2 * torch.randn(N_RECEPTORS, generator=random_stream(seed, "tau")))
    layers = {**orn_layers(seed), "spread tau": orn_layers(seed, tau=tau)["adaptive"]}
    sizes = [(1, 1)] if quick else list(product((1, 3), repeat=2))
    rows = []
    for (n_background, n_foreground), level, name in progress(
        list(product(sizes, levels, layers)), "conditions"
    ):
        odors = draw_odors(seed, n_odors, n_foreground, n_background)
        shares = _whiffs_decoded(layers[name], odors, trace, level, threshold, n_moments)
        point = {"n_foreground": n_foreground, "n_background": n_background, "background": level}
        rows += [
            {"orn": name, **point, "memory": memory, "whiffs_decoded": share}
            for memory, share in zip(MEMORIES, shares, strict=True)
        ]
    table = pd.DataFrame(rows)
    note = (
        f"{trace.source} with {len(whiffs_in(trace, threshold))} whiffs, each decoded at "
        f"{n_moments} moments; {n_odors} pairs of odors for each condition"
    )
    return Outcome(table, _figure(table, trace, threshold), _claims(table), note)


def _whiffs_decoded(
    orn: FixedORN, odors: ExcessOdors, trace: Plume, level: float, threshold: float, n_moments: int
) -> list[float]:
    """The share for each memory."""
    whiffs = whiffs_in(trace, threshold)
    # Both ends of a whiff are at the threshold, so the moments lie between them.
    moments = whiff_moments(whiffs, n_moments + 2)[:, 1:-1].flatten()
    at = moments + LEAD
    plume = torch.nn.functional.pad(trace.concentration, (LEAD, 0))[:, None].float()
    # The first sample is clean air, so that the decoder starts with no knowledge of the ORNs.
    background = level * (torch.arange(len(plume)) > 0)[:, None].float()
    pairs = ExcessOdors(
        odors.reference[:, None].float(), odors.excess[:, None].float(), odors.foreground[:, None]
    )
    series = pairs.scaled(plume, background)
    rates = orn.simulate(series.odor, DT).rate
    found = decode_in_time(PursuitDecoder(orn), rates, DT, series.reference, memory=MEMORIES, at=at)
    truth = (series.excess[:, at] * pairs.foreground, plume[at, 0], whiffs.index[moments])
    return [float(WhiffsDecoded()(excess, *truth)) for excess in found.excess]


def _claims(table: pd.DataFrame) -> list[Claim]:
    strong = rows_of(table, background=STRONG)
    source = f"{PAPER}, Fig. 3E"
    claims = []
    for memory in MEMORIES[1:]:
        adaptive, fixed, text = versus(strong, "whiffs_decoded", memory=memory)
        claims.append(
            Claim(
                f"Over a strong background and with a memory of {memory:g} s, adaptation decodes "
                "more whiffs.",
                source,
                "a higher share at a background of 100",
                text,
                adaptive > fixed,
            )
        )
    short = mean_of(strong, "whiffs_decoded", orn="adaptive", memory=MEMORIES[0])
    lasting = strong[strong.memory >= MEMORIES[1]]
    _, fixed, _ = versus(lasting, "whiffs_decoded")
    spread = mean_of(lasting, "whiffs_decoded", orn="spread tau")
    return [
        *claims,
        Claim(
            "With a memory of a tenth of the adaptation time, hardly a whiff is decoded.",
            source,
            "a share of at most 0.1",
            short,
            short <= 0.1,
        ),
        Claim(
            "Without adaptation, a strong background ends the decoding of whiffs.",
            source,
            "a share of at most 0.1 at a background of 100",
            fixed,
            fixed <= 0.1,
        ),
        Claim(
            "The benefit remains when adaptation times differ by ORN.",
            f"{PAPER}, Fig. 3 suppl. 1",
            "a higher share than fixed ORNs have",
            f"spread tau {spread:.2f}, fixed {fixed:.2f}",
            spread > fixed,
        ),
    ]


def _figure(table: pd.DataFrame, trace: Plume, threshold: float) -> Figure:
    groups = list(table.groupby(["n_background", "n_foreground"]))
    figure, (first, *axes, last) = panels(len(groups) + 2)
    first.plot(torch.arange(len(trace.concentration)) * DT, trace.concentration, linewidth=0.5)
    first.axhline(threshold, color=COLORS[3], linewidth=1, label="whiff threshold")
    label(first, "Fig. 3D: the plume", xlabel="time (s)", ylabel="concentration (a.u.)")
    for ax, ((n_background, n_foreground), rows) in zip(axes, groups, strict=True):
        for (orn, color), (memory, dashes) in product(
            SYSTEMS.items(), zip(MEMORIES, (":", "-", "--"), strict=True)
        ):
            curve = rows_of(rows, orn=orn, memory=memory)
            (line,) = ax.plot(curve.background, curve.whiffs_decoded, dashes, color=color)
            line.set(marker="o", markersize=3, gid=f"{orn}, memory {1000 * memory:,.0f} ms")
        label(
            ax,
            f"Fig. 3E, suppl. 1: odorants {n_foreground} over {n_background}",
            xscale="log",
            xlabel="background intensity (a.u.)",
            ylabel="share of whiffs decoded",
            ylim=SHARE,
        )
    curves = list(axes[0].get_lines())
    last.legend(curves, [str(line.get_gid()) for line in curves], loc="center", frameon=False)
    last.set_axis_off()
    return figure
