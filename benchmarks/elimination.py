"""Elimination and estimation at mammalian scale, against a dense product and SciPy.

    python -m benchmarks.elimination [n_odorants=100000] [n_receptors=1000] [n_samples=10000]

That command times one large case instead, and prints the process's peak memory.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from scipy.optimize import least_squares, nnls
from torch import Tensor

from benchmarks._race import Contender, Race
from olfnet import random_stream
from olfnet.circuit import CompetitiveEncoder, sparse_sensitivity
from olfnet.core.cli import run_command
from olfnet.data import binomial_mixtures
from olfnet.decoding import eliminate, estimate_by_elimination

SIZE = {"n_odorants": 10_000, "n_receptors": 500, "n_samples": 4000}
N_SLOW = 100


def _problem(n_odorants: int, n_receptors: int, n_samples: int) -> tuple[Tensor, Tensor, Tensor]:
    """Sensitivities, responses, and the sparse mixtures behind them."""
    generator = random_stream(0, "elimination benchmark")
    sensitivity = sparse_sensitivity(n_receptors, n_odorants, generator=generator)
    odor = binomial_mixtures(n_samples, n_odorants, 10, generator)
    return sensitivity, CompetitiveEncoder(sensitivity)(odor), odor


def _larger(
    decoder: Callable[[Tensor, Tensor], object],
) -> dict[str, Callable[[], Callable[[], object]]]:
    def prepare(axis: str) -> Callable[[], object]:
        return partial(decoder, *_problem(**{**SIZE, axis: 10 * SIZE[axis]})[:2])

    return {axis.removeprefix("n_"): partial(prepare, axis) for axis in SIZE}


def _dense_estimate(sensitivity: Tensor, response: Tensor) -> Tensor:
    return estimate_by_elimination(sensitivity, response).concentration


def _one_by_one(
    solve: Callable[[np.ndarray, np.ndarray], np.ndarray], sensitivity: Tensor, response: Tensor
) -> Tensor:
    matrix = sensitivity.numpy()
    binds, found = matrix > 0, np.zeros((len(response), matrix.shape[1]), np.float32)
    for row, sample in zip(found, response.numpy(), strict=True):
        active = sample > 0
        alive = np.flatnonzero(~binds[~active].any(0))
        if 0 < len(alive) <= active.sum():
            row[alive] = solve(matrix[:, alive][active].astype(float), sample[active].astype(float))
    return torch.from_numpy(found)


def _default(matrix: np.ndarray, response: np.ndarray) -> np.ndarray:
    start = np.zeros(matrix.shape[1])
    return least_squares(lambda c: matrix @ c / (1 + matrix @ c) - response, start).x


def _levenberg_marquardt(matrix: np.ndarray, response: np.ndarray) -> np.ndarray:
    return least_squares(
        lambda c: matrix @ c / (1 + matrix @ c) - response,
        np.zeros(matrix.shape[1]),
        jac=lambda c: matrix / (1 + matrix @ c)[:, None] ** 2,
        method="lm",
    ).x


def _linearized(matrix: np.ndarray, response: np.ndarray) -> np.ndarray:
    return nnls(matrix, response / (1 - response))[0]


def races() -> Iterator[Race]:
    """Presence, then concentrations, of 10 odorants on average."""
    sensitivity, response, sparse = _problem(**SIZE)
    odor, binds = sparse.to_dense(), (sensitivity > 0).float()
    size = "{n_samples:,} samples, {n_receptors} receptors, {n_odorants:,} odorants".format(**SIZE)

    def exact(found: Tensor) -> float:
        return float((found == (odor > 0)).all(1).float().mean())

    def close(found: Tensor) -> float:
        return float(((found - odor[: len(found)]).norm(dim=1) < 0.01).float().mean())

    yield Race(
        f"Eliminate: {size}",
        "exactly right",
        Contender("olfnet", partial(eliminate, sensitivity, response), exact),
        [
            Contender(
                "dense float32 product",
                lambda: (response == 0).float() @ binds == 0,
                exact,
                target=12,
            )
        ],
        flops=0,
        n_bytes=sensitivity.nbytes + response.nbytes + odor.numel(),
        larger=_larger(eliminate),
    )
    peers = [
        Contender(
            f"NumPy elimination + scipy.optimize.{name}",
            partial(_one_by_one, solve, sensitivity, response[:N_SLOW]),
            close,
            share=N_SLOW / len(response),
        )
        for name, solve in (
            ("least_squares", _default),
            ("least_squares, tuned (lm, exact Jacobian)", _levenberg_marquardt),
            ("nnls on the linearized responses", _linearized),
        )
    ]
    yield Race(
        f"Estimate concentrations: {size}",
        "within 0.01",
        Contender("olfnet", partial(_dense_estimate, sensitivity, response), close),
        peers,
        flops=0,
        n_bytes=sensitivity.nbytes + response.nbytes + odor.nbytes,
        larger=_larger(_dense_estimate),
    )


def main(*, n_odorants: int = 100_000, n_receptors: int = 1000, n_samples: int = 10_000) -> None:
    """Draw, encode and decode one large case."""
    sensitivity, response, odor = _problem(n_odorants, n_receptors, n_samples)
    print(f"{n_odorants:,} odorants, {n_receptors:,} receptors, {n_samples:,} samples")
    start = time.perf_counter()
    eliminate(sensitivity, response)
    middle = time.perf_counter()
    estimate = estimate_by_elimination(sensitivity, response)
    seconds = time.perf_counter() - middle
    error = (estimate.sparse - odor).square().sum(1).to_dense().sqrt()
    right = float((estimate.solved & (error < 0.01)).float().mean())
    import resource  # which Windows lacks, and the races do not need

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(f"eliminate: {middle - start:.2f} s")
    print(f"estimate_by_elimination: {seconds:.2f} s, {right:.2%} within 0.01")
    print(f"peak memory of the process: {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    run_command(main, __doc__)
