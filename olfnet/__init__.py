"""Olfactory circuits in PyTorch."""

from typing import TYPE_CHECKING

from olfnet.errors import InputError
from olfnet.lazy import lazy_attributes

if TYPE_CHECKING:
    from olfnet.training.checkpoint import load

__all__ = ["InputError", "load"]
__getattr__ = lazy_attributes(__name__, {"load": ".training.checkpoint"})
