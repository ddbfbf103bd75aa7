"""Units in headings and cells: ratios such as % and ppm, molar amounts, and their logarithms."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from olfnet.core.errors import InputError
from olfnet.data.tables.numerals import parse_number

_ANY_UNIT = re.compile(
    r"[(\[].*[)\]]|units?:?|[mµμunk]?(s|sec|v|m|hz|mol/l)|seconds?|min|(spikes|sp|1)/(s|sec)"
    r"|a\.?u\.?|rlu|pp[mb]v?|%( ?[vw]/[vw])?|[vw]/[vw]|1/m|[dδ]f/f0?|counts?|-?log(10)?",
    re.IGNORECASE,
)
_RATIOS = {"%": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9, "fraction": 1.0}
_MOLAR = {"M": 1.0, "mM": 1e-3, "uM": 1e-6, "nM": 1e-9, "pM": 1e-12}
_SPELLINGS = {
    "%": r"%|per ?cent(age)?|pct|perc",
    "‰": r"‰|o/oo|per ?mille?(?![a-z])",
    "ppm": r"ppmv?|parts per million|[uμ]l/l",
    "ppb": r"ppbv?|parts per billion|nl/l",
    "fraction": r"fraction|v/v|vol/vol",
    "mM": r"mm|mmol(/l)?|millimolar",
    "uM": r"[uμ]m|[uμ]mol(/l)?|micromolar",
    "nM": r"nm|nmol(/l)?|nanomolar",
    "pM": r"pm|pmol(/l)?",
    "M": r"m|mol/l|molar",
}
_NAMED = {
    name: re.compile(rf"(?<![^\W\d_])({spelling})(?![^\W_])" if name.isalpha() else spelling)
    for name, spelling in _SPELLINGS.items()
}
_LOGARITHM = re.compile(
    r"((?<!\w)-\s*|neg(?:ative)?[\W_]*)?(?<![a-z])(?:log[ _]?(10|2)?|(ln)(?![a-z])|lg(?![a-z]))"
    r"|10\s*\^\s*\(?(-)?[a-z]|exponent"
)
_RECIPROCAL = re.compile(r"1\s*(:|/| in )\s*[xn]?(?![\w/])|factor|fold")
_POWER = re.compile(r"(?:(.+?)\s*[x\u00d7*·]\s*)?10\s*(?:\^|\*\*)?\s*[({]?(-\d+(?:\.\d+)?)[)}]?")
_ONE_IN = re.compile(r"1\s*(?::|/|in)\s*(.+)")
_SUFFIX = re.compile(r"(.*?\d\)?)\s*([^\d\s.,][^\d]*)")


class Unit(NamedTuple):
    """How the numbers of a column stand for amounts."""

    name: str = ""
    """A ratio such as ``%``, a molar unit such as ``uM``, or empty if none is stated."""
    base: float | None = None
    """The numbers are logarithms to this base; 0.1 for negative ones to the base 10."""
    is_reciprocal: bool = False
    """100 stands for 1:100."""
    size: float = 1.0
    """What a 1 stands for, as under ``x 1e-4``."""

    @property
    def is_ratio(self) -> bool:
        """Whether amounts in this unit are parts of a whole."""
        return self.is_reciprocal or self.name in _RATIOS

    def amounts(self, values: np.ndarray) -> np.ndarray:
        """Ratios as fractions, and other amounts in their own unit."""
        with np.errstate(over="ignore", divide="ignore"):
            if self.base is not None:
                values = self.base**values if self.base > 1 else (1 / self.base) ** -values
            if self.is_reciprocal:
                return np.asarray(np.where(values == 0, 0, 1 / values))
        return self.size * values / round(1 / _RATIOS.get(self.name, 1))

    def __str__(self) -> str:
        bases: dict[float | None, str] = {None: "", 10: "log10", 0.1: "-log10", 2: "log2"}
        parts = bases.get(self.base, "log"), "factor" if self.is_reciprocal else self.name
        return " ".join(filter(None, (f"{self.size:g} x" * (self.size != 1), *parts)))


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    return bool(_ANY_UNIT.fullmatch(cell))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").strip()


def find_unit(text: str) -> Unit:
    """The unit that a heading such as ``log10 dose (ppm)`` states anywhere in it."""
    text = _folded(text)
    name = next((name for name, pattern in _NAMED.items() if pattern.search(text)), "")
    base = None
    if found := _LOGARITHM.search(text):
        base = math.e if found[3] else float(found[2] or 10)
        base = 1 / base if found[1] or found[4] else base
    return Unit(name, base, bool(_RECIPROCAL.search(text)))


def parse_unit(setting: str, text: str) -> Unit:
    """The unit that a user names; ``as_written`` leaves the numbers as they are."""
    if (size := parse_number(str(text), ".")) is not None and 0 < size < math.inf:
        return Unit("fraction", size=size)
    unit = find_unit(str(text))
    if unit == Unit() and text != "as_written":
        raise InputError(
            f"{setting} must be fraction, percent, ppm, ppb, factor (100 for 1:100), log10, "
            f"neg_log10, a molar unit such as uM, as_written, or the fraction for a 1; got {text!r}"
        )
    return unit


def molar_ratio(name: str, other: str) -> float | None:
    """How many of the ``other`` unit make one of the first, if both are molar."""
    return _MOLAR[name] / _MOLAR[other] if name in _MOLAR and other in _MOLAR else None


def parse_amount(cell: str, mark: str) -> tuple[float, str] | None:
    """The number and the unit's name in ``0.1%``, ``1:100``, ``10^-4`` or ``5 µM``, or None."""
    if (number := parse_number(cell, mark)) is not None:
        return number, ""
    text, unit = _folded(cell), ""
    if found := _SUFFIX.fullmatch(text):
        rest = re.sub(r"(?<=%)\s*\(?[vw]/[vw]\)?", "", found[2])
        unit = next((name for name, pattern in _NAMED.items() if pattern.fullmatch(rest)), "")
        text = found[1] if unit else text
    if found := _POWER.fullmatch(text):
        factor = parse_number(found[1] or "1", mark)
        number = factor and factor * 10.0 ** float(found[2])
    elif (found := _ONE_IN.fullmatch(text)) and not unit:
        whole = parse_number(re.sub(r"[.,](?=000)", "", found[1]), mark)
        number, unit = (1 / whole if whole else None), "fraction"
    else:
        number = parse_number(text, mark)
    return None if number is None or not math.isfinite(number) else (number, unit)


def in_one_unit(amounts: list[tuple[float, str]]) -> tuple[np.ndarray, Unit] | None:
    """Numbers that each have a unit, in a common one; None if they have none in common."""
    values = np.array([value for value, _ in amounts])
    names = {name for value, name in amounts if value and not math.isnan(value)}
    if len(names) <= 1:
        return values, Unit("".join(names))
    for sizes, common in ((_RATIOS, "fraction"), (_MOLAR, "M")):
        if names <= sizes.keys():
            return values * [sizes.get(name, 1) for _, name in amounts], Unit(common)
    return None
