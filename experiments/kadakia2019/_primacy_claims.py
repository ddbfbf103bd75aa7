"""The claims of the study ``primacy``."""

from typing import Any

import pandas as pd

from experiments.harness.conditions import above, at_least, below, between, in_words, near, read_off
from experiments.harness.study import Cause, Claim, contrast, fitted
from experiments.kadakia2019._decoding import N_RECEPTORS, PAPER, mean_of, rows_of, versus

WEAK = 1.0  # the background at which the adaptive ORNs' sets are as consistent as the paper's
STRONG = 1000.0  # that at which fixed ORNs no longer decode
ENOUGH = 0.75  # of the odors, which the paper asks to be decoded
HEIGHT = 100.0
CRITERIA = EXCESS, WHOLE = "by the excess", "by the whole"
READING = Cause("unstated setting", "whether the 25% is of the excess or of the whole odorant")
LAXER = fitted("the 25% is of the whole odorant, since by the excess it fails")


def primacy_claims(table: pd.DataFrame) -> list[Claim]:
    """Those on decoding a rising odor, and on the sets across backgrounds."""
    steps = rows_of(table, panel="suppl. 1A-B")
    sets = rows_of(table, panel="4C").query("order in (4, 10)")
    return [
        *_single_odorants(rows_of(steps, criterion=EXCESS, n_components=1).set_index("intensity")),
        *_mixtures(rows_of(steps, criterion=EXCESS), "", cause=READING),
        *_mixtures(rows_of(steps, criterion=WHOLE), ", by the laxer reading", basis=LAXER),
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


def _single_odorants(steps: pd.DataFrame) -> list[Claim]:
    return [
        Claim(
            "A limited set of early ORNs suffices for a single odorant.",
            f"{PAPER}, Fig. 4A",
            "active ORNs when 75% of odors are decoded, against all",
            steps.n_active[HEIGHT],
            below(N_RECEPTORS, read_off(N_RECEPTORS)),
        ),
        Claim(
            "A stronger single odorant is decoded sooner.",
            f"{PAPER}, Fig. 4 suppl. 1B",
            "the least gain in ms from one intensity to the next",
            (-steps.ms.diff().iloc[1:]).min(skipna=False),
            above(0),
        ),
        Claim(
            "The shift in time comes to 70 to 85 ms.",
            f"{PAPER}, Fig. 4 suppl. 1B",
            "ms from the weakest single odorant to the strongest",
            steps.ms.iloc[0] - steps.ms.iloc[-1],
            between(70, 85),
            cause=Cause("unstated setting", "the steepness of the step, which scales the shift"),
        ),
    ]


def _mixtures(steps: pd.DataFrame, reading: str, **more: Any) -> list[Claim]:
    at_height = rows_of(steps, intensity=HEIGHT).set_index("n_components")
    times = steps.pivot(index="intensity", columns="n_components", values="ms")
    return [
        Claim(
            f"Mixtures of up to nine odorants are decoded{reading}.",
            f"{PAPER}, Fig. 4A",
            "the lowest share at any size",
            at_height.decoded.min(),
            at_least(ENOUGH),
            beside={f"of {size:.0f}:": share for size, share in at_height.decoded.items()},
            **more,
        ),
        Claim(
            f"The more odorants, the more ORNs are needed{reading}.",
            f"{PAPER}, Fig. 4A",
            "the least rise in active ORNs from one size to the next; nan if a size is not decoded",
            at_height.n_active.diff().iloc[1:].min(skipna=False),
            above(0),
            beside={f"for {size:.0f}:": n for size, n in at_height.n_active.items()},
            **more,
        ),
        Claim(
            f"A stronger mixture of any size is decoded sooner{reading}.",
            f"{PAPER}, Fig. 4 suppl. 1B",
            "the least gain in ms from the weakest to the strongest; nan if one is not decoded",
            (times.iloc[0] - times.iloc[-1]).drop(1).min(skipna=False),
            above(0),
            **more,
        ),
    ]
