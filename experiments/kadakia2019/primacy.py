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

from experiments.harness.study import Claim, Outcome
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
from olfnet.plots import lines, panels
from olfnet.stimuli import ExcessOdors, odor_series, sigmoid_ramp, sparse_mixtures

Rows = list[dict[str, object]]

DT = 0.002
N_COMPONENTS = 5
ORDERS = range(1, 21)
STRONG = 1000.0  # the background at which fixed ORNs no longer decode
CONTRAST = 10.0  # of the odor to its background
HEIGHT = 100.0


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Decode a rising odor, and compare its first ORNs across backgrounds."""
    layers = orn_layers(seed)
    rows = _decoding(layers["adaptive"], seed, quick)
    rows += _across_identities(layers, seed, quick)
    rows += _across_intensities(layers["adaptive"], seed, quick)
    table = pd.DataFrame(rows)
    return Outcome(table, _figure(table), _claims(table))


def _ramp() -> Tensor:
    """From exactly 0, through a half at 50 ms, to 1."""
    ramp = sigmoid_ramp(0.12, DT, midpoint=0.05, rise=0.008, high=1.0).double()
    return (ramp - ramp[0]) / (1 - ramp[0])


def _decoding(orn: FixedORN, seed: int, quick: bool) -> Rows:
    """When each odor is first decoded, and how many ORNs are active by then."""
    n_odors, sizes = (4, (1, 5)) if quick else (32, (1, 3, 5, 7))
    heights = (10.0, HEIGHT) if quick else (10.0, 30.0, HEIGHT, 300.0)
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
            float(x.sort().values[math.ceil(0.75 * n_odors) - 1]) for x in (n_active, when)
        )
        if math.isfinite(needed):
            rows.append({"panel": "suppl. 1A-B", **point, "n_active": needed, "ms": 1000 * delay})
        for most in range(N_RECEPTORS + 1) if height == HEIGHT else ():
            share = float((n_active <= most).double().mean())
            rows.append({"panel": "4A", **point, "n_active": most, "decoded": share})
    return rows


def _mixtures(seed: int, purpose: str, n_mixtures: int) -> Tensor:
    return sparse_mixtures(n_mixtures, N_ODORANTS, N_COMPONENTS, random_stream(seed, purpose))


def _rates(orn: FixedORN, odor: Tensor, background: Tensor) -> Tensor:
    return orn.simulate(odor_series(_ramp().float(), odor, background), DT).rate


def _across_identities(layers: dict[str, FixedORN], seed: int, quick: bool) -> Rows:
    n_odors, n_backgrounds = (2, 30) if quick else (6, 1000)
    levels = (1.0, STRONG) if quick else (1.0, 10.0, 100.0, STRONG, 1e4)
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
        for order in (4, 10) if level == STRONG else ():
            shares = primacy_sets(risen[0], order).double().mean(0).sort(descending=True).values
            rows += [
                {"panel": "4B", **point, "order": order, "rank": rank, "in_set": share}
                for rank, share in enumerate(shares.tolist(), 1)
            ]
    return rows


def _across_intensities(orn: FixedORN, seed: int, quick: bool) -> Rows:
    """One background for each odor, at 1, 10 and 100."""
    n_odors = 20 if quick else 1000
    odors, backgrounds = _mixtures(seed, "odors", n_odors), _mixtures(seed, "others", n_odors)
    times = {
        level: activation_times(_rates(orn, CONTRAST * 100 * odors, level * backgrounds), DT)
        for level in (1, 10, 100)
    }
    rows: Rows = []
    for level, order in product((10, 100), ORDERS):
        shared = primacy_sets(times[1], order) & primacy_sets(times[level], order)
        overlap = float(shared.sum()) / (order * n_odors)
        rows.append({"panel": "suppl. 1C", "background": level, "order": order, "overlap": overlap})
    return rows


def _claims(table: pd.DataFrame) -> list[Claim]:
    steps = rows_of(table, panel="suppl. 1A-B")
    needed = rows_of(steps, intensity=HEIGHT).set_index("n_components").n_active
    simplest, delays = needed.get(1, math.inf), steps.groupby("n_components").ms.diff().dropna()
    sets = rows_of(table, panel="4C")
    fourth, tenth = (versus(sets, "consistency", background=STRONG, order=p) for p in (4, 10))
    both = f"order 4: {fourth[2]}; order 10: {tenth[2]}"
    adaptive, fixed, weak = versus(sets, "consistency", background=1.0, order=10)
    overlap = mean_of(table, "overlap", background=10, order=10)
    return [
        Claim(
            "A few early ORNs suffice for a single odorant, and mixtures need more.",
            f"{PAPER}, Fig. 4A",
            "to decode 75% of odors, under half of the ORNs for one odorant, and then ever more",
            ", ".join(f"{n:.0f} ORNs for {size:.0f}" for size, n in needed.items()),
            simplest < N_RECEPTORS / 2 and len(needed) > 1 and (needed.diff().dropna() > 0).all(),
        ),
        Claim(
            "Stronger odors are decoded sooner.",
            f"{PAPER}, Fig. 4 suppl. 1B",
            "every rise in intensity shortens the time (the least change, in ms, is below 0)",
            delays.max(),
            delays.max() < 0,
        ),
        Claim(
            "Over a strong background, adaptation makes primacy sets more consistent.",
            f"{PAPER}, Fig. 4C",
            "adaptive exceeds fixed at orders 4 and 10, over backgrounds at 1,000",
            both,
            fourth[0] > fourth[1] and tenth[0] > tenth[1],
        ),
        Claim(
            "With adaptation, those sets hardly depend on the background's identity.",
            f"{PAPER}, Fig. 4C",
            "about 0.89 at both orders (at least 0.8); fixed 0.48 and 0.69",
            both,
            min(fourth[0], tenth[0]) >= 0.8,
        ),
        Claim(
            "Adaptation makes primacy sets more consistent over a weak background too.",
            f"{PAPER}, Fig. 4C, which names no intensity",
            "adaptive exceeds fixed at order 10, over backgrounds at 1",
            weak,
            adaptive > fixed,
        ),
        Claim(
            "With adaptation, a primacy set survives a tenfold change of the background.",
            f"{PAPER}, Fig. 4 suppl. 1C",
            "nearly the same set (an overlap of at least 0.8) at order 10",
            overlap,
            overlap >= 0.8,
        ),
    ]


def _figure(table: pd.DataFrame) -> Figure:
    figure, axes = panels(9)
    named = table.assign(
        odor=table.n_components.map("odorants: {:.0f}".format),
        sets=table.orn + table.order.map(", order {:.0f}".format),
        change=table.background.map("background 1 and {:.0f}".format),
    )
    steps, sets = rows_of(named, panel="suppl. 1A-B"), rows_of(named, panel="4C")
    strong, two_orders = rows_of(sets, background=STRONG), sets[sets.order.isin((4, 10))]
    plots = (
        (rows_of(named, panel="4A"), "n_active", "decoded", "odor", "4A: steps to 100"),
        (steps, "intensity", "n_active", "odor", "4 suppl. 1A: to decode 75% of odors"),
        (steps, "intensity", "ms", "odor", "4 suppl. 1B: to decode 75% of odors"),
        (rows_of(named, panel="4B"), "rank", "in_set", "sets", "4B: backgrounds at 1,000"),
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
    axes[0].set_xlim(-25, N_RECEPTORS + 1)  # room for the legend
    axes[0].set_xticks(range(0, N_RECEPTORS + 1, 10))
    return figure
