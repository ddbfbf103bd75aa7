"""Published data that a study can do without."""

import os
from collections.abc import Callable
from typing import TypeVar

from olfnet import InputError

T = TypeVar("T")


def optional(load: Callable[[], T], part: str, quick: bool) -> tuple[T | None, str]:
    """What ``load`` gives; or None, and a note that says why ``part`` is left out."""
    if quick and not os.environ.get("OLFNET_DATA"):
        return None, f"{part} is left out: a quick run downloads nothing."
    try:
        return load(), ""
    except InputError as error:
        return None, f"{part} is left out: {error}."
