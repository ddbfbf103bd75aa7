"""A drive whose ``active_share`` is computed only if some stage reads it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from torch import Tensor

from olfnet.circuit.expansion.drive import Drive
from olfnet.core.checks import is_traced


def deferred_drive(current: Tensor, active_share: Callable[[], Tensor]) -> Drive:
    """The share costs a matrix product as large as the current's, and only a gate needs it."""
    if is_traced():  # a compiler drops what is not read
        return Drive(current, active_share())
    return tuple.__new__(_DeferredDrive, (current, active_share))


class _DeferredDrive(Drive):
    """Its second entry is a function, or a tensor after ``_replace``; readers get the tensor."""

    @cached_property
    def active_share(self) -> Tensor:
        share: Any = tuple.__getitem__(self, 1)
        return share() if callable(share) else share

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.current, self.active_share))

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]

    def __reduce__(self) -> tuple[type[Drive], tuple[Tensor, ...]]:
        return Drive, tuple(self)

    def __repr__(self) -> str:
        return repr(Drive(*self))
