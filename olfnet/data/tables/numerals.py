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


def decimal_mark(rows: list[str]) -> str | None:
    """The decimal sign that some cell of these rows proves, as 0,5 does and 1,500 does not."""
    for mark, other in (".,", ",."):
        # From the sign to the end of its cell; the cell is then looked at as a whole.
        ending = re.compile(rf"[{mark}][0-9]+{_EXPONENT}[ \t\xa0]*(?=\x1f|$)")
        for row in rows:
            for found in ending.finditer(row) if mark in row else ():
                cell = row[row.rfind("\x1f", 0, found.start()) + 1 : found.end()]
                if parse_number(cell, other) is None and parse_number(cell, mark) is not None:
                    return mark
    return None
