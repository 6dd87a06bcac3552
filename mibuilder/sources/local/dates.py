"""Recognising dates and times in file names, so that they are not mistaken for subjects."""

import re

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?i:[a-z]{0,6})"
_WHOLE_MONTH = (
    "january|february|march|april|may|june|july|august|september|october|november|december"
)
_DAY = "|".join(
    [
        rf"{_YEAR}[-_.]?(?:0\d|1[0-2])[-_.]?[0-3]\d",
        rf"{_YEAR}[-.]1?\d[-.][0-3]?\d",
        rf"\d\d[-_.]\d\d[-_.]{_YEAR}|\d\d?[-.]\d\d?[-.]{_YEAR}",
        rf"(?:[0-3]?\d[-_ ]?{_MONTH}[-_ ]?|(?<![^\W\d_]){_MONTH}[-_ ]+[0-3]?\d[-_ ,]+){_YEAR}",
        rf"(?<![^\W\d_])(?i:{_WHOLE_MONTH})[- ]?[0-3]?\d(?!\d)",
    ]
)
_FRACTION = r"(?:[.,]\d+|[-_]\d{6}|[-_]\d{3}(?=Z|$))"
_TIME = (
    r"(?:[0-2]?\d[-_.:][0-5]?\d[-_.:][0-5]?\d|[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?)"
    rf"{_FRACTION}?(?:[ _]?[AP]M|Z|\+\d\d[._]?\d\d)?"
)
_MOMENTS = [
    rf"(?<=BrainFlow-RAW_)(?:{_DAY})_{_TIME}_\d+",  # the OpenBCI GUI counts a session's files
    rf"(?:{_DAY})(?:(?:T|[-_ .,]{{0,3}}| at ){_TIME})?",
    r"\d\d[01]\d[0-3]\d[-_T ][0-2]\d[0-5]\d[0-5]\d",
    rf"[0-2]\d[-.:h][0-5]\d[-.:m][0-5]\d{_FRACTION}?|[0-2]\d_[0-5]\d_[0-5]\d\.\d+",
    r"1[3-9]\d{8}(?:(?:\d{3}){1,3}|[._]\d{3,9}|\.\d+)?",  # Unix time
]
DATE = rf"(?<!\d)(?:{'|'.join(_MOMENTS)})(?!\d)"


def day_length(date: str) -> int:
    """Return how many characters at the start of a match of `DATE` name the day."""
    day = re.match(rf"{_DAY}|\d{{6}}(?=[-_T ]\d{{6}})", date)
    return day.end() if day else 0


def is_clock_time(path: str, start: int, stop: int) -> bool:
    """Return whether `path[start:stop]` is a time of day, or part of one."""
    if re.fullmatch(r"\d{4}", path[start:stop]):
        return False  # the 1012 of `2024-01-31_1012` may well be a participant's number
    return any(
        date.start() <= start and date.start() + day_length(date[0]) < stop <= date.end()
        for date in re.finditer(DATE, path)
    )
