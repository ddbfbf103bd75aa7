"""Primacy sets: the first ORNs to respond to an odor (Kadakia & Emonet 2019, Fig. 4, suppl. 1).

An ORN counts as active once its rate has risen by 15 Hz. The authors' script asks for a rate of
15 Hz instead and sorts ties by position; the table has that count too.
"""

import math
from itertools import product

import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import Tensor

from experiments.harness.conditions import above, at_least, below, between, in_words, near, read_off
from experiments.harness.study import Cause, Claim, Outcome, contrast, fitted
from experiments.kadakia2019._decoding import (
    INTENSITY,
    N_ODORANTS,
    N_RECEPTORS,
    PAPER,
    SHARE,
    draw_odors,
    mean_of,
    orn_layers,
    rows_of,
    versus,
)
from olfnet import progress, random_stream
from olfnet.analysis import activation_times, primacy_consistency, primacy_sets
from olfnet.circuit import FixedORN
from olfnet.decoding import PursuitDecoder, decode_in_time, judge
from olfnet.plots import COLORS, lines, panels
from olfnet.stimuli import ExcessOdors, odor_series, sigmoid_ramp, sparse_mixtures

Rows = list[dict[str, object]]

DT = 0.002
N_COMPONENTS = 5
ORDERS = range(1, 21)
WEAK = 1.0  # the background at which the adaptive ORNs' sets are as consistent as the paper's
STRONG = 1000.0  # that at which fixed ORNs no longer decode
ENOUGH = 0.75  # of the odors, which the paper asks to be decoded
CONTRAST = 10.0  # of the odor to its background
HEIGHT = 100.0


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Decode a rising odor, and compare its first ORNs across backgrounds."""
    layers = orn_layers(seed)
    rows = _decoding(layers["adaptive"], seed, quick)
    rows += _across_identities(layers, seed, quick)
    rows += _across_intensities(layers["adaptive"], seed, quick)
    table = pd.DataFrame(rows)
    note = "the authors' ORNs. A cross marks a mixture of which fewer than 75% are ever decoded"
    return Outcome(table, _figure(table), _claims(table), note)


def _ramp() -> Tensor:
    """From exactly 0, through a half at 50 ms, to 1."""
    ramp = sigmoid_ramp(0.12, DT, midpoint=0.05, rise=0.008, high=1.0).double()
    return (ramp - ramp[0]) / (1 - ramp[0])


def _decoding(orn: FixedORN, seed: int, quick: bool) -> Rows:
    """When each odor is first decoded, and how many ORNs are active by then."""
    n_odors, sizes = (4, (1, 9)) if quick else (24, (1, 3, 5, 7, 9))
    heights = (HEIGHT, 1000.0) if quick else (30.0, HEIGHT, 1000.0)
    ramp = _ramp()
    at = torch.arange(1, len(ramp) - 10, 4 if quick else 2)
    rows: Rows = []
    for size, height in progress(list(product(sizes, heights)), "odor steps"):
        odors = ExcessOdors(*(part[:, None] for part in draw_odors(seed, n_odors, size)))
        series = odors.scaled(height * ramp[:, None], 0.0)
        rates = orn.simulate(series.odor, DT).rate
        found = decode_in_time(PursuitDecoder(orn), rates, DT, series.reference, at=at)
        ever, first = judge(found.excess, series.excess[:, at], height * ramp[at]).decoded.max(-1)
        when = (DT * at[first]).where(ever, math.inf)
        n_active = (activation_times(rates, DT) <= when[:, None]).sum(-1).where(ever, math.inf)
        point = {"n_components": size, "intensity": height}
        needed, delay = (
            float(x.sort().values[math.ceil(ENOUGH * n_odors) - 1]) for x in (n_active, when)
        )
        needed, delay = (x if math.isfinite(x) else math.nan for x in (needed, delay))
        whole = judge(found.excess + series.reference[:, at], series.odor[:, at], height * ramp[at])
        shares = {"decoded": ever, "whole_odor_decoded": whole.decoded.any(-1)}
        point |= {name: float(hits.double().mean()) for name, hits in shares.items()}
        rows.append({"panel": "suppl. 1A-B", **point, "n_active": needed, "ms": 1000 * delay})
        for most in range(N_RECEPTORS + 1) if height == HEIGHT else ():
            share = float((n_active <= most).double().mean())
            rows.append({"panel": "4A", "n_components": size, "n_active": most, "decoded": share})
    return rows


def _mixtures(seed: int, purpose: str, n_mixtures: int) -> Tensor:
    return sparse_mixtures(n_mixtures, N_ODORANTS, N_COMPONENTS, random_stream(seed, purpose))


def _rates(orn: FixedORN, odor: Tensor, background: Tensor) -> Tensor:
    return orn.simulate(odor_series(_ramp().float(), odor, background), DT).rate


def _across_identities(layers: dict[str, FixedORN], seed: int, quick: bool) -> Rows:
    n_odors, n_backgrounds = (2, 30) if quick else (4, 1000)
    levels = (WEAK, STRONG) if quick else (WEAK, 10.0, 100.0, STRONG)
    odors, backgrounds = _mixtures(seed, "odors", n_odors), _mixtures(seed, "others", n_backgrounds)
    by_position = 1e-9 * torch.arange(N_RECEPTORS, dtype=torch.float64)
    rows: Rows = []
    for (name, orn), level in progress(list(product(layers.items(), levels)), "backgrounds"):
        risen, reached = torch.empty(2, n_odors, n_backgrounds, N_RECEPTORS, dtype=torch.float64)
        for index, odor in enumerate(odors):
            rates = _rates(orn, CONTRAST * level * odor, level * backgrounds)
            risen[index] = activation_times(rates, DT)
            reached[index] = activation_times(rates, DT, baseline=0.0)
        point = {"orn": name, "background": level}
        for order in ORDERS:
            ours, theirs = (
                float(primacy_consistency(times, order).mean())
                for times in (risen, reached + by_position)
            )
            measures = {"consistency": ours, "consistency_by_position": theirs}
            rows.append({"panel": "4C", **point, "order": order, **measures})
        for order in (4, 10) if level == WEAK else ():
            shares = primacy_sets(risen[0], order).double().mean(0).sort(descending=True).values
            rows += [
                {"panel": "4B", **point, "order": order, "rank": rank, "in_set": share}
                for rank, share in enumerate(shares.tolist(), 1)
            ]
    return rows


def _across_intensities(orn: FixedORN, seed: int, quick: bool) -> Rows:
    """One background for each odor, at 0.1, 1 and 10, which the authors' seem to be."""
    n_odors = 20 if quick else 1000
    odors, backgrounds = _mixtures(seed, "odors", n_odors), _mixtures(seed, "others", n_odors)
    times = {
        level: activation_times(_rates(orn, HEIGHT * odors, level * backgrounds), DT)
        for level in (0.1, 1, 10)
    }
    rows: Rows = []
    for level, order in product((1, 10), ORDERS):
        shared = primacy_sets(times[0.1], order) & primacy_sets(times[level], order)
        overlap = float(shared.sum()) / (order * n_odors)
        rows.append({"panel": "suppl. 1C", "background": level, "order": order, "overlap": overlap})
    return rows


