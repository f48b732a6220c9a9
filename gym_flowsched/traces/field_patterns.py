"""Classifying a log's fields and normalising its names, by patterns that suit `re` and Arrow."""

import contextlib
import re
import unicodedata

PADDING = ' \t\n"\x00\x1a\xa0\u200b\ufeff'

_MISSING_MARKS = "- -- --- – — . ? \\n na n/a n.a. <na> nat null (null) none nil missing unknown"
_NOT_FINITE = "nan -nan inf -inf +inf infinity -infinity"
_SPREADSHEET_ERRORS = "#n/a #nv #div/0! #value! #ref! #num! #name? #null!"
_ANDROID_UNAVAILABLE = "2147483647"
MISSING = frozenset(
    ["", _ANDROID_UNAVAILABLE, *f"{_MISSING_MARKS} {_NOT_FINITE} {_SPREADSHEET_ERRORS}".split()]
)
"""In lower case."""


def number_pattern(decimal: str) -> str:
    """Numbers with this decimal mark, whose thousands may be set off by the other one."""
    thousands = f"[{',' if decimal == '.' else '.'} '’]"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({thousands}[0-9]{{3}})+)"
    return rf"^[-+]?({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?$"


_NUMBER = re.compile(f"{number_pattern('.')}|{number_pattern(',')}")
UNIT = r"db|[kmg]?i?(?:bit|byte|b)s?(?:ps|/s|/sec)"
"""What may follow a measured number, in any case."""
_WITH_UNIT = re.compile(rf"(.*?\d)\s*(?:{UNIT})", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d{1,4}")
_CLOCK = re.compile(r"([\w ./-]+(, [\w ]*)?)?(\d:\d\d|_\d\d\.\d\d\.\d\d)([\w :.+-]|,\d)*")


def is_missing(field: str) -> bool:
    return field.lower() in MISSING


def is_number(field: str) -> bool:
    return bool(_NUMBER.match(unicodedata.normalize("NFKC", field).replace("−", "-")))


def is_unit(field: str) -> bool:
    return bool(re.fullmatch(UNIT, field, re.IGNORECASE))


def has_unit(field: str) -> bool:
    """Whether it is a number and its unit, such as "819 Kbits/sec"."""
    match = len(field) < 50 and _WITH_UNIT.fullmatch(field)
    return bool(match and is_number(match[1]))


def plain_numbers(fields: list[str]) -> list[float]:
    """Enough for a first look at a column: the fields that have no marks but a decimal one."""
    numbers = []
    for field in filter(is_number, fields):
        with contextlib.suppress(ValueError):
            numbers.append(float(field.replace(",", ".").replace("−", "-")))
    return numbers


def is_date(field: str) -> bool:
    return bool(_DATE.fullmatch(field))


def is_clock(field: str) -> bool:
    """A time of day, with or without a date."""
    return len(field) < 50 and bool(_CLOCK.fullmatch(field))


def is_word(field: str) -> bool:
    return not any(test(field) for test in (is_missing, is_number, is_date, is_clock, has_unit))


def is_comment(first_field: str) -> bool:
    return first_field.startswith(("#", "```")) and not is_missing(first_field)


def words(name: str) -> list[str]:
    """The words of a column's name in lower case, however they are joined."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


_TIME_UNITS = {
    "ns": "ns|nsec|nanos|nanoseconds?",
    "us": "us|μs|usec|micros|microseconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "min|minutes?",
    "h": "h|hours?",
    "days": "days?",
}
_OTHER_UNITS = re.compile(r"dbm?|[kmg]?(bps|bits?|b|bytes?)|index|utc|m|km|deg|hz|hh|mm|ss")


def time_unit(name: str) -> str | None:
    """The unit of time that a column's name ends in, as in "time_ms"."""
    last = "".join(words(name)[-1:])
    return next((unit for unit, forms in _TIME_UNITS.items() if re.fullmatch(forms, last)), None)


def bare_name(name: str) -> str:
    """A column's name without case, punctuation or units."""
    return "".join(w for w in words(name) if not (time_unit(w) or _OTHER_UNITS.fullmatch(w)))
