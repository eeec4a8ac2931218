"""The numbers of an export. Which mark is the decimal one is settled for the whole file."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from gateway.base.errors import BadInputError

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"
_STATES = dict.fromkeys(("on", "true", "running", "open"), 1.0) | dict.fromkeys(
    ("off", "false", "stopped", "closed"), 0.0
)
_GOOD = re.compile(r"good|ok|gut|normal|$")
_BAD = re.compile(r"bad|uncertain|question|fail|error|false")


def _plain(text: str) -> str:
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    return re.sub(r"[\s'\u2019]", "", text).replace("\u2212", "-").lower()


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(_plain(text)) is not None


def decimal_mark(cells: Iterable[str], place: object) -> str:
    """By the cells that can be read only one way."""
    votes, doubtful = Counter[str](), ""
    for text in filter(_NUMBER.fullmatch, map(_plain, cells)):
        if not (marks := re.findall("[.,]", text)):
            continue
        if not re.fullmatch(_GROUPED.format(mark=re.escape(marks[0])), text):
            votes[marks[-1]] += 1
        elif len(marks) > 1:
            votes[",."[marks[0] == ","]] += 1
        elif marks == [","]:
            doubtful = text
    if doubtful and not votes:
        raise BadInputError(
            f"{place}: '{doubtful}' could be read two ways. "
            "Export it with a decimal point and no thousands separator."
        )
    return "," if votes[","] > votes["."] else "."


def number(text: str, mark: str) -> float:
    """NaN for any other text, such as "Bad Input" or "I/O Timeout"."""
    if not _NUMBER.fullmatch(plain := _plain(text)):
        return _STATES.get(plain, math.nan)
    other = ",."[mark == ","]
    if re.fullmatch(_GROUPED.format(mark=re.escape(other)), plain.partition(mark)[0]):
        plain = plain.replace(other, "")
    try:
        value = float(plain.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def are_good(qualities: Sequence[str]) -> list[bool]:
    """Historians differ on which code is good, so the commonest that is not plainly bad is."""
    plain = [_plain(each) for each in qualities]
    usual = next((text for text, _ in Counter(plain).most_common() if not _BAD.match(text)), "")
    return [text == usual or _GOOD.match(text) is not None for text in plain]
