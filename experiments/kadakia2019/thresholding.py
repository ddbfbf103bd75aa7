"""Restricted isometry and hard thresholding (Kadakia & Emonet 2019, Fig. 3 supplements 4 and 5)."""

from itertools import product

import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import Tensor

from experiments.harness.study import Claim, Outcome
from experiments.kadakia2019._decoding import (
    INTENSITY,
    PAPER,
    decode,
    draw_odors,
    mean_of,
    orn_layers,
    rows_of,
    score,
    versus,
)
from olfnet import progress, random_stream
from olfnet.analysis import isometry_spectra
from olfnet.decoding import Decoder, PursuitDecoder, ThresholdingDecoder, response_matrix
from olfnet.plots import heatmap, label, panels

Spectra = dict[tuple[int, float, str], Tensor]

SPECTRA_AT = tuple(product((3, 10), (10.0, 1e3, 1e4)))
METHODS = ("the paper's step", "line search", "basis pursuit")
NEAR_ZERO = 0.1


def run(*, quick: bool = False, seed: int = 0) -> Outcome:
    """Spectra of the linearized response, and odors decoded with no background."""
    n_points, n_odors, max_steps = (50, 4, 100) if quick else (1000, 40, 10_000)
    sizes = (1, 7) if quick else (1, 5, 10)
    intensities = (10.0, 1e4) if quick else (10.0, 100.0, 1e3, 1e4)
    layers = orn_layers(seed)
    rows: list[dict[str, object]] = []
    spectra: Spectra = {}
    for (size, intensity), (name, orn) in product(SPECTRA_AT, layers.items()):
        odors = draw_odors(seed, n_points, size, intensity=intensity)
        matrix = response_matrix(orn, odors.odor, orn.free_energy(odors.reference))
        values = isometry_spectra(matrix, size, generator=random_stream(seed, "columns")).flatten()
        spectra[size, intensity, name] = values
        point = {"orn": name, "n_components": size, "intensity": intensity}
        near_zero = float((values < NEAR_ZERO).double().mean())
        rows.append({"method": "spectrum", **point, "near_zero": near_zero})
    for size, intensity, name in progress(list(product(sizes, intensities, layers)), "conditions"):
        orn, odors = layers[name], draw_odors(seed, n_odors, size, intensity=intensity)
        decoders: tuple[Decoder, ...] = (
            ThresholdingDecoder(orn, 2 * size, step=intensity / 20, max_steps=max_steps),
            ThresholdingDecoder(orn, 2 * size, max_steps=max_steps),
            PursuitDecoder(orn),
        )
        point = {"orn": name, "n_components": size, "intensity": intensity}
        for method, decoder in zip(METHODS, decoders, strict=True):
            found = decode(decoder, odors, seed).excess
            whole = score(found + odors.reference, odors.odor, intensity)["decoded"]
            scores = score(found, odors.excess, intensity)
            rows.append({"method": method, **point, **scores, "whole_odor_decoded": whole})
    table = pd.DataFrame(rows)
    note = f"{n_odors} odors for each condition; thresholding stops at {max_steps:,} steps"
    return Outcome(table, _figure(table, spectra), _claims(table), note)


def _claims(table: pd.DataFrame) -> list[Claim]:
    adaptive, fixed, text = versus(table, "near_zero", n_components=10, intensity=1e4)
    isometry = Claim(
        "Without adaptation, strong and complex odors give more eigenvalues near 0.",
        f"{PAPER}, Fig. 3 suppl. 4",
        f"a larger share below {NEAR_ZERO} for 10 odorants at 10,000",
        text,
        fixed > adaptive,
    )
    adaptive, fixed, text = versus(table, "whole_odor_decoded", method=METHODS[0], intensity=1e4)
    benefit = Claim(
        "Hard thresholding, too, decodes strong odors only with adaptation.",
        f"{PAPER}, Fig. 3 suppl. 5",
        "at 10,000 and with the paper's step, adaptive at least 0.5 and fixed below half of that",
        text,
        adaptive >= 0.5 and fixed < adaptive / 2,
    )
    paper, search, pursuit = (mean_of(table, "decoded", orn="adaptive", method=m) for m in METHODS)
    return [
        isometry,
        benefit,
        Claim(
            "With adaptation, hard thresholding decodes more than basis pursuit.",
            f"{PAPER}, Fig. 3 suppl. 5",
            "a share higher by 0.05, about two standard errors; both are judged on the excess",
            f"thresholding {paper:.2f}, basis pursuit {pursuit:.2f}",
            paper > pursuit + 0.05,
        ),
        Claim(
            "A line search, which is not told the intensity, does as well as the paper's step.",
            "olfnet",
            "at least the same share with adaptation",
            f"line search {search:.2f}, the paper's step {paper:.2f}",
            search >= paper,
        ),
    ]


def _figure(table: pd.DataFrame, spectra: Spectra) -> Figure:
    figure, axes = panels(12)
    edges = torch.linspace(0, 4, 41).tolist()
    for ax, (size, intensity) in zip(axes, SPECTRA_AT, strict=False):
        for orn in ("fixed", "adaptive"):
            ax.hist(spectra[size, intensity, orn], edges, density=True, histtype="step", label=orn)
        ax.axvline(2, color="black", linewidth=0.8)
        title = f"Fig. 3 suppl. 4: {size} odorants at {intensity:,.0f}"
        label(ax, title, xlabel="eigenvalue", ylabel="density")
    for ax, (orn, method) in zip(axes[6:], product(("fixed", "adaptive"), METHODS), strict=True):
        heatmap(
            ax,
            rows_of(table, orn=orn, method=method),
            "intensity",
            "n_components",
            "whole_odor_decoded",
            value_label="share of whole odors decoded",
            title=f"Fig. 3 suppl. 5: {orn}, {method}",
            xscale="log",
            xlabel=INTENSITY,
            ylabel="odorants",
            yticks=table.dropna(subset="decoded").n_components.unique(),
        )
    return figure
