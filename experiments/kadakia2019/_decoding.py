"""What the studies of coding and decoding share: the two ORN layers, and one static trial."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from olfnet import InputError, random_stream
from olfnet.circuit import AdaptiveORN, FixedORN, Repertoire, kadakia2019_repertoire
from olfnet.data import Plume
from olfnet.decoding import Decoded, Decoder, NormalizedPursuitDecoder, judge
from olfnet.stimuli import ExcessOdors, Whiffs, excess_odors, find_whiffs

PAPER = "Kadakia & Emonet 2019"
N_RECEPTORS, N_ODORANTS = 50, 150
NOISE = 1e-3  # on the activity
INTENSITY = "intensity (a.u.)"
SHARE = (-0.03, 1.03)


def orn_layers(
    seed: int,
    n_sites: int = 1,
    repertoire: Callable[..., Repertoire] = kadakia2019_repertoire,
    **adaptation: Any,
) -> dict[str, FixedORN]:
    """Fixed and adaptive ORNs with the same receptors; by default, the authors'."""
    receptors = repertoire(generator=random_stream(seed, "receptors"))
    active, inactive = receptors.k_active.double(), receptors.k_inactive.double()
    settings: dict[str, Any] = {"n_sites": n_sites, **receptors.orn_settings}
    return {
        "fixed": FixedORN(active, inactive, **settings),
        "adaptive": AdaptiveORN(active, inactive, **settings, **adaptation),
    }


def spread_a0(seed: int) -> Tensor:
    """The paper's ``N(0.1, 0.03)``, kept above the threshold below which an ORN is silent."""
    draw = torch.randn(N_RECEPTORS, generator=random_stream(seed, "a0"))
    return (0.1 + 0.03 * draw).clamp_min(0.055)


def draw_odors(
    seed: int, n_odors: int, *sizes: int, n_odorants: int = N_ODORANTS, **settings: Any
) -> ExcessOdors:
    """The same odors for the same sizes, so that systems and intensities are compared in pairs."""
    generator = random_stream(seed, f"odors {sizes}")
    return excess_odors(
        n_odors, n_odorants, *sizes, generator=generator, dtype=torch.float64, **settings
    )


def decode(decoder: Decoder, odors: ExcessOdors, seed: int, noise: float = NOISE) -> Decoded:
    """Show the odors to ORNs that have adapted to their reference, and decode the response."""
    orn = decoder.orn
    activity = orn.activity(odors.odor, odors.reference)
    activity += noise * torch.randn(activity.shape, generator=random_stream(seed, "noise"))
    rates = orn.max_rate * activity.clamp(0, 1) * (activity > orn.threshold)
    if isinstance(decoder, NormalizedPursuitDecoder):
        rates = decoder.normalization(rates)
    return decoder(rates, orn.free_energy(odors.reference), odors.reference)


def score(
    found: Tensor,
    truth: Tensor,
    intensity: Tensor | float,
    foreground: Tensor | None = None,
    **tolerances: float,
) -> dict[str, float]:
    """Means over all odors, as the columns of a table; an unsolved odor counts as wrong."""
    verdict = judge(found, truth, intensity, foreground, **tolerances)
    columns = {
        "decoded": verdict.decoded,
        **verdict._asdict(),
        "unsolved": found.isnan().any(-1),
    }
    return {name: float(values.double().mean()) for name, values in columns.items()}


def whiffs_in(plume: Plume, threshold: float) -> Whiffs:
    """The plume's whiffs, of which there must be one."""
    whiffs = find_whiffs(plume.concentration, plume.dt, threshold)
    if len(whiffs) == 0:
        raise InputError(
            f"{plume.source} peaks at {plume.concentration.max():g} and so has no whiff above "
            f"{threshold:g}; set a lower threshold="
        )
    return whiffs


def whiff_moments(whiffs: Whiffs, n_moments: int) -> Tensor:
    """Samples ``(whiff, moment)``, evenly spaced from each whiff's first to its last."""
    first, last = whiffs.start[:, None], whiffs.stop[:, None] - 1
    return (first + (last - first) * torch.linspace(0, 1, n_moments)).round().long()


def rows_of(table: pd.DataFrame, **conditions: object) -> pd.DataFrame:
    """The rows whose columns have these values."""
    for column, wanted in conditions.items():
        table = table[table[column] == wanted]
    return table


def mean_of(table: pd.DataFrame, column: str, **conditions: object) -> float:
    """The mean of a column over :func:`rows_of`."""
    return float(rows_of(table, **conditions)[column].mean(skipna=False))


def versus(table: pd.DataFrame, column: str, **conditions: object) -> dict[str, float]:
    """A column's mean for adaptive and for fixed ORNs."""
    return {orn: mean_of(table, column, orn=orn, **conditions) for orn in ("adaptive", "fixed")}
