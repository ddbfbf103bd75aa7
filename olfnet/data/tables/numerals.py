"""How people spell numbers, and the absence of one."""

import math
import re
import unicodedata

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "nd", "n.d.", "n.d"}
    | {"missing", "-", "--", "---", "\u2013", "\u2014", "?", ".", "\\n", "#nv", "#div/0!"}
    | {"#value!", "#num!", "#ref!", "#name?", "#null!"}
)

_PLAIN = str.maketrans("\u2212\u2013\u2019", "--'")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[ '{other}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
_SPREAD = re.compile(
    r"([^±(]+?)\s*(?:(?:±|\+/?-)\s*[\d.,]+(?:[eE][-+]?\d+)?(?:\s*\([^()]*\))?"
    r"|\(\s*(?:±|\+/-|n\s*=|s[de]m?\s*=?)?\s*[\d.,]+\s*\)|(?=[*†]))[\s*†]*",
    re.IGNORECASE,
)


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    # Wide digits and thin spaces become plain ones; a superscript must not pass for a digit.
    signs = (
        s if unicodedata.category(s) == "No" else unicodedata.normalize("NFKC", s) for s in cell
    )
    return "".join(signs).strip().translate(_PLAIN)


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual spellings of no value."""
    return cell.strip().casefold() in MISSING


def is_nameless(cell: str) -> bool:
    """Whether a cell gives no name; "none" and "-" are fair ones, and Na is an element."""
    return is_missing(cell) and cell != "Na" and cell.casefold() not in ("none", "-")


def parse_number(cell: str, mark: str) -> float | None:
    """A cell's value with ``mark`` as the decimal sign; NaN if it is missing, None if text."""
    if is_missing(cell):
        return math.nan
    cell = _plain(cell)
    if not _FORMS[mark].fullmatch(cell):
        return None
    return float(re.sub("[ ',]" if mark == "." else "[ '.]", "", cell).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal sign."""
    cell = _plain(cell)
    return any(form.fullmatch(cell) for form in _FORMS.values())


def without_spread(cell: str) -> str:
    """The mean in a cell such as ``120 ± 6``, ``120 (6)`` or ``120*``; any other cell as it is."""
    found = _SPREAD.fullmatch(cell)
    return found[1] if found and is_number(found[1]) else cell


def decimal_mark(text: str) -> str | None:
    """The decimal sign that some cell of this text proves, as 0,5 does and 1,500 does not."""
    for mark, other in (".,", ",."):
        # From the sign to the end of its cell, which is then looked at as a whole. Three digits
        # prove nothing, unless what stands before them is no group of thousands.
        sign, edge = re.escape(mark), r"[\x1f\n]"
        ending = re.compile(
            rf"{sign}(?!(?<=[1-9]{sign})(?<![0-9]{{4}}.)(?<![{other}][0-9]{{3}}.)[0-9]{{3}}{edge})"
            rf"[0-9]+{_EXPONENT}[ \t\xa0]*(?={edge}|$|±|\+/?-|[(*])"
        )
        for found in ending.finditer(text) if mark in text else ():
            before = text[max(found.start() - 400, 0) : found.start()]
            cell = before.rpartition("\n")[2].rpartition("\x1f")[2] + found[0]
            if parse_number(cell, other) is None and parse_number(cell, mark) is not None:
                return mark
    return None
