"""What a study hands back.

A study is a module in a paper's folder whose name has no leading underscore. Its docstring's first
line describes it, and it defines ``run(*, quick: bool = False, seed: int = 0) -> Outcome``.
Further keyword arguments of ``run`` become ``key=value`` options of the command.
"""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Claim:
    """A statement, and what this run found.

    Attributes:
        claim: The statement, in one sentence.
        source: Who makes it and where, or ``"olfnet"`` for one of our own.
        expected: The published value, and the condition under which the claim holds.
        measured: What this run computed: a number, or a few in a short text.
        holds: Whether ``measured`` meets that condition.
    """

    claim: str
    source: str
    expected: str
    measured: float | str
    holds: bool


@dataclass(frozen=True)
class Outcome:
    """A study's table (``results.csv``), its figure, its claims, and what it ran on."""

    table: pd.DataFrame
    figure: Figure
    claims: list[Claim]
    note: str = ""