def _decoding_claims(steps: pd.DataFrame) -> list[Claim]:
    at_height = rows_of(steps, intensity=HEIGHT).set_index("n_components")
    times = steps.pivot(index="intensity", columns="n_components", values="ms")
    shifts = times.iloc[0] - times.iloc[-1]
    lost = Cause("unknown", "from 5 odorants on, fewer than 75% of the odors are ever decoded")
    return [
        Claim(
            "A limited set of early ORNs suffices for a single odorant.",
            f"{PAPER}, Fig. 4A",
            "active ORNs when 75% of odors are decoded, against all",
            at_height.n_active[1],
            below(N_RECEPTORS),
        ),
        Claim(
            "Mixtures of up to nine odorants are decoded.",
            f"{PAPER}, Fig. 4A",
            "the lowest share at any size",
            at_height.decoded.min(),
            at_least(ENOUGH),
            beside={f"of {size:.0f}": share for size, share in at_height.decoded.items()},
            cause=lost,
        ),
        Claim(
            "The more odorants, the more ORNs are needed.",
            f"{PAPER}, Fig. 4A",
            "the least rise in active ORNs from one size to the next; nan if a size is not decoded",
            at_height.n_active.diff()[1:].min(skipna=False),
            above(0),
            beside={f"for {size:.0f}": n for size, n in at_height.n_active.items()},
            cause=lost,
        ),
        Claim(
            "A stronger single odorant is decoded sooner.",
            f"{PAPER}, Fig. 4 suppl. 1B",
            "the least gain in ms from one intensity to the next",
            (-times[1].diff()[1:]).min(skipna=False),
            above(0),
        ),
        Claim(
            "So is a stronger mixture of any size.",
            f"{PAPER}, Fig. 4 suppl. 1B",
            "the least gain in ms from the weakest to the strongest; nan if one is not decoded",
            shifts.drop(1).min(skipna=False),
            above(0),
            cause=lost,
        ),
        Claim(
            "The shift in time comes to 70 to 85 ms.",
            f"{PAPER}, Fig. 4 suppl. 1B",
            "ms from the weakest single odorant to the strongest",
            shifts[1],
            between(70, 85),
            cause=Cause("unstated setting", "the steepness of the step, which scales the shift"),
        ),
    ]


