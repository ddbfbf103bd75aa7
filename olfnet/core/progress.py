"""The progress bar of every long loop."""

import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Iterate with a bar on stderr."""
    return tqdm(items, desc=description, total=total, **bar_style())


def bar_style() -> dict[str, Any]:
    """Settings of a bar that is lively on a terminal, and short in a log file."""
    return {"mininterval": 0.2 if sys.stderr.isatty() else 5.0, "leave": False}
