"""The stages joined into one module."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from olfnet.circuit.elimination.fused import fused_kcs
from olfnet.circuit.orn.state import ORNResponse, ORNState, simulate_stage
from olfnet.circuit.readout import SoftmaxReadout
from olfnet.core.checks import is_traced
from olfnet.core.errors import InputError

STAGES = ("orn", "noise", "normalization", "expansion", "elimination", "readout")
# Samples times KCs that are computed at once; on a CPU, they then stay in the cache.
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**19, 2**26
_FEWEST_SAMPLES = 64  # with fewer, reading the weights would cost more than using them


class CircuitResponse(NamedTuple):
    """A circuit's response in time."""

    output: Any
    """The last stage's output, ``(..., time, unit)``."""
    orn: ORNResponse
    state: ORNState
    """Pass it to the next ``simulate`` to go on."""


class Circuit(nn.Module):
    """Odors ``(..., odorant)`` in, logits ``(..., class)`` out.

    ====================  ===================  ==================================
    stage                 takes                gives
    ====================  ===================  ==================================
    ``orn``               odor, background     ORN rates ``(..., receptor)``
    ``noise`` (optional)  ORN rates            ORN rates
    ``normalization``     ORN rates            PN rates ``(..., glomerulus)``
    ``expansion``         PN rates             a ``Drive`` of ``(..., kc)``
    ``elimination``       the ``Drive``        KC rates ``(..., kc)``
    ``readout``           KC rates             logits
    ====================  ===================  ==================================

    ``odorants``, ``receptors`` and ``classes`` name the entries of those axes. ``recorded_at``
    is the stage whose recorded activity the readout was trained on, if not on odors. ``scale``
    has the unit or gain by which a file of samples is read for this circuit.
    """

    def __init__(
        self,
        orn: nn.Module,
        normalization: nn.Module,
        expansion: nn.Module,
        elimination: nn.Module,
        readout: nn.Module,
        *,
        noise: nn.Module | None = None,
        odorants: Sequence[str] = (),
        receptors: Sequence[str] = (),
        classes: Sequence[str] = (),
        recorded_at: str | None = None,
        scale: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.orn, self.noise, self.normalization = orn, noise, normalization
        self.expansion, self.elimination, self.readout = expansion, elimination, readout
        self.odorants, self.receptors = tuple(odorants), tuple(receptors)
        self.classes, self.recorded_at = tuple(classes), recorded_at
        self.scale = dict(scale or {})

    def forward(self, odor: Tensor, background: Tensor | None = None) -> Tensor:
        """Logits for ``odor``, all that is in the air, after adapting to ``background``."""
        return self._logits(self.propagate(odor, background, until="normalization"))

    def activities(
        self, signal: Any, background: Tensor | None = None, *, after: str | None = None
    ) -> dict[str, Any]:
        """Every stage's output by name; the arguments are those of :meth:`propagate`."""
        return dict(self._outputs(signal, background, after, "readout"))

    def propagate(
        self,
        signal: Any,
        background: Tensor | None = None,
        *,
        after: str | None = None,
        until: str = "readout",
    ) -> Any:
        """Run part of the circuit, and return the output of the stage ``until``.

        ``signal`` is an odor, or with ``after`` the output of that stage: recorded ORN rates
        enter with ``after="orn"``, and PN rates with ``after="normalization"``.
        """
        for _, output in self._outputs(signal, background, after, until):
            signal = output
        return signal

    def simulate(
        self, odor: Tensor, dt: float, state: ORNState | None = None, *, until: str = "readout"
    ) -> CircuitResponse:
        """Follow ``odor`` ``(..., time, odorant)``, sampled every ``dt`` seconds, to ``until``.

        Only the ORNs have a memory; later stages are at their steady state in every sample.
        """
        stage_position(until)
        orn = simulate_stage(self.orn, odor, dt, state)
        if until == "readout":
            output = self._logits(self.propagate(orn.rate, after="orn", until="normalization"))
        else:
            output = self.propagate(orn.rate, after="orn", until=until)
        return CircuitResponse(output, orn, orn.state)

    def constrain(self) -> None:
        """Move the parameters back into their valid ranges; call it after each optimizer step.

        It calls ``constrain()``, without gradients, on every submodule that has that method.
        """
        with torch.no_grad():
            for module in self.modules():
                if module is not self and callable(constrain := getattr(module, "constrain", None)):
                    constrain()

    def _logits(self, rates: Tensor) -> Tensor:
        """From PN rates, a few samples at a time: all their KCs would take far more memory."""
        if is_traced():  # a compiler would copy the stages for every piece
            return self.propagate(rates, after="normalization")
        n_entries = _CPU_ENTRIES if rates.is_cpu else _DEVICE_ENTRIES
        n_samples = max(n_entries // self._n_kcs(), _FEWEST_SAMPLES)
        if rates.shape[:-1].numel() <= n_samples or self._needs_whole_batch():
            return self.propagate(rates, after="normalization")
        rows = rates.flatten(0, -2)
        if kc_rates := fused_kcs(self.expansion, self.elimination, rows):
            logits = torch.cat([self.readout(kc_rates(part)) for part in rows.split(4 * n_samples)])
        else:
            pieces = rows.split(n_samples)
            logits = torch.cat([self.propagate(piece, after="normalization") for piece in pieces])
        return logits.unflatten(0, rates.shape[:-1])

    def _n_kcs(self) -> int:
        """As far as the readout tells; only speed depends on it."""
        return self.readout.weight.shape[1] if isinstance(self.readout, SoftmaxReadout) else 4096

    def _needs_whole_batch(self) -> bool:
        later = nn.ModuleList([self.expansion, self.elimination, self.readout]).modules()
        return any(isinstance(module, _BatchNorm) and module.training for module in later)

    def _outputs(
        self, signal: Any, background: Tensor | None, after: str | None, until: str
    ) -> Iterator[tuple[str, Any]]:
        first = 0 if after is None else stage_position(after) + 1
        for name in STAGES[first : stage_position(until) + 1]:
            if (stage := getattr(self, name)) is not None:
                signal = stage(signal, background) if name == "orn" else stage(signal)
                yield name, signal


def stage_position(stage: str) -> int:
    """Where a stage stands in :data:`STAGES`."""
    if stage not in STAGES:
        raise InputError(f"there is no stage {stage!r}; the stages are {', '.join(STAGES)}")
    return STAGES.index(stage)