def _claims(table: pd.DataFrame) -> list[Claim]:
    sets = rows_of(table, panel="4C").query("order in (4, 10)")
    return [
        *_decoding_claims(rows_of(table, panel="suppl. 1A-B")),
        *(
            Claim(
                f"With adaptation, sets of order {order} are highly consistent across backgrounds.",
                f"{PAPER}, Fig. 4C",
                "consistency",
                mean_of(sets, "consistency", orn="adaptive", background=WEAK, order=order),
                near(0.89, read_off()),
                basis=fitted("the background of 1"),
                cause=Cause("unstated setting", "the intensities of the odor and the background"),
            )
            for order in (4, 10)
        ),
        contrast(
            "Without adaptation, they are less consistent.",
            f"{PAPER}, Fig. 4C",
            "mean consistency at those orders (published: 0.89 and 0.59)",
            versus(sets, "consistency", background=WEAK),
            cause=Cause("unknown", "where adaptive ORNs match the paper, fixed ones do as well"),
        ),
        contrast(
            "Over a strong background, adaptation makes the sets more consistent.",
            "olfnet",
            "mean consistency at those orders",
            versus(sets, "consistency", background=STRONG),
            basis=fitted("the background of 1,000"),
        ),
        *(
            Claim(
                f"With adaptation, a set is nearly the same over a {10 * level}-fold background.",
                f"{PAPER}, Fig. 4 suppl. 1C",
                "overlap at order 10",
                mean_of(table, "overlap", panel="suppl. 1C", background=level, order=10),
                near(1, in_words()),
                cause=Cause("unstated setting", "the odor's intensity, and what counts as active"),
                basis=fitted("the backgrounds of 0.1, 1 and 10"),
            )
            for level in (1, 10)
        ),
    ]


def _figure(table: pd.DataFrame) -> Figure:
    figure, axes = panels(9)
    named = table.assign(
        odor=table.n_components.map("odorants: {:.0f}".format),
        sets=table.orn + table.order.map(", order {:.0f}".format),
        change=table.background.map("backgrounds of 0.1 and {:.0f}".format),
    )
    steps, sets = rows_of(named, panel="suppl. 1A-B"), rows_of(named, panel="4C")
    strong, two_orders = rows_of(sets, background=STRONG), sets[sets.order.isin((4, 10))]
    plots = (
        (rows_of(named, panel="4A"), "n_active", "decoded", "odor", "4A: steps to 100"),
        (steps, "intensity", "n_active", "odor", "4 suppl. 1A: to decode 75% of odors"),
        (steps, "intensity", "ms", "odor", "4 suppl. 1B: to decode 75% of odors"),
        (rows_of(named, panel="4B"), "rank", "in_set", "sets", "4B: backgrounds at 1"),
        (strong, "order", "consistency", "orn", "4C: backgrounds at 1,000"),
        (two_orders, "background", "consistency", "sets", "4C: by the background's intensity"),
        (two_orders, "background", "consistency_by_position", "sets", "4C: the authors' count"),
        (rows_of(sets, background=1.0), "order", "consistency", "orn", "4C: backgrounds at 1"),
        (rows_of(named, panel="suppl. 1C"), "order", "overlap", "change", "4 suppl. 1C: adaptive"),
    )
    names = {
        "n_active": "active ORNs",
        "decoded": "share decoded",
        "intensity": INTENSITY,
        "ms": "time (ms)",
        "rank": "ORN, by rank",
        "in_set": "share of backgrounds with it in the set",
        "order": "primacy order",
        "background": f"background {INTENSITY}",
        "consistency_by_position": "consistency, ties by position",
    }
    for ax, (rows, x, y, by, title) in zip(axes, plots, strict=True):
        lines(
            ax,
            rows,
            x,
            y,
            by=by,
            title=f"Fig. {title}",
            xlabel=names[x],
            ylabel=names.get(y, y),
            xscale="log" if x in ("intensity", "background") else "linear",
            ylim=(0, None) if y in ("n_active", "ms") else SHARE,
        )
    for ax in axes[1:3]:
        top = 1.1 * ax.get_ylim()[1]
        for place, (_, rows) in enumerate(steps.groupby("odor")):
            lost = rows.intensity[rows.ms.isna()]
            ax.plot(lost, [top * (1 + 0.05 * place)] * len(lost), "x", color=COLORS[place])
        ax.set_ylim(0, 1.3 * top)
    axes[0].set_xlim(-25, N_RECEPTORS + 1)  # room for the legend
    axes[0].set_xticks(range(0, N_RECEPTORS + 1, 10))
    return figure
