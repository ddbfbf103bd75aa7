"""Adaptive ORNs in time, against NumPy batched over trials."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import torch
from scipy.linalg import toeplitz
from scipy.stats import gamma
from torch import Tensor

from benchmarks._race import Contender, Race
from olfnet import random_stream
from olfnet.circuit import AdaptiveORN, power_law_repertoire
from olfnet.stimuli import intermittent_plume, odor_series

DT, N_TRIALS, SECONDS, N_RECEPTORS = 0.002, 256, 10, 50
A0, EPS_LOW, TAU, MIN_RATE, N_PAST = 0.1, 9.0, 0.25, 5, 50
PIECE, N_CHECKED = 250, 8


def races() -> Iterator[Race]:
    """An odor of seven odorants, as in the tasks; and all 150, where binding takes most time."""
    larger = {
        "trials": partial(_prepare, n_trials=10 * N_TRIALS),
        "time": partial(_prepare, seconds=10 * SECONDS),
        "receptors": partial(_prepare, n_receptors=10 * N_RECEPTORS),
    }
    yield from _races(7, 4, larger)
    yield from _races(150, 2, {})


def _races(
    n_odorants: int, target: float, larger: Mapping[str, Callable[[], Callable[[], object]]]
) -> Iterator[Race]:
    orn, odor = setting(n_odorants)
    # The peer gets the layout that suits it, and is told that all receptors share k_inactive.
    arrays = [
        x.numpy() for x in (orn.k_active, orn.k_inactive[:1], odor.transpose(0, 1).contiguous())
    ]
    checked = *arrays[:2], arrays[2][:, :N_CHECKED]
    exact = _batched(*(array.astype(float) for array in checked))[-1]

    def error(pieces: list[Any]) -> float:
        """Of rates ``(time, trial, receptor)``. One at the threshold may be rounded either way."""
        rate = np.concatenate([np.asarray(piece[:, :N_CHECKED]) for piece in pieces])
        return float(np.abs(rate.clip(MIN_RATE) - exact.clip(MIN_RATE)).max())

    def by_trial(pieces: list[Tensor]) -> float:
        return error([piece.transpose(0, 1) for piece in pieces])

    def without_numba() -> list[Tensor]:
        with mock.patch.dict(os.environ, OLFNET_KERNELS="never"):
            return _in_pieces(orn, odor)

    n_rates = odor[..., 0].numel() * N_RECEPTORS
    size = (
        f"{N_TRIALS} trials x {SECONDS} s x {N_RECEPTORS} receptors at 2 ms, {n_odorants} odorants"
    )
    race = partial(Race, measure="most Hz from float64", flops=2 * n_rates * n_odorants)
    yield race(
        f"ORN dynamics in pieces, keeping the rates: {size}",
        ours=Contender("olfnet", partial(_in_pieces, orn, odor), by_trial),
        peers=[
            Contender("batched NumPy", partial(_batched_in_pieces, *arrays), error, target=target),
            Contender("olfnet without numba", without_numba, by_trial),
        ],
        n_bytes=odor.nbytes + 4 * n_rates,
        larger=larger,
    )
    yield race(
        f"ORN dynamics as one call, keeping activity and free energy too: {size}",
        ours=Contender("olfnet", lambda: [orn.simulate(odor, DT).rate], by_trial),
        peers=[Contender("batched NumPy", lambda: [_batched(*arrays)[-1]], error, target=target)],
        n_bytes=odor.nbytes + 12 * n_rates,
    )


def setting(
    n_odorants: int = 7,
    n_trials: int = N_TRIALS,
    seconds: float = SECONDS,
    n_receptors: int = N_RECEPTORS,
) -> tuple[AdaptiveORN, Tensor]:
    """The default ORNs, and plumes of a mixture."""
    generator = random_stream(0, "dynamics")
    repertoire = power_law_repertoire(n_receptors, n_odorants, generator=generator)
    plume = intermittent_plume(seconds, DT, n_traces=n_trials, generator=generator)
    odor, background = torch.rand(2, n_trials, n_odorants, generator=generator)
    orn = AdaptiveORN(repertoire.k_active, repertoire.k_inactive, a0=A0, eps_low=EPS_LOW, tau=TAU)
    return orn, odor_series(plume, odor, background)


def _prepare(**sizes: int) -> Callable[[], object]:
    return partial(_in_pieces, *setting(**sizes))


def _in_pieces(orn: AdaptiveORN, odor: Tensor) -> list[Tensor]:
    rates, state = [], None
    for piece in odor.split(PIECE, -2):
        response = orn.simulate(piece, DT, state)
        rates.append(response.rate)
        state = response.state
    return rates


def _batched_in_pieces(
    k_active: np.ndarray, k_inactive: np.ndarray, odor: np.ndarray
) -> list[np.ndarray]:
    rates, state = [], None
    for start in range(0, len(odor), PIECE):
        activity, free_energy, rate = _batched(
            k_active, k_inactive, odor[start:][:PIECE], state=state
        )
        rates.append(rate)
        state = activity[-N_PAST:], free_energy[-1]
    return rates


def _batched(
    k_active: np.ndarray,
    k_inactive: np.ndarray,
    odor: np.ndarray,
    *,
    state: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All trials at once, in place, with time as the slowest axis and the filter as a product."""
    n_steps, shape, samples = (
        len(odor),
        (odor.shape[1], len(k_active)),
        odor.reshape(-1, odor.shape[2]),
    )
    energy = samples @ k_active.T
    energy += 1
    energy /= 1 + samples @ k_inactive.T
    energy = np.log(energy, out=energy).reshape(n_steps, *shape)
    activity = np.empty((N_PAST + n_steps, *shape), odor.dtype)
    free_energy = np.empty((n_steps + 1, *shape), odor.dtype)
    if state is None:
        eps = np.maximum(np.log((1 - A0) / A0) + energy[0], EPS_LOW)
        state = 1 / (1 + np.exp(eps - energy[0])), eps
    activity[:N_PAST], free_energy[0] = state
    for drive, share, eps, after in zip(
        energy, activity[N_PAST:], free_energy, free_energy[1:], strict=False
    ):
        np.exp(np.subtract(eps, drive, out=share), out=share)
        share += 1
        np.divide(1, share, out=share)
        np.subtract(share, A0, out=after)
        after *= DT / TAU
        after += eps
        np.maximum(after, EPS_LOW, out=after)

    rate, band = energy, _BAND.astype(odor.dtype)
    for start in range(0, n_steps, len(band)):
        fired = rate[start:][: len(band)].reshape(len(band), -1)
        np.matmul(band, activity[start:][: band.shape[1]].reshape(band.shape[1], -1), out=fired)
        fired *= fired > MIN_RATE
    return activity, free_energy, rate


def _band(n_steps: int) -> np.ndarray:
    edges = np.concatenate([[0], (np.arange(N_PAST) + 0.5) * DT, [np.inf]])
    kernel = np.diff(gamma.cdf(edges, 2, scale=0.006) - 0.5 * gamma.cdf(edges, 3, scale=0.008))
    row = np.pad(300 / 0.63 * kernel[::-1], (0, n_steps - 1))
    return toeplitz(np.pad(row[:1], (0, n_steps - 1)), row)


_BAND = _band(25)
