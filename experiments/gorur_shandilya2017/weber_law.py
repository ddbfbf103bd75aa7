"""Gain against the mean of a flickering odor (Gorur-Shandilya et al., Figs. 3 and 8c)."""

from typing import Any

import pandas as pd
import torch
from matplotlib.axes import Axes
from torch import Tensor

from experiments.gorur_shandilya2017._dynamics import (
    DT,
    GS17,
    K_ACTIVE,
    K_INACTIVE,
    MEANS,
    describe,
    frozen_flicker,
    respond,
    rows,
    shade,
)
from experiments.harness.study import Claim, Outcome
from olfnet import progress, random_stream
from olfnet.analysis import LinearNonlinear, weber_exponent
from olfnet.circuit import AdaptiveNLN, AdaptiveORN, FixedORN, KineticORN
from olfnet.plots import label, lines, panels

# Two decades in the middle of the adapted range, which runs from K_on = 0.1 to K_off = 400 V.
WIDE = 0.6 * torch.logspace(0, 2, 7, dtype=torch.float64)


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """The same flicker on rising means, through four models of the ab3A neuron."""
    models = {
        "adaptive": (AdaptiveORN(K_ACTIVE, K_INACTIVE, eps_low=0.86), WIDE, "rate"),
        "fixed": (FixedORN(K_ACTIVE, K_INACTIVE, eps_low=0.86), WIDE, "rate"),
        "kinetic": (KineticORN(K_ACTIVE, K_INACTIVE), MEANS, "lfp"),
        "NLN": (AdaptiveNLN(K_ACTIVE, K_INACTIVE), MEANS, "rate"),
    }
    figure, axes = panels(6)
    curves, exponents, mean_rates = {}, {}, {}
    for name, (orn, means, output) in progress(models.items(), "models"):
        stimuli = frozen_flicker(means, 15 if quick else 300, random_stream(seed, "flicker"))
        responses = getattr(respond(orn, stimuli, means), output)
        fits = describe(stimuli, responses)
        gains = means.new_tensor([fit.gain for fit in fits])
        exponents[name], mean_rates[name] = (
            float(weber_exponent(means, gains)),
            responses.mean((1, 2)),
        )
        curves[name] = rows("gain", f"{name} ({exponents[name]:.2f})", means, gains)
        if name == "NLN":
            _show_example(axes, stimuli, responses[..., 0], fits)

    _show_gains(
        axes[4], [curves["adaptive"], curves["fixed"], curves["NLN"]], "Fig. 3f: firing", "Hz/V"
    )
    _show_gains(axes[5], [curves["kinetic"]], "Fig. 8c: LFP", "mV/V")
    axes[5].minorticks_off()
    for axis, ticks in ((axes[5].xaxis, [0.3, 0.6, 1.0, 1.8]), (axes[5].yaxis, [1, 2, 4, 8])):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    spread = float(mean_rates["NLN"].max() / mean_rates["NLN"].min())
    claims = [
        Claim(
            "The quasi-steady model follows Weber's law over two decades.",
            f"{GS17}, Fig. 3f; Kadakia & Emonet 2019",
            "exponent -1 +/- 0.1",
            exponents["adaptive"],
            abs(exponents["adaptive"] + 1) <= 0.1,
        ),
        Claim(
            "The kinetic model's gain falls about inversely with the mean.",
            f"{GS17}, Fig. 8c",
            "exponent between -1.3 and -0.9",
            exponents["kinetic"],
            -1.3 <= exponents["kinetic"] <= -0.9,
        ),
        Claim(
            "So does that of the adaptive nonlinear-linear-nonlinear model.",
            f"{GS17}, Fig. 8, supplement 2",
            "exponent -1 +/- 0.2; the lowest means are close to K_on",
            exponents["NLN"],
            abs(exponents["NLN"] + 1) <= 0.2,
        ),
        Claim(
            "The mean rate does not depend on the mean stimulus.",
            f"{GS17}, Fig. 3d",
            "highest over lowest mean rate below 1.1",
            spread,
            spread < 1.1,
        ),
        Claim(
            "Saturation without adaptation does not give Weber's law.",
            f"{GS17}, Fig. 3, supplement 2",
            "the fixed ORN's exponent is more than 0.3 from -1",
            exponents["fixed"],
            abs(exponents["fixed"] + 1) > 0.3,
        ),
    ]
    table = pd.concat(curves.values(), ignore_index=True)
    return Outcome(table, figure, claims, "a generated flicker with an s.d. of 0.08 V")


def _show_example(
    axes: list[Axes], stimuli: Tensor, rates: Tensor, fits: list[LinearNonlinear]
) -> None:
    time = DT * torch.arange(1000)
    for index, (mean, fit) in enumerate(zip(MEANS, fits, strict=True)):
        color = shade(index, len(fits))
        axes[0].plot(time, stimuli[index, : len(time)], color=color, linewidth=0.8)
        axes[1].plot(time, rates[index, : len(time)], color=color, linewidth=0.8)
        axes[2].plot(fit.curve.projected, fit.curve.response, color=color)
        scaled = fit.curve.projected / mean - 1
        axes[3].plot(scaled, fit.curve.response, color=color, label=f"mean {mean:.2f} V")
    label(axes[0], "Fig. 3a: stimuli", xlabel="time (s)", ylabel="odor (V)")
    label(axes[1], "Fig. 3c: the NLN model's responses", xlabel="time (s)", ylabel="rate (Hz)")
    label(axes[2], "Fig. 3e: input-output curves", xlabel="projected odor (V)", ylabel="rate (Hz)")
    label(
        axes[3],
        "Fig. 3g: rescaled by the mean",
        xlabel="projected odor / mean - 1",
        ylabel="rate (Hz)",
    )


def _show_gains(ax: Axes, curves: list[pd.DataFrame], title: str, unit: str) -> None:
    first = curves[0]
    ax.plot(first.x, (first.x * first.y).median() / first.x, "k:", label="Weber's law (-1)")
    settings: dict[str, Any] = {
        "xlabel": "mean odor (V)",
        "ylabel": f"gain ({unit})",
        "xscale": "log",
        "yscale": "log",
    }
    lines(
        ax, pd.concat(curves), "x", "y", by="series", title=f"{title} gain (exponent)", **settings
    )
