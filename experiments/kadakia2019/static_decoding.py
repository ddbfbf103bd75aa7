"""Decode a foreground odor over a background by basis pursuit (Kadakia & Emonet 2019, Fig. 3B-C).

Also with adapted rates that differ by ORN (supplement 2) and two binding sites (supplement 3).
"""

from itertools import product
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from experiments.harness.study import Claim, Outcome
from experiments.kadakia2019._decoding import (
    INTENSITY,
    PAPER,
    SHARE,
    decode,
    draw_odors,
    orn_layers,
    rows_of,
    score,
    spread_a0,
    versus,
)
from olfnet import progress
from olfnet.decoding import PursuitDecoder
from olfnet.plots import heatmap, lines, panels

FIGURES = {
    "default": "Fig. 3B-C",
    "spread a0": "Fig. 3 suppl. 2",
    "two sites": "Fig. 3 suppl. 3",
}


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Sweep the intensity and the complexity of both odors, for three kinds of receptor."""
    n_odors = 4 if quick else 100
    intensities = (10.0, 1e3) if quick else (0.01, 0.1, 1.0, 10.0, 100.0, 1e3, 1e4)
    sizes = (2, 5) if quick else (1, 2, 3, 4, 5)
    variants = {
        "default": orn_layers(seed),
        "spread a0": orn_layers(seed, a0=spread_a0(seed)),
        "two sites": orn_layers(seed, n_sites=2),
    }
    rows = []
    for variant, n_foreground, n_background, intensity in progress(
        list(product(variants, sizes, sizes, intensities)), "conditions"
    ):
        odors = draw_odors(seed, n_odors, n_foreground, n_background, intensity=intensity)
        for name, orn in variants[variant].items():
            found = decode(PursuitDecoder(orn), odors, seed).excess
            rows.append(
                {
                    "variant": variant,
                    "orn": name,
                    "n_foreground": n_foreground,
                    "n_background": n_background,
                    "intensity": intensity,
                    **score(found, odors.excess, intensity, odors.foreground),
                }
            )
    table = pd.DataFrame(rows)
    return Outcome(table, _figure(table), _claims(table), f"{n_odors} odors for each condition")


def _claims(table: pd.DataFrame) -> list[Claim]:
    pairs = rows_of(table, variant="default", n_foreground=2, n_background=2)
    worst = rows_of(pairs, orn="adaptive").query("intensity >= 10").decoded.min()
    best = rows_of(pairs, orn="fixed").query("intensity >= 1000").decoded.max()
    claims = [
        Claim(
            "Adaptive ORNs decode 2 odorants over 2 more at every intensity from 10 to 10,000.",
            f"{PAPER}, Fig. 3C",
            "the lowest share is at least 0.9",
            worst,
            worst >= 0.9,
        ),
        Claim(
            "Fixed ORNs fail on the same odors from an intensity of 1,000 up.",
            f"{PAPER}, Fig. 3B",
            "the highest share is at most 0.1",
            best,
            best <= 0.1,
        ),
    ]
    adaptive, fixed, text = versus(
        table.query("intensity >= 1"), "decoded", variant="default", n_background=5
    )
    claims.append(
        Claim(
            "A background of 5 odorants all but ends decoding without adaptation, and not with it.",
            f"{PAPER}, Fig. 3B-C",
            "from an intensity of 1 up, fixed at most 0.2 and adaptive at least 0.5",
            text,
            fixed <= 0.2 and adaptive >= 0.5,
        )
    )
    for variant, words in (
        ("spread a0", "adapted rates that differ"),
        ("two sites", "two binding sites"),
    ):
        adaptive, fixed, text = versus(table, "decoded", variant=variant)
        claims.append(
            Claim(
                f"The benefit of adaptation remains with {words}.",
                f"{PAPER}, {FIGURES[variant]}",
                "over all conditions, adaptive exceeds fixed by 0.2",
                text,
                adaptive >= fixed + 0.2,
            )
        )
    return claims


def _figure(table: pd.DataFrame) -> Figure:
    figure, axes = panels(12, 4)
    for row, (variant, source) in enumerate(FIGURES.items()):
        *maps, by_foreground, by_intensity = axes[4 * row : 4 * row + 4]
        rows = rows_of(table, variant=variant)
        for ax, orn in zip(maps, ("fixed", "adaptive"), strict=True):
            grid = rows_of(rows, orn=orn).groupby(["intensity", "n_background"], as_index=False)
            heatmap(
                ax,
                grid.decoded.mean(),
                "intensity",
                "n_background",
                "decoded",
                value_label="share decoded",
                title=f"{source}: {orn}, {variant}",
                xscale="log",
                xlabel=INTENSITY,
                ylabel="background odorants",
            )
        shared: dict[str, Any] = {"by": "orn", "ylabel": "share decoded", "ylim": SHARE}
        lines(
            by_foreground,
            rows.groupby(["orn", "n_foreground"], as_index=False).decoded.mean(),
            "n_foreground",
            "decoded",
            title=f"{source}: all intensities and backgrounds",
            xlabel="foreground odorants",
            **shared,
        )
        lines(
            by_intensity,
            rows_of(rows, n_foreground=2, n_background=2),
            "intensity",
            "decoded",
            title=f"{source}: 2 odorants over 2",
            xscale="log",
            xlabel=INTENSITY,
            **shared,
        )
    return figure
