"""Olfactory circuits in PyTorch.

Start with ``olfnet.circuit``, the model. ``data`` feeds it, ``training`` and ``runs`` train it, and
``decoding`` and ``analysis`` examine what it does.
"""

from typing import TYPE_CHECKING

from olfnet.core.errors import InputError
from olfnet.core.lazy import lazy_attributes
from olfnet.storage.moved_modules import keep_former_paths

if TYPE_CHECKING:
    from olfnet.core.progress import progress
    from olfnet.core.seeding import random_stream
    from olfnet.storage.checkpoint import load

__all__ = ["InputError", "load", "progress", "random_stream"]
__getattr__ = lazy_attributes(
    __name__,
    {"load": ".storage.checkpoint", "progress": ".core.progress", "random_stream": ".core.seeding"},
)
keep_former_paths()
