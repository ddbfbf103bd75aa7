"""Standard classifiers on a run's PN rates, with the split that its circuit had."""

import logging

import torch
from torch import Tensor

from olfnet.analysis.baselines import BASELINES, baseline_predictions, require_scikit_learn
from olfnet.core.errors import InputError
from olfnet.core.shuffling import shuffled
from olfnet.data.tasks.stream import Split, StreamedTask
from olfnet.training.fitting import Fitting
from olfnet.training.full_batch import on_device

_MOST_STREAMED = 20_000  # scikit-learn holds all at once, and a stream may have millions


def check_baselines(wanted: object) -> None:
    """Refuse, before anything trains, what would fail afterwards."""
    if not isinstance(wanted, bool):
        raise InputError(f"baselines must be true or false, got {wanted!r}")
    if wanted:
        require_scikit_learn()


def baseline_hits(module: Fitting, device: torch.device) -> Tensor:
    """Whether each of :data:`BASELINES` names each test sample; bool ``(sample, baseline)``."""
    module.circuit.to(device).eval()
    sizes = module.data.splits.sizes
    train = torch.arange(sizes["train"], device="cpu")
    if isinstance(module.data.task, StreamedTask) and len(train) > _MOST_STREAMED:
        logging.getLogger("olfnet").warning(
            f"the baselines learn from {_MOST_STREAMED:,} of the {len(train):,} training samples"
        )
        train = shuffled(train[:_MOST_STREAMED], len(train), module.seed, "baselines")
    known = _pn_rates(module, "train", train, device)
    rates, labels = _pn_rates(module, "test", torch.arange(sizes["test"], device="cpu"), device)
    found = baseline_predictions(*known, rates, seed=module.seed)
    return torch.stack([found[name] == labels for name in BASELINES], dim=1)


@torch.no_grad()
def _pn_rates(
    module: Fitting, split: Split, indices: Tensor, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Rates and labels. A test on one device has drawn the very same noise."""
    data, rates, labels = module.data, [], []
    for index, rows in enumerate(indices.split(data.evaluation_batch_size)):
        batch = data.splits.samples(split, rows)
        signal, _, background, _ = on_device(batch, device)
        with module.draws.on(f"{split} {index} 0", device):
            signal = module.circuit.propagate(
                signal, background, after=data.task.recorded_at, until="normalization"
            )
        rates.append(signal.cpu())
        labels.append(batch.labels)
    return torch.cat(rates), torch.cat(labels)
