"""Fitting the readout to 1,000 identities, from the same KC rates."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor, nn

from benchmarks._race import Contender, Race
from olfnet.data import Task
from olfnet.runs.config import compose
from olfnet.training import fit_readout
from olfnet.training.assembly import assemble

PAPER_STEPS, TIMED_STEPS = 1000, 10


def _samples(n_odors: int = 1000, n_kcs: int = 2500, test: bool = False) -> tuple[Tensor, Tensor]:
    sizes = [f"data.n_odors={n_odors}", f"expansion.n_kcs={n_kcs}"]
    assembly = assemble(compose(["experiment=identity", "elimination=none", *sizes]))
    assert isinstance(assembly.task, Task)
    task, rows = assembly.task, assembly.task.is_test == test
    assert task.background is not None
    rates = assembly.circuit.propagate(
        task.inputs[rows], task.background[rows], until="elimination"
    )
    return rates, task.labels[rows]


def _paper_recipe(rates: Tensor, labels: Tensor) -> nn.Module:
    readout = nn.Linear(rates.shape[1], int(labels.max()) + 1)
    generator = torch.Generator().manual_seed(0)
    nn.init.normal_(readout.weight, std=rates.shape[1] ** -0.5, generator=generator)
    nn.init.zeros_(readout.bias)
    optimizer = torch.optim.Adam(readout.parameters(), lr=1e-3)
    for _ in range(TIMED_STEPS):
        optimizer.zero_grad()
        nn.functional.cross_entropy(readout(rates), labels).backward()
        optimizer.step()
    return readout


def _logistic_regression(rates: Tensor, labels: Tensor) -> Pipeline:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = make_pipeline(StandardScaler(), LogisticRegression())
        return model.fit(rates.numpy(), labels.numpy())


def _larger(**size: int) -> Callable[[], object]:
    return partial(fit_readout, *_samples(size.get("n_odors", 1000), size.get("n_kcs", 2500)))


def races() -> Iterator[Race]:
    """The paper's recipe would take minutes, so only its first steps are timed."""
    (rates, labels), (test_rates, test_labels) = _samples(), _samples(test=True)
    n_samples, n_kcs = rates.shape

    def accuracy(readout: nn.Module) -> float:
        return float((readout(test_rates).argmax(-1) == test_labels).float().mean())

    yield Race(
        "Readout: 1,000 identities, 5,000 samples of 2,500 KCs",
        "test accuracy",
        Contender("olfnet", lambda: fit_readout(rates, labels), accuracy),
        [
            Contender(
                "scikit-learn's LogisticRegression, standardized",
                lambda: _logistic_regression(rates, labels),
                lambda model: float(model.score(test_rates.numpy(), test_labels.numpy())),
                target=2,
            ),
            Contender(
                "the paper's recipe in plain torch",
                lambda: _paper_recipe(rates, labels),
                None,
                share=TIMED_STEPS / PAPER_STEPS,
            ),
        ],
        # The scatter, five factorizations, their solves, and one step.
        flops=(n_samples + 1000 + 5 * n_kcs / 3 + 2 * 3200) * n_kcs**2 + 4e3 * n_samples * n_kcs,
        n_bytes=rates.nbytes,
        larger={
            "identities": partial(_larger, n_odors=10_000),
            "KCs": partial(_larger, n_kcs=25_000),
        },
    )
