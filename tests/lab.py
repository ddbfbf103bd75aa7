"""What a lab might write: stages, callbacks and a dataset that olfnet knows nothing of."""

import signal
from pathlib import Path

import torch
from lightning import Callback
from lightning.fabric.plugins.environments import LightningEnvironment
from torch import nn


class Dropped(nn.Dropout):
    def __init__(self, p=0.5):
        super().__init__(p)


class Normed(nn.Module):
    def __init__(self, n_inputs):
        super().__init__()
        self.norm = nn.BatchNorm1d(n_inputs)

    def forward(self, rates):
        return self.norm(rates).relu()


class Jitter(nn.Module):
    def forward(self, rates):
        return rates * (0.5 + torch.rand_like(rates))


class Scaled(nn.Module):
    def __init__(self, path):
        super().__init__()
        self.gain = float(Path(path).read_text())

    def forward(self, rates):
        return self.gain * rates


class Blobs(torch.utils.data.Dataset):
    def __init__(self, n_samples=200):
        self.n_samples = n_samples

    def __len__(self):
        return self.n_samples

    def __getitem__(self, index):
        rates = torch.rand(8, generator=torch.Generator().manual_seed(index))
        return 20 * rates + 100 * torch.eye(8)[index % 4], index % 4


class Interrupt(Callback):
    """Sends this process the signals that a test has put into ``plan``, at a hook's nth call."""

    plan = {}  # noqa: RUF012

    def __init__(self):
        for hook in self.plan:
            setattr(self, hook, lambda *_, hook=hook: self.count(hook))

    def count(self, hook):
        n_left, *numbers = self.plan.get(hook, (0,))
        self.plan[hook] = (n_left - 1, *numbers)
        for number in numbers if n_left == 1 else ():
            signal.raise_signal(number)


class Poison(Callback):
    def on_train_batch_end(self, trainer, module, *_):
        if trainer.current_epoch == 2:
            module.circuit.readout.weight.data[0, 0] = torch.nan


class Sizes(Callback):
    """Writes the size of each batch that its process gets."""

    def on_train_batch_start(self, trainer, module, batch, index):
        with Path(f"sizes_{trainer.global_rank}_of_{trainer.world_size}").open("a") as file:
            print(len(batch.labels), file=file)


class Cluster(LightningEnvironment):
    pass
