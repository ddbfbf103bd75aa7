"""What a run reports of the trained circuit itself, beside its scores."""

import logging

import torch
from torch import Tensor

from olfnet.analysis.dimension import code_dimension, silent_share
from olfnet.analysis.wiring import ThresholdError, glo_score, inputs_per_kc
from olfnet.circuit import Circuit, Drive, LearnedExpansion, LearnedGlomeruli
from olfnet.data.tasks.splits import Splits
from olfnet.data.tasks.stream import Batch, StreamedTask
from olfnet.training.assembly import Assembly
from olfnet.training.full_batch import on_device
from olfnet.training.randomness import Draws

_CODE_SAMPLES = 500  # a code's dimension grows with their number, and its cost with the square


def measures(assembly: Assembly, activities: dict[str, Tensor]) -> dict[str, float]:
    """The entries of metrics.json that describe the circuit, which is in evaluation mode."""
    found = {"active_kc_share": float((activities["elimination"] > 0).float().mean())}
    found |= _code(assembly) | _wiring(assembly.circuit)
    return {name: round(value, 6) for name, value in found.items()}


@torch.no_grad()
def _code(assembly: Assembly) -> dict[str, float]:
    """Of the KCs' responses to test samples, or to any if the task is only cross-validated."""
    circuit, splits = assembly.circuit, Splits(assembly.task, 0.0, assembly.seed)
    batch = splits.some("test" if splits.sizes["test"] else "train", _CODE_SAMPLES)
    device, after = next(circuit.parameters()).device, assembly.task.recorded_at
    signal, _, background, _ = on_device(batch, device)
    with Draws(circuit, assembly.seed).on("code", device):
        rates = circuit.propagate(signal, background, after=after, until="elimination")
    return {
        "kc_dimension": float(code_dimension(rates)),
        "silent_kc_share": float(silent_share(rates)),
    }


def _wiring(circuit: Circuit) -> dict[str, float]:
    """How glomerular and how sparse the learned stages are."""
    found = {}
    for stage in circuit.modules():
        if isinstance(stage, LearnedGlomeruli) and stage.weight.shape[1] > stage.n_copies:
            found["glo_score"] = glo_score(stage.synapses(), stage.n_copies)
        elif isinstance(stage, LearnedExpansion):
            try:
                found["inputs_per_kc"] = inputs_per_kc(stage.synapses(), stage.prune_at or None)
            except ThresholdError as error:
                logging.getLogger("olfnet").warning("inputs_per_kc is left out: %s", error)
    return found


@torch.no_grad()
def sample_activities(assembly: Assembly, n_samples: int = 100) -> dict[str, Tensor]:
    """Each stage's output, on the CPU, for about so many samples spread over the task."""
    task, circuit = assembly.task, assembly.circuit
    if isinstance(task, StreamedTask):
        batch = Splits(task, 0.0, assembly.seed).some("test", n_samples)
    else:
        rows = slice(None, None, -(-len(task.labels) // n_samples) | 1)
        background = None if task.background is None else task.background[rows]
        batch = Batch(task.inputs[rows], task.labels[rows], background)
    device = next(circuit.parameters()).device
    signal, _, background, _ = on_device(batch, device)
    with Draws(circuit, assembly.seed).on("activities", device):
        outputs = circuit.activities(signal, background, after=task.recorded_at)
    if task.recorded_at is not None:
        outputs = {task.recorded_at: signal, **outputs}
    return {k: (v.current if isinstance(v, Drive) else v).cpu() for k, v in outputs.items()}
