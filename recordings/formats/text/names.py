"""What a column's heading says that it is."""

import re

from recordings.formats.units import parse_unit

_TIME = r"t|times?|time ?stamps?|elapsed|date ?time|zeit|temps|tiempo|x value|x axis"
_TIME_NAME = re.compile(rf"(?:(?:unix|epoch|utc|rel|relative|abs|elapsed|sample) )?(?:{_TIME})\b.*")
_COUNT_NAME = re.compile(
    r"(?:(?:sample|snapshot|row|frame|packet|point)s?)? ?(?:n|no|nr|num|number|index|idx|count|#)?"
    r"|unnamed|counter|sequence|seq"
)
_CHANNEL_NAME = re.compile(r"(?:ch|chan|channel|mic|ai|adc|rx|ant|pos|position)?( ?[xyziq])?")
_I_AND_Q = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|#", name.lower())


def _stem(name: str) -> str:
    """Its words, without what is in brackets and without a unit at the end."""
    found = words(re.sub(r"[(\[][^()\[\]]*[)\]]", " ", name[:200]))
    return " ".join(found[:-1] if len(found) > 1 and parse_unit(found[-1]) else found)


def says_time(name: str) -> bool:
    """`t1` and `T2` are as likely to be transducers."""
    return bool(_TIME_NAME.fullmatch(_stem(name))) and not re.match(r"(?i)\s*t\W?\d", name)


def says_count(name: str) -> bool:
    return bool((stem := _stem(name)) and _COUNT_NAME.fullmatch(stem))


def is_familiar(name: str) -> bool:
    """Whether it is the kind of thing that heads a column, and not a few words of a title."""
    stem = _stem(name)
    usual = says_time(name) or says_count(name) or _CHANNEL_NAME.fullmatch(stem)
    return bool(stem and len(stem.split()) < 3 and (usual or re.search(r"[(\[]\w{1,3}[)\]]", name)))


def are_iq_pairs(names: list[str]) -> bool:
    def is_pair(first: list[str], second: list[str]) -> bool:
        return any(i in first and q in second for i, q in _I_AND_Q)

    each = list(map(words, names))
    return bool(names) and len(names) % 2 == 0 and all(map(is_pair, each[::2], each[1::2]))


def mention_iq(names: list[str]) -> bool:
    """Whether some are called I and some Q, in whatever order."""
    used = {word for name in names for word in words(name)}
    return any(i in used and q in used for i, q in _I_AND_Q)
