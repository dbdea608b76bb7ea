"""The summary of times to an event."""

from collections.abc import Sequence

import numpy as np

from causalcal.data.follow_up import COMPETING
from causalcal.inference.estimates import Estimates
from causalcal.present.rendering import Number, SummaryTable
from causalcal.present.summaries import (
    effects_table,
    rounded,
)
from causalcal.storage.records import Record, required

_RISKS = ["risk0", "risk1", "risk_difference"]
_TIMES = ["rmst0", "rmst1", "rmst_difference"]
# By the attribute of a `Course`, its line and its format.
_LINES = {
    "events": ("Events by the horizon", ".0f"),
    "competing": ("Competing events", ".0f"),
    "censored": ("Censored before the horizon", ".0f"),
    "followed": ("Followed to it without an event", ".0f"),
    "risk": ("Unadjusted risk", ".3f"),
    "median_follow_up": ("Median follow-up (reverse Kaplan-Meier)", None),
    "median_time": ("Median time to any event or censoring", None),
}


def _by_arm(record: Record, what: str) -> list[float]:
    if what == "risk":
        return list(required(record.descriptives).unadjusted.select(_RISKS[:2]).values)
    return [getattr(course, what) for course in required(record.survival).courses]


def _cell(value: float, spec: str | None) -> str:
    if np.isnan(value):
        return "not reached"
    return format(value, spec) if spec else rounded(value, 3)


def course_rows(records: Sequence[Record]) -> list[list[str]]:
    """What became of each arm, on average over these imputations."""
    rows = []
    for what, (line, spec) in _LINES.items():
        if what != "competing" or required(records[0].survival).labels[COMPETING]:
            values = np.mean([_by_arm(record, what) for record in records], axis=0)
            rows.append([line, *(Number(_cell(value, spec)) for value in values)])
    return rows


def survival_tables(
    records: Sequence[Record], effects: Estimates, alpha: float
) -> list[SummaryTable]:
    ratios = [name for name in effects.names if name not in _RISKS + _TIMES]
    return [
        effects_table(effects.select([*_RISKS, *_TIMES, *ratios]), alpha),
        SummaryTable(course_rows(records), "lrr", ["", *records[0].data.groups]),
    ]
