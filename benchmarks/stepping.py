"""Two checks of ORNs in time that take minutes, and are no race.

    python -m benchmarks.stepping launches
    python -m benchmarks.stepping hour

launches counts the operations that a GPU would launch for each time step, before and after
orn.compile(). hour compares an hour of a plume in float32 with the plain path in float64.
"""

import copy
import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any
from unittest import mock

import torch
from torch._inductor import config
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

from benchmarks.dynamics import DT, MIN_RATE, setting
from olfnet.circuit import AdaptiveORN, AdaptiveSpiking, KineticORN
from olfnet.circuit.orn import time_stepping
from olfnet.core.checks import check_choice
from olfnet.core.cli import run_command


class _Launches(TorchDispatchMode):
    """Counts what is neither a view nor an allocation."""

    count = 0

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += not (op.is_view or "empty" in op.name())
        return op(*args, **(kwargs or {}))


def _counted_compile(launches: _Launches) -> Callable[..., Any]:
    """A stand-in for ``torch.compile``, whose calls count as the loops that Inductor makes."""
    compile_, n_loops = torch.compile, {}

    def counted(block: Callable[..., Any], **_: Any) -> Callable[..., Any]:
        def note(nodes: list[Any]) -> list[Any]:
            n_loops[block] = sum(type(n).__name__ != "NopKernelSchedulerNode" for n in nodes)
            return nodes

        def call(*arguments: Any) -> Any:
            noting = config.patch(_post_fusion_custom_pass=note, fx_graph_cache=False)
            with _disable_current_modes(), noting:
                result = compile_(block, fullgraph=True)(*arguments)
            launches.count += n_loops[block]
            return result

        return call

    return counted


def _launches(orn: AdaptiveORN, n_steps: int, launches: _Launches) -> torch.Tensor:
    """Of a forward and of a backward pass, on the paths that a GPU takes."""
    odor = torch.ones(4, n_steps, orn.n_odorants, requires_grad=True)
    as_on_a_gpu = mock.patch.object(torch.Tensor, "is_cpu", False)
    with nullcontext() if orn._fusion is not None else as_on_a_gpu, launches:
        start = launches.count
        total = orn.simulate(odor, DT).rate.sum()
        middle = launches.count
        total.backward()
    return torch.tensor([middle - start, launches.count - middle])


def _count_launches() -> None:
    affinities, launches = torch.ones(8, 3), _Launches()
    layers = {
        "`AdaptiveORN`": AdaptiveORN(affinities, 1e-3),
        "`KineticORN`": KineticORN(affinities, 1e-3),
        "The same with `AdaptiveSpiking`": KineticORN(affinities, 1e-3, spiking=AdaptiveSpiking()),
    }
    n_steps = 32 * time_stepping.FUSED_STEPS
    counted = _counted_compile(launches)
    print("| Layer | Forwards | Compiled | Backwards | Compiled |\n|---|--:|--:|--:|--:|")
    for name, plain in layers.items():
        (compiled := copy.deepcopy(plain)).compile()
        with mock.patch("torch.compile", counted):
            before, after = (
                (_launches(orn, 2 * n_steps, launches) - _launches(orn, n_steps, launches))
                / n_steps
                for orn in (plain, compiled)
            )
        counts = (before[0], after[0], before[1], after[1])
        print(f"| {name} | {' | '.join(f'{count:.2f}' for count in counts)} |", flush=True)


def _compare_an_hour() -> None:
    orn, odor = setting(n_trials=2, seconds=3600)
    exact, state, exact_state, error = copy.deepcopy(orn).double(), None, None, 0.0
    for piece in odor.split(50_000, -2):
        found = orn.simulate(piece, DT, state)
        with mock.patch.dict(os.environ, OLFNET_KERNELS="never"):
            expected = exact.simulate(piece.double(), DT, exact_state)
        state, exact_state = found.state, expected.state
        difference = found.rate.clamp_min(MIN_RATE) - expected.rate.clamp_min(MIN_RATE)
        error = max(error, float(difference.abs().max()))
    print(f"Over an hour, the rates stay within {error:.2g} Hz of float64.")


def main(check: str) -> None:
    """Run one of the checks."""
    check_choice("check", check, ("launches", "hour"))
    (_count_launches if check == "launches" else _compare_an_hour)()


if __name__ == "__main__":
    run_command(main, __doc__)
