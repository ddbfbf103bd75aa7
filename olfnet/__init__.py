"""Olfactory circuits in PyTorch."""

from typing import TYPE_CHECKING

from olfnet.errors import InputError
from olfnet.lazy import lazy_attributes

if TYPE_CHECKING:
    from olfnet.bars import progress
    from olfnet.seeding import random_stream
    from olfnet.training.checkpoint import load

__all__ = ["InputError", "load", "progress", "random_stream"]
__getattr__ = lazy_attributes(
    __name__, {"load": ".training.checkpoint", "progress": ".bars", "random_stream": ".seeding"}
)
