"""What a benchmark declares.

A benchmark is a module in this folder whose name has no leading underscore. It defines
``races() -> Iterator[Race]``, and builds its inputs there, outside the timed calls.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Contender:
    """One way to do the work.

    Attributes:
        name: What it is called in the table.
        run: Does the work; this call is timed.
        score: Turns what ``run`` returned into the race's measure of accuracy; None if a
            part of the work has none.
        share: The part of the work that ``run`` does, for a peer too slow to do it all.
        target: For a peer, how many times as fast olfnet aims to be.
    """

    name: str
    run: Callable[[], Any]
    score: Callable[[Any], float] | None
    share: float = 1.0
    target: float | None = None


@dataclass(frozen=True)
class Race:
    """olfnet and its peers on the same inputs.

    Attributes:
        work: What is done, with its size.
        measure: What the scores mean.
        flops: Floating-point operations in olfnet's matrix products.
        n_bytes: The least that must be read and written: inputs and outputs.
        double: Whether those products are in float64.
        larger: For each axis, a function that prepares inputs ten times as large along it and
            returns the call to time.
    """

    work: str
    measure: str
    ours: Contender
    peers: Sequence[Contender]
    flops: float
    n_bytes: float
    double: bool = False
    larger: Mapping[str, Callable[[], Callable[[], object]]] = field(default_factory=dict)
