"""Basis pursuit on the problems of Kadakia & Emonet 2019, against HiGHS and their SLSQP."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from scipy.optimize import linprog, minimize
from torch import Tensor

from benchmarks._race import Contender, Race
from olfnet import random_stream
from olfnet.circuit import AdaptiveORN, power_law_repertoire
from olfnet.decoding import basis_pursuit, response_matrix
from olfnet.stimuli import excess_odors

N_PROBLEMS, N_RECEPTORS, N_ODORANTS = 1000, 50, 150
N_HIGHS, N_SLSQP = 100, 5
N_STEPS = 85  # what such a problem takes on average


def _problems(n_problems: int = N_PROBLEMS, n_odorants: int = N_ODORANTS) -> tuple[Tensor, Tensor]:
    """Two odorants over two more at 100, with noise of 1e-3; each has its own matrix."""
    generator = random_stream(0, "pursuit")
    repertoire = power_law_repertoire(N_RECEPTORS, n_odorants, generator=generator)
    orn = AdaptiveORN(repertoire.k_active.double(), repertoire.k_inactive.double())
    odors = excess_odors(
        n_problems, n_odorants, 2, 2, intensity=100.0, generator=generator, dtype=torch.float64
    )
    known = odors.reference
    response = orn.activity(odors.odor, known) - orn.activity(known, known)
    response += 1e-3 * torch.randn(response.shape, generator=generator)
    return response_matrix(orn, known, orn.free_energy(known)), response


def _highs(matrices: np.ndarray, responses: np.ndarray, presolve: bool = True) -> np.ndarray:
    cost, options = np.ones(2 * N_ODORANTS), {"presolve": presolve}
    parts = [
        linprog(cost, A_eq=np.hstack([matrix, -matrix]), b_eq=response, options=options).x
        for matrix, response in zip(matrices, responses, strict=True)
    ]
    return np.stack([part[:N_ODORANTS] - part[N_ODORANTS:] for part in parts])


def _slsqp(matrix: np.ndarray, response: np.ndarray) -> np.ndarray:
    """With scipy's defaults, as the paper names none: it stops at 100 iterations."""
    fits = {"type": "eq", "fun": lambda x: matrix @ x - response}
    return minimize(
        lambda x: np.abs(x).sum(), np.zeros(N_ODORANTS), method="SLSQP", constraints=fits
    ).x


def _larger(**size: int) -> Callable[[], object]:
    return partial(basis_pursuit, *_problems(**size))


def races() -> Iterator[Race]:
    """One batch; the peers solve its first few problems, one after another."""
    matrix, response = _problems()
    first = matrix[:N_HIGHS].numpy(), response[:N_HIGHS].numpy()
    optimum = np.abs(_highs(*first)).sum(-1)

    def gap(solutions: Tensor | np.ndarray) -> float:
        sums = np.abs(np.asarray(solutions)[:N_HIGHS]).sum(-1)
        return float(np.abs(sums / optimum[: len(sums)] - 1).max())

    def slsqp() -> np.ndarray:
        return np.stack([_slsqp(first[0][index], first[1][index]) for index in range(N_SLSQP)])

    share = N_HIGHS / N_PROBLEMS
    yield Race(
        work=f"Basis pursuit: {N_PROBLEMS:,} problems of {N_RECEPTORS} x {N_ODORANTS}",
        measure="largest relative gap to HiGHS's optimum",
        ours=Contender("olfnet", partial(basis_pursuit, matrix, response), gap),
        peers=[
            Contender("scipy linprog (HiGHS)", partial(_highs, *first), gap, share),
            Contender("the same without presolve", partial(_highs, *first, False), gap, share),
            Contender("scipy SLSQP, as in the paper", slsqp, gap, N_SLSQP / N_PROBLEMS),
        ],
        flops=4 * N_STEPS * matrix.numel(),
        n_bytes=matrix.nbytes + response.nbytes + 8 * N_PROBLEMS * N_ODORANTS,
        double=True,
        larger={
            "problems": partial(_larger, n_problems=10 * N_PROBLEMS),
            "odorants": partial(_larger, n_odorants=10 * N_ODORANTS),
        },
    )
