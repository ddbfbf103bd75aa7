"""Adaptive ORNs in time, against NumPy loops that take one trial after another."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import torch
from scipy.signal import lfilter
from scipy.stats import gamma
from torch import Tensor

from benchmarks._race import Contender, Race
from olfnet import random_stream
from olfnet.circuit import AdaptiveORN, power_law_repertoire
from olfnet.stimuli import intermittent_plume, odor_series

DT, N_TRIALS, SECONDS, N_RECEPTORS = 0.002, 256, 10, 50
N_PEER_TRIALS = 8
A0, EPS_LOW, TAU = 0.1, 9.0, 0.25


def races() -> Iterator[Race]:
    """An odor of seven odorants, as in the tasks; and all 150, where binding takes most time."""
    larger = {
        "trials": partial(_prepare, n_trials=10 * N_TRIALS),
        "time": partial(_prepare, seconds=10 * SECONDS),
        "receptors": partial(_prepare, n_receptors=10 * N_RECEPTORS),
    }
    yield _race(7, larger)
    yield _race(150, {})


def _race(n_odorants: int, larger: Mapping[str, Callable[[], Callable[[], object]]]) -> Race:
    orn, odor = _setting(n_odorants)
    affinities = orn.k_active.double().numpy(), orn.k_inactive.double().numpy()
    trials = odor[:N_PEER_TRIALS].double().numpy()
    exact = _fire(_stepwise(*affinities, trials[0]))

    def error(rates: Tensor | list[np.ndarray]) -> float:
        return float(np.abs(np.asarray(rates[0]) - exact).mean())

    def peer(name: str, loop: Callable[..., np.ndarray], target: float | None) -> Contender:
        def run() -> list[np.ndarray]:
            return [_fire(loop(*affinities, trial)) for trial in trials]

        return Contender(name, run, error, N_PEER_TRIALS / N_TRIALS, target)

    n_rates = odor[..., 0].numel() * N_RECEPTORS
    return Race(
        work=f"{N_TRIALS} trials x {SECONDS} s x {N_RECEPTORS} receptors at 2 ms, "
        f"{n_odorants} odorants",
        measure="mean distance in Hz from a float64 loop",
        ours=Contender(
            "olfnet AdaptiveORN.simulate, in pieces of 0.5 s",
            lambda: _in_pieces(orn, odor),
            lambda pieces: error([torch.cat([piece[0] for piece in pieces]).numpy()]),
        ),
        peers=[
            peer("NumPy loop per trial", _stepwise, 40),
            peer("NumPy loop per trial, binding outside the loop", _hoisted, None),
            Contender(
                "olfnet in one call, which also keeps all activity and free energy",
                lambda: orn.simulate(odor, DT).rate,
                error,
            ),
        ],
        flops=2 * n_rates * (n_odorants + 51),
        n_bytes=odor.nbytes + 4 * n_rates,
        larger=larger,
    )


def _setting(
    n_odorants: int = 7,
    n_trials: int = N_TRIALS,
    seconds: float = SECONDS,
    n_receptors: int = N_RECEPTORS,
) -> tuple[AdaptiveORN, Tensor]:
    generator = random_stream(0, "dynamics")
    repertoire = power_law_repertoire(n_receptors, n_odorants, generator=generator)
    plume = intermittent_plume(seconds, DT, n_traces=n_trials, generator=generator)
    odor, background = torch.rand(2, n_trials, n_odorants, generator=generator)
    orn = AdaptiveORN(repertoire.k_active, repertoire.k_inactive, a0=A0, eps_low=EPS_LOW, tau=TAU)
    return orn, odor_series(plume, odor, background)


def _prepare(**sizes: int) -> Callable[[], object]:
    orn, odor = _setting(**sizes)
    return lambda: len(_in_pieces(orn, odor))


def _in_pieces(orn: AdaptiveORN, odor: Tensor) -> list[Tensor]:
    """Like the peers, this computes activity and free energy, and keeps only the rates."""
    rates, state = [], None
    for piece in odor.split(250, -2):
        response = orn.simulate(piece, DT, state)
        rates.append(response.rate)
        state = response.state
    return rates


def _stepwise(k_active: np.ndarray, k_inactive: np.ndarray, odor: np.ndarray) -> np.ndarray:
    """The equations as they are written, one sample after another."""
    activity, free_energy = np.empty((2, len(odor), len(k_active)))
    energy = np.log((1 + k_active @ odor[0]) / (1 + k_inactive @ odor[0]))
    eps = np.maximum(np.log((1 - A0) / A0) + energy, EPS_LOW)
    for t, sample in enumerate(odor):
        energy = np.log((1 + k_active @ sample) / (1 + k_inactive @ sample))
        share = 1 / (1 + np.exp(eps - energy))
        activity[t], free_energy[t] = share, eps
        eps = np.clip(eps + DT / TAU * (share - A0), EPS_LOW, np.inf)
    return activity


def _hoisted(k_active: np.ndarray, k_inactive: np.ndarray, odor: np.ndarray) -> np.ndarray:
    """A tuned loop, which holds only the feedback."""
    energies = np.log((1 + odor @ k_active.T) / (1 + odor @ k_inactive.T))
    activity, free_energy = np.empty((2, *energies.shape))
    eps = np.maximum(np.log((1 - A0) / A0) + energies[0], EPS_LOW)
    for t, energy in enumerate(energies):
        share = 1 / (1 + np.exp(eps - energy))
        activity[t], free_energy[t] = share, eps
        eps = np.maximum(eps + DT / TAU * (share - A0), EPS_LOW)
    return activity


def _fire(activity: np.ndarray) -> np.ndarray:
    edges = np.concatenate([[0], (np.arange(50) + 0.5) * DT, [np.inf]])
    kernel = np.diff(gamma.cdf(edges, 2, scale=0.006) - 0.5 * gamma.cdf(edges, 3, scale=0.008))
    change = lfilter(kernel, 1, activity - activity[0], axis=0)
    rate = 300 / 0.63 * (change + kernel.sum() * activity[0])
    return np.where(rate > 5, rate, 0)
