"""Label the samples in a file with a trained circuit, and score them if they have labels."""

import logging
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from olfnet.circuit.circuit import Circuit
from olfnet.core.cli import settings_of, typed_settings
from olfnet.core.files import csv_text
from olfnet.data.measurements.samples import Samples, read_samples
from olfnet.data.tables.names import find_names, with_nearest
from olfnet.data.tables.reader import open_table
from olfnet.storage.checkpoint import load

_BATCH = 1024

logger = logging.getLogger("olfnet")


def predict_file(run: Path, input: Path, *, trust: bool = False, **options: Any) -> None:
    """Write predictions as CSV to stdout, and any score to stderr.

    ``options`` are the settings of ``data=table``; units and gains default to the run's.
    """
    known = settings_of(open_table, read_samples)
    known = {k: v for k, v in known.items() if k not in ("path", "known", "recorded", "usual_unit")}
    options = typed_settings(options, {**known, "trust": bool})
    circuit = load(run, trust=trust)
    recorded = circuit.recorded_at is not None
    names = circuit.receptors if recorded else circuit.odorants
    samples = read_samples(input, names, recorded=recorded, **{**circuit.scale, **options})
    logits = _logits(circuit, samples)
    # Not from the probabilities, which can round alike.
    predicted, probabilities = logits.argmax(-1).tolist(), logits.softmax(-1)
    table = pd.DataFrame(probabilities.cpu().numpy(), columns=list(circuit.classes))
    table.insert(0, "label", [circuit.classes[i] for i in predicted], allow_duplicates=True)
    table.insert(0, "name", samples.names, allow_duplicates=True)
    # As bytes, since a console's own encoding may lack the letters of a name.
    sys.stdout.buffer.write(csv_text(table).encode())
    sys.stdout.buffer.flush()
    if samples.labels is not None and any(samples.labels):
        logger.info(_score(samples.labels, predicted, circuit.classes))


@torch.no_grad()
def _logits(circuit: Circuit, samples: Samples) -> Tensor:
    circuit.noise = None  # the same odor should get the same answer
    circuit.eval()
    like = next(circuit.parameters())
    batches = []
    for start in range(0, len(samples.inputs), _BATCH):
        rows = slice(start, start + _BATCH)
        background = None if samples.background is None else samples.background[rows].to(like)
        signal = samples.inputs[rows].to(like)
        batches.append(circuit.propagate(signal, background, after=circuit.recorded_at))
    return torch.cat(batches)


def _score(labels: list[str], predicted: list[int], classes: tuple[str, ...]) -> str:
    truth = find_names(labels, classes)
    scored = [row for row in zip(labels, truth, predicted, strict=True) if row[0]]
    if unknown := list(dict.fromkeys(word for word, at, _ in scored if at is None)):
        logger.warning(
            f"Counted as wrong, since never trained on: {with_nearest(unknown, classes)}"
        )
    outcomes = pd.DataFrame(
        [(word if at is None else classes[at], at == guess) for word, at, guess in scored],
        columns=["class", "correct"],
    )
    per_class = outcomes.groupby("class")["correct"].agg(samples="size", accuracy="mean")
    return (
        f"{len(outcomes):,} labelled samples: accuracy {outcomes['correct'].mean():.3f} "
        f"(always the commonest class: {per_class['samples'].max() / len(outcomes):.3f}), "
        f"balanced accuracy {per_class['accuracy'].mean():.3f} (chance: {1 / len(classes):.3f})\n"
        + per_class.reset_index().to_string(index=False, float_format="{:.3f}".format)
    )
