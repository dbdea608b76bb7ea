"""How dates are spelled as text, and the pandas code that reads each spelling.

Code is written around `DATES`, which stands for a Series. It is run before it is advised.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal.scale import caught_warnings

DATES = "_dates"
ORDERS = "dmy", "mdy", "ymd"
_SAMPLE, _MOST_FORMATS, _LEAST_SHARE = 200, 3, 0.8
_MONTHS = (
    "january february march april may june "
    "july august september october november december"
)
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_WORDS = {
    **dict.fromkeys(_MONTHS.split(), "%B"),
    **{word[:3]: "%b" for word in _MONTHS.split()},
    **dict.fromkeys(_WEEKDAYS.split(), "%A"),
    **{word[:3]: "%a" for word in _WEEKDAYS.split()},
}
_TOKEN = re.compile(
    r"(?P<time>\d\d?:\d\d(?P<seconds>:\d\d(?P<fraction>[.,]\d+)?)?(?P<half> ?[AaPp][Mm])?"
    r"(?P<offset> ?(Z|[-+]\d\d:?\d\d))?(?P<zone> [A-Z]{3,4}\b)?)"
    r"|(?P<number>\d+)|(?P<word>[A-Za-z]+)|(?P<mark>[-/.,: ])|.",
    re.ASCII | re.DOTALL,
)
_SHORT_MONTH = "|".join(word[:3] for word in _MONTHS.split())
_YEAR = r"(18|19|20)\d\d"
_ISO = re.compile(rf"{_YEAR}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(Z|[-+][\d:]+)?")
_OFFSET = re.compile(r":\d\d[\d:.,]*( ?[AaPp][Mm])? ?(Z|[-+]\d\d)")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")
# In other languages, or without a year.
_UNREADABLE = re.compile(
    rf"\d\d?\.?[- ]?(de )?[^\W\d]{{3,10}}\.?[- ]?(de )?{_YEAR}|{_YEAR}\D\d\d?\D\d\d?\D"
    rf"|\d\d?[- ]({_SHORT_MONTH})|({_SHORT_MONTH})[- ]\d\d?",
    re.IGNORECASE,
)
# The formats of the fields: Y is a year in full, M a month's name, n any other number.
_FIELDS = {
    "Ynn": "%Y %m %d",
    "nMY": "%d M %Y",
    "MnY": "M %d %Y",
    "YMn": "%Y M %d",
    "nMn": "%d M %y",
    "Mnn": "M %d %y",
    "MY": "M %Y",
    "YM": "%Y M",
    "Mn": "M %y",
    "Yn": "%Y %m",
    "nY": "%m %Y",
}
_BY_ORDER = {
    "nnY": {"dmy": "%d %m %Y", "mdy": "%m %d %Y"},
    "nnn": {"dmy": "%d %m %y", "mdy": "%m %d %y", "ymd": "%y %m %d"},
}
# What strptime cannot read, and the step that makes it into what it can.
_STEPS = {
    r"(?i)\bsept\b": ".str.replace(r'(?i)sept\\b', 'Sep', regex=True)",
    r"\d(st|nd|rd|th)\b": ".str.replace(r'(\\d)(st|nd|rd|th)', r'\\1', regex=True)",
    rf"(?i)^({_YEAR}[- ]?q[1-4]|q[1-4][-/ ]{_YEAR})$": ".str.lower().replace("
    "{'q1': 'm1', 'q2': 'm4', 'q3': 'm7', 'q4': 'm10'}, regex=True)",
    rf"(?i)^{_YEAR}[- ]?h[12]$": ".str.lower().replace({'h1': 'm1', 'h2': 'm7'}, regex=True)",
}
# Weeks as ISO 8601 counts them, and as Stata does, from 1 January.
_WEEKS = {
    rf"{_YEAR}-W\d\d": f"pd.to_datetime({DATES} + '-1', format='%G-W%V-%u', errors='coerce')",
    rf"{_YEAR}[wW]\d\d?": f"(pd.to_datetime({DATES}.str[:4], format='%Y', errors='coerce') + "
    f"pd.to_timedelta(7 * pd.to_numeric({DATES}.str[5:], errors='coerce').astype(float) - 7, "
    "unit='D'))",
}


@dataclass(frozen=True)
class Reading:
    """Code that gives times, and those that it gives for some labels: NaT for the unread."""

    code: str
    times: pd.Series


def run(code: str, labels: Sequence[str]) -> Any:
    """The code is made of this file's pieces, and of formats in quotes."""
    with caught_warnings():
        return eval(code, {"pd": pd, DATES: pd.Series(labels, dtype=object)})


def _sample(labels: Sequence[str]) -> list[str]:
    places = np.unique(
        np.linspace(0, len(labels) - 1, min(len(labels), _SAMPLE), dtype=int)
    )
    return [labels[place] for place in places]


