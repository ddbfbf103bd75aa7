"""The progress bar of every long loop."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Iterate with a bar on stderr, redrawn seldom enough for a log file."""
    return tqdm(items, desc=description, total=total, mininterval=1.0, leave=False)
