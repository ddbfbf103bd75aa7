"""A user's own torch ``Dataset`` as a task."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.utils.data import Dataset, IterableDataset, Subset

from olfnet.core.checks import check_choice, check_count, check_nonnegative, check_range
from olfnet.core.errors import InputError
from olfnet.core.seeding import random_stream
from olfnet.data.tasks.stream import Batch, Split, StreamedTask

_FIELDS = ("signal", "label", "background", "concentration")
_STAGES = {None: None, "orn": "orn", "pn": "normalization", "normalization": "normalization"}


def dataset_task(
    dataset: Dataset[Any],
    *,
    validation: Dataset[Any] | None = None,
    test: Dataset[Any] | None = None,
    validation_share: float | None = None,
    test_share: float | None = None,
    groups: Any = None,
    classes: Sequence[str] | int | None = None,
    recorded_at: str | None = None,
    receptors: Sequence[str] = (),
    seed: int = 0,
) -> StreamedTask:
    """Train on a map-style dataset, whose items are read only as batches need them.

    An item is ``(signal, label)``, optionally followed by ``background`` and ``concentration``,
    or a dict with those keys. The signal is one odor ``(odorant,)``, its background included, and
    the label is the index of a class. An item must be the same whenever it is read.

    Args:
        validation: A dataset to validate on; by default ``validation_share`` (0.1) of ``dataset``.
        test: A dataset to test on; by default ``test_share`` (0.2) of ``dataset``.
        groups: One value for each item, such as its animal; a group is never split. By default
            ``dataset.groups``, if there is one.
        classes: Their names, or their number. By default ``dataset.classes``, or else one pass
            over ``dataset`` finds the largest label.
        recorded_at: ``"orn"`` or ``"pn"``, if the signal is rates and not an odor.
        receptors: Names of the columns of such rates, if they are not the repertoire's.
    """
    check_choice("recorded_at", recorded_at, tuple(_STAGES))
    whole = _Source("dataset", dataset)
    given: dict[Split, Dataset[Any] | None] = {"validation": validation, "test": test}
    shares = {
        "test": _share("test", test, test_share, 0.2),
        "validation": _share("validation", validation, validation_share, 0.1),
    }
    groups = getattr(dataset, "groups", None) if groups is None else groups
    rows = _split(len(whole.rows), groups, shares, random_stream(seed, "split"))
    sources: dict[Split, _Source] = {"train": _Source("dataset", dataset, rows["train"])}
    for split, own in given.items():
        if own is dataset or (own is not None and own is test and split != "test"):
            raise InputError(f"{split} must be a dataset of its own, and is given twice")
        sources[split] = (
            _Source("dataset", dataset, rows[split]) if own is None else _Source(split, own)
        )
    names = _class_names(whole, getattr(dataset, "classes", None) if classes is None else classes)
    first = whole.read(torch.zeros(1, dtype=torch.long, device="cpu"))[0][1]
    _check_columns(first, recorded_at, receptors)
    samples = _DatasetSamples(sources, _shapes(first), len(names), recorded_at is None)
    for split, source in sources.items():
        if len(source.rows):  # a faulty test set should not come to light only after training
            samples(split, torch.zeros(1, dtype=torch.long, device="cpu"))
    n_train, n_validation, n_test = (len(source.rows) for source in sources.values())
    return StreamedTask(
        samples, names, n_train, n_validation, n_test, _STAGES[recorded_at], tuple(receptors)
    )


class _Source:
    """Some rows of a dataset; ``name`` is the argument that it came as."""

    def __init__(self, name: str, dataset: Any, rows: Tensor | None = None) -> None:
        indexed = hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__")
        if not indexed or isinstance(dataset, IterableDataset | str | Mapping):
            raise InputError(
                f"{name} must be a map-style Dataset, with __len__ and __getitem__, "
                f"got a {type(dataset).__name__}"
            )
        if len(dataset) == 0:
            raise InputError(f"{name} has no items")
        self.name, self.dataset = name, dataset
        self.rows = torch.arange(len(dataset), device="cpu") if rows is None else rows

    def read(self, indices: Tensor) -> list[tuple[str, dict[str, Any]]]:
        """Each item's name for a message, and its fields."""
        rows = self.rows[indices].tolist()
        # A Subset reads through the dataset's own __getitems__, if it has one.
        items = Subset(self.dataset, rows).__getitems__(list(range(len(rows))))
        names = [f"{self.name}[{row}]" for row in rows]
        return [(name, _fields(name, item)) for name, item in zip(names, items, strict=True)]


@dataclass(frozen=True)
class _DatasetSamples:
    sources: dict[Split, _Source]
    shapes: dict[str, tuple[int, ...]]
    n_classes: int
    holds_odors: bool

    def __call__(self, split: Split, indices: Tensor) -> Batch:
        items = self.sources[split].read(indices)
        for name, item in items:
            if _shapes(item) != self.shapes:
                raise InputError(f"{name} has {_shapes(item)}, but dataset[0] has {self.shapes}")
            if not 0 <= item["label"] < self.n_classes:
                raise InputError(
                    f"the label of {name} is {item['label']}; "
                    f"it must be from 0 to {self.n_classes - 1}"
                )
        labels = torch.tensor([item["label"] for _, item in items], device="cpu")
        return Batch(labels=labels, **{field: self._column(field, items) for field in self.shapes})

    def _column(self, field: str, items: list[tuple[str, dict[str, Any]]]) -> Tensor:
        # Recorded rates may be changes from a baseline; the stages that mind will say so.
        check = check_nonnegative if self.holds_odors or field != "signal" else check_range
        column = torch.stack([item[field] for _, item in items])
        try:
            check(field, column)
        except InputError:
            for name, item in items:
                check(f"the {field} of {name}", item[field])
        return column


