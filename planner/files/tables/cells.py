"""What one cell of a table holds."""

import math
import re
import unicodedata

_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}(({_GROUPING}|[{other}])[0-9]{{3}})+)([{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_TIMESTAMP = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]|\d\d?[- ][A-Za-z]{3,9}[- ])\d{1,4}([ T,].*)?"
    r"|(\d+ days?,? )?\d+:\d\d(:\d\d.*)?"
)
_UNIT = (
    r"[nuµμm]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?|y|years?|ps"
    r"|[nmck]?m|[mk]?g|[kMG]?(?:B|bit|bps|W|Wh|J|Hz|Pa)|K|°[CF]|bar|V"
)
_QUANTITY = re.compile(
    rf"\s*([-+\u2212]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]+)?)\s*"
    rf"(?:\[([^][0-9][^][]{{0,20}})]|((?:{_UNIT})(?:/(?:{_UNIT}))?))\s*"
)
_UNIT_ALONE = re.compile(
    rf"{_UNIT}|%|\[[^][]*]|\([^()]*\)|(\w{{1,12}} ?)?/ ?({_UNIT}|mol)\S{{0,2}}"
)
_UNSEEN = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufe0e\ufe0f\ufeff]")
TRUTH = {"true": 1.0, "false": 0.0}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "inf", "-inf", "infinity"}


class StoredNumber(str):
    """A number that was stored as one, so that no decimal mark applies to it."""

    __slots__ = ()


def to_number(cell: str, mark: str) -> float | None:
    """The cell's finite value if `mark` is the decimal mark, or None."""
    if isinstance(cell, StoredNumber):
        value = float(cell)
    else:
        text = cell.strip().replace("\u2212", "-")
        bare = text.removesuffix("%").rstrip()
        if not _NUMBER[mark].fullmatch(bare):
            return None
        value = float(re.sub(f"[^-+0-9eE{mark}]", "", bare).replace(",", "."))
        value /= 1 if bare == text else 100
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether it is a number under either decimal mark, or a fraction such as 1/3."""
    return all(
        to_number(part, ".") is not None or to_number(part, ",") is not None
        for part in (cell.split("/", 1) if "/" in cell else [cell])
    )


def is_timestamp(cell: str) -> bool:
    """Whether it looks like a date or a time."""
    return bool(_TIMESTAMP.fullmatch(cell.strip()))


def is_figure(cell: str) -> bool:
    """Whether it is a number, a date or a time."""
    return is_number(cell) or is_timestamp(cell)


def split_quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as 1.5[h] or 1.5 h."""
    found = _QUANTITY.fullmatch(cell)
    return (found[1], found[2] or found[3]) if found and is_number(found[1]) else None


def is_unit(cell: str) -> bool:
    """Whether it is a unit alone, such as s, veh/h, or anything in brackets."""
    return bool(_UNIT_ALONE.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    """Whether it is empty, or a usual way to write that there is no value."""
    return cell.strip().lower() in _MISSING


def is_word(cell: str) -> bool:
    """Whether it holds something other than a figure."""
    return not (is_missing(cell) or is_figure(cell))


def as_seen(cell: str) -> str:
    """The same text for all labels that look alike: one kind of space, hyphen and accent, and no
    character that takes no room.
    """
    if not cell.isascii():
        cell = re.sub("[\u2010\u2011]", "-", unicodedata.normalize("NFC", _UNSEEN.sub("", cell)))
    return " ".join(cell.split())


def words_of(name: str) -> list[str]:
    """The words of a name such as meanWait or start_service, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", as_seen(name)))
    return re.findall(r"[a-z]+", spaced.lower())


def name_key(name: str) -> str:
    """A name without the letter case, spaces and underscores in which spellings differ."""
    return re.sub(r"[\s_\-]+", "", unicodedata.normalize("NFKC", as_seen(name))).casefold()
