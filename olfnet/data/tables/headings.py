"""What a column's heading says about its content, in any field of study."""

import re
from collections.abc import Sequence

from olfnet.data.tables.names import heading_key

NAME_ENDING = r"s?(id|name|no\.?|number|#)?s?"
_NAMES = re.compile(rf"(sample|trial|row|index|(?!s+$)){NAME_ENDING}|unnamed:0|\.\.\.1")
_TRIALS = "repeat|repetition|replicate|rep|trial|run|sweep"
_SOURCES = "animal|subject|session|day|date|batch|exp|experiment|prep|plate|well|vial|recording"
_NUMBERED = r"(id|no\.?|nr\.?|num|number|#)?"
_TRIAL = re.compile(rf"({_TRIALS}){_NUMBERED}")
_REPEAT = re.compile(rf"({_TRIALS}|{_SOURCES}){_NUMBERED}")
_REPLICATE = re.compile(rf"(.*?)[\W_]*(?<![a-z])(?:{_TRIALS})[\W_]*\d+\W*", re.IGNORECASE)
_REMARK = re.compile(r"(note|comment|remark)s?")
_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?([a-z]?ids?|skids?|uuid|code|barcode|key)|.+[\W_](no|nr|num|number)\.?|.*#)"
    r"|.*[a-z](Id|ID)s?([\W_]\D.*)?|(?i:id[\W_]\D.*)"
)
_DETECTOR = re.compile(r"(.*[\W_])?[pfm]id", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(.*[\W_])?(s\.?d|s\.?e\.?m|se|std|stdev|stderr|err|error|var|variance|cv|ci|ci95)\W*"
    r"|(sd|sem|se|std)[\W_].+|.+[\W_]n\)?|mean|average|avg|median|sum|total|min|max|count"
    r"|(lifetime ?)?(sparseness|kurtosis)|p[\W_]?val(ue)?"
)
_SERIES = re.compile(r"(.*?)[\W_]*\d+\W*")


def heads_names(heading: str) -> bool:
    """Whether a heading (``sample``, ``id``, or none) says that its column holds names."""
    return bool(_NAMES.fullmatch(heading_key(heading)))


def heads_identifiers(heading: str) -> bool:
    """Whether a heading (``Exp_ID``, ``bodyId``, ``vial no.``) says that its numbers are labels."""
    return bool(_IDENTIFIER.fullmatch(heading)) and not _DETECTOR.fullmatch(heading)


def heads_trials(heading: str) -> bool:
    """Whether a heading (``trial``, ``rep``) says that its column counts repeats."""
    return bool(_TRIAL.fullmatch(heading_key(heading)))


def heads_repeats(heading: str) -> bool:
    """Whether a heading (``trial``, ``animal``) says that its column tells repeats apart."""
    return bool(_REPEAT.fullmatch(heading_key(heading)))


def heads_remarks(heading: str) -> bool:
    """Whether a heading is ``notes``, ``remarks`` or the like."""
    return bool(_REMARK.fullmatch(heading_key(heading)))


def replicate_of(heading: str) -> str | None:
    """``x`` for a heading such as ``x rep 2``, and an empty name for ``rep 2``."""
    found = _REPLICATE.fullmatch(heading)
    return found[1] if found else None


def series_of(heading: str) -> str | None:
    """What the headings of a numbered series share: ``s`` for ``S1`` and ``S2``."""
    found = _SERIES.fullmatch(heading.casefold())
    return found[1] if found else None


def statistics(headings: Sequence[str]) -> list[str]:
    """The headings, such as ``x SD``, ``mean`` and ``n``, that describe other columns."""
    letters = [heading for heading in headings if len(heading) == 1]
    is_count = letters in (["n"], ["N"])  # and not one of the columns A to P
    found = [h for h in headings if _STATISTIC.fullmatch(h.casefold())]
    if not is_count:  # nor is "channel N" a count, if "channel M" stands beside it
        stems = {h[:-1].casefold() for h in headings if h[-1:] in ("m", "M")}
        return [h for h in found if not (h[-1] in "nN" and h[:-1].casefold() in stems)]
    return [*found, *letters]
