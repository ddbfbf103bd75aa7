"""What a column's heading says about its content."""

import re
from collections.abc import Sequence

from olfnet.data.tables.names import heading_key

_NAMES = re.compile(
    r"(sample|odou?r(ant)?|mixture|blend|stimulus|receptor|orn?|glomerulus|glomeruli|kc|pn|cell"
    r"|neuron|trial|compound|chemical|row|index|)s?(id|name|no\.?|number|#)?s?|unnamed:0|\.\.\.1"
)
_ODORANTS = re.compile(r"(odou?r(ant)?|compound|chemical|ligand|stimulus)s?(name)?")
_CELLS = re.compile(r"(receptor|orn?|pn|glomerul(us|i)|sensor|cell|neuron)s?(name|id)?")
_REPEAT = re.compile(
    r"(animal|fly|subject|session|day|date|repeat|replicate|rep|trial|batch)(id|no\.?|number)?"
)
_REMARK = re.compile(r"(note|comment|remark)s?|cas(number|no\.?)?|smiles|inchi(key)?|(pubchem)?cid")
_STATISTIC = re.compile(
    r"(.*[\W_])?(s\.?d|s\.?e\.?m|se|std|stdev|stderr)\W*|mean|average|median|sum|total"
)


def heads_names(heading: str) -> bool:
    """Whether a heading (``sample``, ``odor id``, or none) says that its column holds names."""
    return bool(_NAMES.fullmatch(heading_key(heading)))


def heads_odorants(heading: str) -> bool:
    """Whether a heading is ``odorant``, ``compound`` or the like."""
    return bool(_ODORANTS.fullmatch(heading_key(heading)))


def heads_cells(heading: str) -> bool:
    """Whether a heading is ``receptor``, ``glomerulus`` or the like."""
    return bool(_CELLS.fullmatch(heading_key(heading)))


def heads_repeats(heading: str) -> bool:
    """Whether a heading (``trial``, ``animal``) says that its column tells repeats apart."""
    return bool(_REPEAT.fullmatch(heading_key(heading)))


def is_note(heading: str) -> bool:
    """Whether a heading (``remarks``, ``CAS number``) says that its column is no measurement."""
    return heads_repeats(heading) or bool(_REMARK.fullmatch(heading_key(heading)))


def statistics(headings: Sequence[str]) -> list[str]:
    """The headings, such as ``Or1 SD``, ``mean`` and ``n``, that describe other columns."""
    letters = [heading for heading in headings if len(heading) == 1]
    is_count = letters in (["n"], ["N"])  # and not one of the sensors A to P
    return [
        heading
        for heading in headings
        if _STATISTIC.fullmatch(heading.casefold()) or (is_count and heading in letters)
    ]