def _mostly(pattern: Any, labels: Sequence[str]) -> bool:
    matches = sum(bool(re.fullmatch(pattern, label)) for label in labels)
    return matches > _LEAST_SHARE * len(labels)


def _time_format(time: re.Match[str]) -> str:
    parts = ["%I:%M" if time["half"] else "%H:%M"]
    if time["seconds"]:
        parts.append(":%S")
    if time["fraction"]:
        parts.append(f"{time['fraction'][0]}%f")
    for group, code in ("half", "%p"), ("offset", "%z"):
        if time[group]:
            parts.append(f" {code}" if time[group].startswith(" ") else code)
    return "".join(parts) + (time["zone"] or "")


def _format_of(label: str, order: str) -> str | None:
    """The strptime format of a label, if numbers that leave it open are in this order."""
    if _ISO.fullmatch(label):
        return "ISO8601"
    if re.fullmatch(rf"{_YEAR}\d{{4}}", label):
        return "%Y%m%d"
    parts, fields, month = [], "", ""
    for token in _TOKEN.finditer(label):
        text, word = token[0], _WORDS.get(token[0].lower())
        if token["time"]:
            parts.append(_time_format(token))
        elif token["number"] and (len(text) <= 2 or re.fullmatch(_YEAR, text)):
            fields += "n" if len(text) <= 2 else "Y"
            parts.append("{}")
        elif word in ("%b", "%B"):
            fields, month = fields + "M", word
            parts.append("{}")
        elif word or token["mark"] or text in ("T", "m", "M", "at"):
            parts.append(word or text)
        else:
            return None
    layout = "".join(parts)
    if fields == "nnn" and not re.match(r"\d+([-/.])\d+\1\d\d", label):
        return None
    if fields == "nnn" and order == "ymd" and not re.match(r"\d\d-", label):
        return None
    if fields in ("Yn", "nY") and "{}.{}" in layout:
        return None
    codes = _BY_ORDER[fields].get(order) if fields in _BY_ORDER else _FIELDS.get(fields)
    return layout.format(*codes.replace("M", month).split()) if codes else None


def _parser(source: str, formats: list[str], strict: bool, utc: bool) -> str:
    options = "" if strict and len(formats) == 1 else ", errors='coerce'"
    options += ", utc=True" if utc else ""
    first, *others = (
        f"pd.to_datetime({source}, format={f!r}{options})" for f in formats
    )
    return first + "".join(f".fillna({other})" for other in others)


def _formats(labels: list[str], order: str, utc: bool) -> list[str]:
    """A few that read as many of the labels as can be, the most useful first."""
    formats: list[str] = []

    def unread(form: str, texts: list[str]) -> list[str]:
        try:
            times = run(_parser(DATES, [form], False, utc), texts)
        except (ValueError, re.error):
            # It is no format, as when a label has two times.
            return texts
        return [texts[place] for place in np.flatnonzero(times.isna())]

    while labels and len(formats) < _MOST_FORMATS:
        sample = _sample(labels)
        found = Counter(filter(None, (_format_of(label, order) for label in sample)))
        left = {form: len(unread(form, sample)) for form, _ in found.most_common(4)}
        if not left or min(left.values()) == len(sample):
            break
        formats.append(min(left, key=left.__getitem__))
        labels = unread(formats[-1], labels)
    return formats


def _in_each_order(labels: list[str]) -> list[Reading]:
    steps = [
        step
        for sign, step in _STEPS.items()
        if any(map(re.compile(sign).search, labels))
    ]
    source = DATES + "".join(steps)
    plain = list(run(source, labels))
    utc = any(map(_OFFSET.search, plain))
    open_order = any(
        _format_of(label, "dmy") != _format_of(label, "mdy") for label in _sample(plain)
    )
    readings = []
    for order in ORDERS if open_order else ORDERS[:1]:
        if formats := _formats(plain, order, utc):
            times = run(_parser(source, formats, False, utc), labels)
            code = _parser(source, formats, bool(times.notna().all()), utc)
            readings.append(Reading(code, times))
    return readings


def readings_of(labels: list[str]) -> list[Reading]:
    """The ways to read most of some distinct labels as dates. They differ in the order."""
    sample = _sample(labels)
    weeks = [code for pattern, code in _WEEKS.items() if _mostly(pattern, sample)]
    if weeks:
        return [Reading(code, run(code, labels)) for code in weeks]
    return _in_each_order(labels)


def are_clock_times(labels: Sequence[str]) -> bool:
    return _mostly(_CLOCK, _sample(labels))


def are_dates(labels: Sequence[str]) -> bool:
    """Whether most are dates or times, be there a reading of them or not."""
    sample = _sample(labels)
    if not _mostly(r"(?s).*\d.*", sample):
        return False
    if _mostly(_UNREADABLE, sample) or are_clock_times(sample):
        return True
    read = [reading.times.notna() for reading in readings_of(sample)]
    return bool(read) and np.any(read, axis=0).mean() > _LEAST_SHARE
