"""Olfactory circuits in PyTorch."""

from olfnet.errors import InputError

__all__ = ["InputError"]