def _fields(name: str, item: Any) -> dict[str, Any]:
    """An item's label as an int, and the rest as tensors."""
    if isinstance(item, tuple | list) and 2 <= len(item) <= len(_FIELDS):
        item = dict(zip(_FIELDS, item, strict=False))
    if not isinstance(item, Mapping) or not set(_FIELDS[:2]) <= item.keys() <= set(_FIELDS):
        found = f"the keys {list(item)}" if isinstance(item, Mapping) else type(item).__name__
        raise InputError(
            f"{name} must be (signal, label), optionally followed by background and "
            f"concentration, or a dict with those keys; got {found}"
        )
    label = item["label"]
    if isinstance(label, Tensor | np.ndarray | np.generic) and label.ndim == 0:
        label = label.item()
    if not isinstance(label, Integral):
        found = " ".join(repr(item["label"]).split())[:60]
        raise InputError(f"the label of {name} must be one integer, a class's index, got {found}")
    fields: dict[str, Any] = {"label": int(label)}
    for field, value in item.items():
        if field != "label" and (value is not None or field == "signal"):
            fields[field] = _numbers(f"the {field} of {name}", value)
    return fields


def _numbers(what: str, value: Any) -> Tensor:
    dtype = torch.get_default_dtype()
    if isinstance(value, Tensor):
        return value.detach().to("cpu", dtype)
    try:
        return torch.tensor(value, dtype=dtype, device="cpu")
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{what} must be numbers, got a {type(value).__name__}") from None


def _shapes(item: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    return {field: tuple(value.shape) for field, value in item.items() if field != "label"}


def _check_columns(first: dict[str, Any], recorded_at: str | None, names: Sequence[str]) -> None:
    shapes = _shapes(first)
    shape = shapes["signal"]
    if len(shape) != 1:
        raise InputError(f"the signal of dataset[0] must have one axis, got shape {shape}")
    for field, wanted in (("background", shape), ("concentration", ())):
        if shapes.get(field, wanted) != wanted:
            raise InputError(
                f"the {field} of dataset[0] must have shape {wanted}, got {shapes[field]}"
            )
    if recorded_at is not None and "background" in shapes:
        raise InputError("dataset[0] has a background, but recorded rates pass no ORNs to adapt")
    if names and recorded_at is None:
        raise InputError("receptors names the columns of rates, so it needs recorded_at")
    if names and len(names) != shape[0]:
        raise InputError(f"receptors has {len(names)} names for {shape[0]} columns")


def _class_names(whole: _Source, classes: Any) -> tuple[str, ...]:
    if classes is None:
        blocks = (whole.read(rows) for rows in whole.rows.split(1024))
        classes = 1 + max(item["label"] for block in blocks for _, item in block)
        if classes > len(whole.rows):
            raise InputError(
                f"dataset has the label {classes - 1} but only {len(whole.rows)} items; "
                "labels must count the classes from 0"
            )
    if isinstance(classes, str) or not hasattr(classes, "__len__"):
        check_count("the number of classes", classes, minimum=2)
        return tuple(f"class_{i}" for i in range(int(classes)))
    names = tuple(map(str, classes))
    if len(set(names)) < max(len(names), 2):
        raise InputError(f"classes must be two or more different names, got {list(names)}")
    return names


def _share(split: str, own: object, share: float | None, default: float) -> float:
    """The share of ``dataset`` that goes to a split."""
    if own is not None and share is not None:
        raise InputError(f"give {split} or {split}_share, not both")
    if share is None:
        return default if own is None else 0.0
    check_range(f"{split}_share", share, 0, 1, "()" if split == "test" else "[)")
    return share


def _split(
    n_items: int, groups: Any, shares: dict[str, float], generator: torch.Generator
) -> dict[str, Tensor]:
    """The rows of each split: whole groups, in random order, as near to its share as they come."""
    group = _group_numbers(n_items, groups)
    n_groups = int(group.max()) + 1
    place = torch.randperm(n_groups, generator=generator, device="cpu")[group]
    ends = place.bincount().cumsum(0)
    rows, first, n_taken = {}, 0, 0
    n_later = 1 + sum(share > 0 for share in shares.values())
    if n_groups < n_later or sum(shares.values()) >= 1:
        raise InputError(
            f"{n_groups} {'items' if groups is None else 'groups'} leave none to train on, with "
            + " and ".join(f"{split}_share={share:g}" for split, share in shares.items())
        )
    for split, share in shares.items():
        last = first
        if share > 0:
            n_later -= 1  # each split still to come keeps a group
            misses = (ends[first : n_groups - n_later] - n_taken - round(share * n_items)).abs()
            last += int(misses.argmin()) + 1
        rows[split] = ((first <= place) & (place < last)).nonzero()[:, 0]
        first, n_taken = last, n_taken + len(rows[split])
    return {**rows, "train": (place >= first).nonzero()[:, 0]}


def _group_numbers(n_items: int, groups: Any) -> Tensor:
    if groups is None:
        return torch.arange(n_items, device="cpu")
    values = np.asarray(groups.tolist() if isinstance(groups, Tensor) else groups, dtype=object)
    if values.shape != (n_items,):
        raise InputError(
            f"groups needs one value for each of {n_items} items, got shape {values.shape}"
        )
    numbers, _ = pd.factorize(values)
    if (numbers < 0).any():
        raise InputError(f"the group of dataset[{numbers.argmin()}] is missing")
    return torch.from_numpy(numbers)
