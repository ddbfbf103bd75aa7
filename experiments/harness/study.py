"""What a study hands back.

A study is a module in a paper's folder whose name has no leading underscore. Its docstring's first
line describes it, and it defines ``run(*, quick: bool = False, seed: int = 0) -> Outcome``.
Further keyword arguments of ``run`` become ``key=value`` options of the command.

**Seeds.** A full run calls ``run`` with ``seed``, ``seed + 1`` and ``seed + 2``, and judges each
claim on the three values; the figure is the first seed's. A study that spans three or more seeds
itself gives each claim a value for every seed, and returns ``Outcome(..., repeat=False)``.

**Claims.** A claim gives one number and a condition from :mod:`experiments.harness.conditions`,
which has the rule for tolerances. A study sets none itself::

    Claim(
        "Adaptation raises the accuracy.",
        "Kadakia & Emonet 2019, Fig. 5A",
        "a gain in accuracy",
        adaptive - fixed,
        above(0),
        basis=fitted("eps_low"),
        beside={"adaptive": adaptive, "fixed": fixed},
    )

**Resuming.** A study is finished once its ``claims.json`` is there, and is then not run again.
``all`` runs studies side by side, each on one thread, so a study starts no processes of its own.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from experiments.harness.conditions import Condition, above

N_SEEDS = 3
Values = ArrayLike
"""A number; or a list, array or series with one for each seed."""


class Basis(NamedTuple):
    """What a claim rests on: :data:`PREDICTED`, :func:`fitted` or :func:`constructed`."""

    kind: Literal["predicted", "fitted", "constructed"]
    rests_on: str


PREDICTED = Basis("predicted", "")
"""Nothing was tuned to the result."""


def fitted(settings: str) -> Basis:
    """These settings were chosen with the result in view."""
    return Basis("fitted", settings)


def constructed(how: str) -> Basis:
    """The result follows from how the model or the stimulus is written."""
    return Basis("constructed", how)


class Cause(NamedTuple):
    """Why a claim fails. The last kind is for olfnet's own claims alone."""

    kind: Literal["paper's error", "unstated setting", "unknown", "limit of the model"]
    explanation: str = ""


@dataclass(frozen=True)
class Claim:
    """A statement, and what this run found.

    Attributes:
        claim: The statement, in one sentence, and no more than its source says.
        source: Who makes it and where. One of our own starts with ``"olfnet"``.
        expected: What the number is, and what was published; the condition is added to it.
        measured: What this run computed. NaN fails every condition.
        holds: The condition on ``measured``. A statement that has no number to test gives its
            verdict instead, and may give a text as ``measured``.
        basis: Whether the result is predicted, fitted or constructed.
        cause: Shown if the claim does not hold on every seed.
        beside: Numbers that help to read ``measured``, by name; shown as means over seeds.
    """

    claim: str
    source: str
    expected: str
    measured: Values
    holds: Condition | bool
    _: KW_ONLY
    basis: Basis = PREDICTED
    cause: Cause = field(default=Cause("unknown"))
    beside: Mapping[str, Values] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.cause.kind == "limit of the model" and not is_own(self.source):
            raise ValueError(f"a paper's claim needs another cause: {self.claim}")


def contrast(claim: str, source: str, what: str, values: Mapping[str, float], **more: Any) -> Claim:
    """The claim that the first of two named ``values`` exceeds the second."""
    (first, high), (second, low) = values.items()
    expected = f"{what}, {first} less {second}"
    return Claim(claim, source, expected, high - low, above(0), beside=values, **more)


def is_own(source: str) -> bool:
    """Whether a claim of this source is olfnet's, not a paper's."""
    return source.startswith("olfnet")


@dataclass(frozen=True)
class Outcome:
    """A study's table (``results.csv``), its figure, its claims, and what it ran on.

    ``repeat`` is false for a study that spans its seeds itself, or draws nothing at random.
    """

    table: pd.DataFrame
    figure: Figure
    claims: list[Claim]
    note: str = ""
    repeat: bool = True
