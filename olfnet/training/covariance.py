"""Solving with a regularized covariance, in the smaller of the KCs' and the samples' space."""

from collections.abc import Callable

import torch
from torch import Tensor

_BLOCK = 512


class Covariance:
    """``C = X'X / n`` for ``n`` rows ``X`` of deviations from a mean."""

    def __init__(self, deviations: Tensor) -> None:
        n_samples, n_kcs = deviations.shape
        self._wide = deviations / n_samples**0.5 if n_samples < n_kcs else None
        if self._wide is None:
            self._gram = _lower_gram(deviations).div_(n_samples)
        else:
            self._gram = _lower_gram(self._wide.T)

    def solver(self, ridge: float) -> Callable[[Tensor], Tensor]:
        """A function from rows ``B`` of shape ``(class, kc)`` to ``B (C + ridge I)^-1``."""
        while True:
            shifted = self._gram.clone()
            shifted.diagonal().add_(ridge)
            factor, failed = torch.linalg.cholesky_ex(shifted)
            if not failed:
                break
            ridge *= 10  # it was below the rounding error of the largest variance

        def solve(rows: Tensor) -> Tensor:
            half = torch.linalg.solve_triangular(factor, rows.T, upper=False)
            return torch.linalg.solve_triangular(factor.T, half, upper=True).T

        if (wide := self._wide) is None:
            return solve
        return lambda rows: (rows - solve(rows @ wide.T) @ wide) / ridge  # Woodbury's identity


def _lower_gram(matrix: Tensor) -> Tensor:
    """The lower triangle of ``matrix.T @ matrix``: all that Cholesky reads, at half the cost."""
    size = matrix.shape[1]
    gram = matrix.new_zeros(size, size)
    for start in range(0, size, _BLOCK):
        end = start + _BLOCK
        gram[start:end, :end] = matrix[:, start:end].T @ matrix[:, :end]
    return gram
