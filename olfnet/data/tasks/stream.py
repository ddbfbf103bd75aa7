"""A task whose samples are made when they are needed, so that their number costs no memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from torch import Tensor

from olfnet.core.checks import check_count

Split = Literal["train", "validation", "test"]
SPLITS: tuple[Split, ...] = ("train", "validation", "test")


class Batch(NamedTuple):
    """Some samples, as they enter the circuit."""

    signal: Any
    """Odors ``(sample, odorant)``, backgrounds included; or the output of a stage."""
    labels: Tensor
    background: Tensor | None = None
    concentration: Tensor | None = None
    """One number ``(sample,)`` by which accuracy is broken down."""


@dataclass(frozen=True)
class StreamedTask:
    """Labelled samples that are a function of their split and their index.

    Attributes:
        samples: ``samples(split, indices)`` makes that :class:`Batch` on the CPU. A sample must
            not depend on which others are asked for with it: resuming, and sharing a batch out
            among processes, rest on that.
        classes: Names of the classes.
        recorded_at: ``"orn"`` or ``"normalization"``, if the signal is that stage's output.
        receptors: Names of the columns of such a signal, if not the repertoire's.
    """

    samples: Callable[[Split, Tensor], Batch]
    classes: tuple[str, ...]
    n_train: int
    n_validation: int
    n_test: int
    recorded_at: str | None = None
    receptors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_count("n_train", self.n_train)
        check_count("n_validation", self.n_validation, minimum=0)
        check_count("n_test", self.n_test)
