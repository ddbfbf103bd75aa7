"""The five stages, from odors to logits."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

from benchmarks._race import Contender, Race
from olfnet.data import Task
from olfnet.runs.config import compose
from olfnet.training.assembly import Assembly, assemble


def _assembly(n_samples: int = 10_000, n_kcs: int = 2500) -> Assembly:
    sizes = [f"data.n_odors={n_samples // 10}", f"expansion.n_kcs={n_kcs}"]
    assembly = assemble(compose(["experiment=valence", *sizes]))
    assembly.circuit.requires_grad_(False)
    return assembly


def _ours(assembly: Assembly) -> Callable[[], torch.Tensor]:
    assert isinstance(assembly.task, Task)
    return partial(assembly.circuit, assembly.task.inputs, assembly.task.background)


def _dense_numpy(assembly: Assembly, dtype: type[np.floating]) -> Callable[[], np.ndarray]:
    """The same equations with the defaults; the threshold by sorting, with no KC x KC matrix."""
    state = {k: v.numpy().astype(dtype) for k, v in assembly.circuit.state_dict().items()}
    assert isinstance(assembly.task, Task)
    assert assembly.task.background is not None
    odor = assembly.task.inputs.numpy().astype(dtype)
    background = assembly.task.background.numpy().astype(dtype)
    k_active, k_inactive = np.exp(state["orn.log_k_active"]), np.exp(state["orn.log_k_inactive"])
    weight, synapses = state["expansion.weight"], state["expansion.connected"]
    w = 0.005

    def binding(s: np.ndarray) -> np.ndarray:
        return np.log1p(s @ k_active.T) - np.log1p(s @ k_inactive.T)

    def forward() -> np.ndarray:
        eps = np.maximum(float(np.log(0.9 / 0.1)) + binding(background), 9.0)
        activity = 1 / (1 + np.exp(eps - binding(odor)))
        rate = np.where(activity > 0.05, 300 * activity, 0)
        inhibition = (0.05 * rate.sum(1, keepdims=True)) ** 1.5
        pn = 170 * rate**1.5 / (rate**1.5 + 10**1.5 + inhibition)
        gate = (pn > 0).astype(dtype) @ synapses.T > 0.25 * synapses.sum(1)
        current = (pn @ weight.T) * gate
        totals = np.cumsum(np.sort(current, axis=1)[:, ::-1], axis=1)
        n_firing = np.arange(1, current.shape[1] + 1).astype(dtype)
        theta = (w * totals / (1 - w + w * n_firing)).max(1, keepdims=True).clip(0)
        kc = np.maximum(current - theta, 0) / (1 - w)
        return kc @ state["readout.weight"].T + state["readout.bias"]

    return forward


def races() -> Iterator[Race]:
    """Both run in float32, and are judged against NumPy in float64."""
    assembly = _assembly()
    exact = _dense_numpy(assembly, np.float64)()

    def error(logits: torch.Tensor | np.ndarray) -> float:
        return float(np.median(np.abs(np.asarray(logits) - exact)) / exact.std())

    yield Race(
        "Five-stage forward pass: 10,000 samples, 2,500 KCs",
        "median relative error",
        Contender("olfnet", _ours(assembly), error),
        [Contender("dense NumPy", _dense_numpy(assembly, np.float32), error, target=4)],
        flops=2 * 10_000 * (4 * 150 * 50 + 2 * 7 * 2500 + 2500 * 2),
        n_bytes=2 * 10_000 * 150 * 4,
        larger={
            "samples": lambda: _ours(_assembly(n_samples=100_000)),
            "KCs": lambda: _ours(_assembly(n_kcs=25_000)),
        },
    )
