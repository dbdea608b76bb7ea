"""Times that do not run from the start of treatment to what was seen.

docs/warnings.md states the rules.
"""

import re
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.special import pdtr

from causalcal._digits import amount
from causalcal._types import Bools, Floats
from causalcal.checks.several_rows import START, columns_beside
from causalcal.checks.units import are_not_people, glance
from causalcal.data.columns import Column
from causalcal.data.follow_up import CENSORED, FollowUp, read_times
from causalcal.design.dataset import Dataset
from causalcal.errors import InputError
from causalcal.inference.analysis import Groups
from causalcal.notes import Notes
from causalcal.scale import with_counts

# By arm, early events are too few below this share of those expected, at this chance. The
# controls seldom have to wait, and a treatment that harms at first is common.
_ALMOST_NONE, _CHANCE = (0.04, 0.12), 1e-3
_EARLIEST_SHARE, _LEAST_ROWS = 0.1, 10
_NINES = re.compile(r"9{3,}[0-9]?|8{3,}|7{3,}|99")


def _quiet_start(
    counts: Any, times: Floats, ended: Bools, member: Bools, share: float
) -> Floats:
    """The time before which an arm's events are most surely too few, or 0. Then its events
    before that, and the other arm's. They are judged by the hazard ratio from then on.
    """
    distinct, places = np.unique(times, return_inverse=True)
    each = counts * np.array([member, ~member], float)
    events = np.array([np.bincount(places, rows * ended) for rows in each])
    leaving = np.array([np.bincount(places, rows) for rows in each])
    at_risk = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1]
    before = np.cumsum(events, axis=1) - events
    # Mantel and Haenszel's two sums, from each time on.
    sums = np.cumsum((events * at_risk[::-1] / at_risk.sum(axis=0))[:, ::-1], axis=1)[
        :, ::-1
    ]
    ratio = np.minimum(sums[0] / np.maximum(sums[1], 1e-12), 1)
    if_alike = events[1] * at_risk[0] / np.maximum(at_risk[1], 1)
    expected = ratio * (np.cumsum(if_alike) - if_alike)
    early = (events[0] > 0) & (before[0] <= _EARLIEST_SHARE * events[0].sum())
    few = early & (before[0] <= share * expected) & (before[1] >= _LEAST_ROWS)
    chances = np.where(few, pdtr(before[0], expected), 1)
    if chances[best := chances.argmin()] > _CHANCE:
        return np.zeros(3)
    return np.append(distinct[best], before[:, best])


def warn_of_immortal_time(follow_up: FollowUp, arms: Groups, notes: Notes) -> bool:
    """Whether it did."""
    if are_not_people(notes):
        return False
    phrases, ended = list(arms.by_phrase), follow_up.ends != CENSORED
    for arm in reversed(range(len(phrases))):
        search = partial(_quiet_start, share=_ALMOST_NONE[min(arm, 1)])
        found = with_counts(search, follow_up.times, ended, arms.codes == arm)
        time, few, many = np.asarray(found)
        if not time:
            continue
        notes.warn(
            "immortal_time",
            "Before the time {time}, {arm} has {few:event} and {other} has {many}, far more "
            "unequal than later. If people joined that arm only after time 0, they had to "
            "survive until then, and this immortal time makes it look better than it is. A "
            "real early benefit looks the same, and the data cannot tell which it is.",
            "If the treatment began later for some, give the column of that time and a time at "
            "which to form the arms, as in started='waited', landmark=90. A shorter horizon "
            "makes it worse.",
            time=amount(time + follow_up.landmark, 3),
            arm=phrases[arm],
            few=int(few),
            other=phrases[1 - arm] if len(phrases) == 2 else "the rest",
            many=int(many),
        )
        return True
    return False


def _as_times(column: Column, follow_up: FollowUp) -> Floats | None:
    if not column.missing.any() and column.kind in ("number", "integer", "date"):
        with suppress(InputError):
            times, in_days = read_times(column, "entry")
            return times if in_days == follow_up.in_days else None
    return None


def _come_first(entries: Floats, times: Floats) -> bool:
    """Whether no row ends before its entry, though many would by chance."""
    by_chance = np.searchsorted(np.sort(times), entries).sum() / len(times)
    same = np.mean(entries == times) > 0.2
    return bool(by_chance >= _LEAST_ROWS + 20 * np.sum(entries > times) and not same)


def warn_of_late_entry(data: Dataset, follow_up: FollowUp) -> None:
    """`follow_up` is on the rows as they were read."""
    if are_not_people(data.notes):
        return
    copies = [n.facts["columns"] for n in data.notes if n.code == "copies_outcome"]
    covariates, others = columns_beside(data)
    times, time = follow_up.times + follow_up.landmark, data.response.name
    some = glance(Column(time, "number", times, np.isnan(times))).values
    for column in (*covariates, *(c for c in others if START.search(c.name))):
        first = _as_times(glance(column), follow_up)
        if first is None or np.mean(first > some) > 0.01:
            continue
        entries, name = _as_times(column, follow_up), column.name
        if entries is None or any(name in names for names in copies):
            continue
        if not _come_first(entries, times):
            continue
        start = follow_up.written(
            np.quantile(entries, 0.3, method="higher") - follow_up.landmark
        )
        mend = (
            f"data = data[(data[{name!r}] <= {start}) & (data[{time!r}] > {start})].copy(); "
            f"data[{time!r}] -= {start}"
        )
        data.notes.warn(
            "late_entry",
            "No row's time {time!r} is below its {column!r}, as if that were when it came "
            "under observation, or another time within its follow-up. All rows are taken to be "
            "seen from time 0. If those who had the event earlier are absent, the risks are "
            "too low.",
            "Late entry is not handled. If a person has several rows, keep one. Otherwise "
            f"start the clock at one time for those who had entered by then, as with: {mend}",
            time=time,
            column=name,
            mend=mend,
        )
        return


def warn_of_filled_times(data: Dataset, follow_up: FollowUp) -> None:
    """A blank that became 0, an average or a code. `follow_up` is on the rows as read."""
    times, censored = follow_up.times + follow_up.landmark, follow_up.ends == CENSORED
    time, status = data.response.name, follow_up.status
    mend = f"data[{time!r}] = data[{time!r}].mask(data[{time!r}] == {{}}, data['last_contact'])"
    values, counts = np.unique(times[censored], return_counts=True)
    if len(values):
        value, count = values[counts.argmax()], counts.max()
        later = [np.sum(rows & (times > value)) for rows in (~censored, censored)]
        most = count >= max((0.8 if value else 0.5) * censored.sum(), _LEAST_ROWS)
        if most and later[0] >= max(_LEAST_ROWS, later[1]):
            data.notes.warn(
                "censored_at_one_time",
                "Of the rows without an event, {share:.0%} have the time {value} in "
                "{column!r}, while events go on after that. If that stands for a blank, the "
                "survivors leave too early, and the risks are far too high.",
                "Give each the time of its last contact, as with: "
                + mend.format(follow_up.written(value - follow_up.landmark)),
                share=count / censored.sum(),
                value=amount(value, 6),
                column=time,
            )
    longest, rest = times.max(), times[times < times.max()]
    is_code = _NINES.fullmatch(f"{longest:.10g}") and len(rest) > _LEAST_ROWS
    if is_code and longest > 1.25 * rest.max():
        data.notes.warn(
            "time_is_a_code",
            "The time {column!r} is {value} in {rows:row}, far beyond all others, like a code "
            "for a survivor or for an unknown. They are taken to be free of the event until "
            "then, whatever {status!r} says, so the risks may be too low.",
            f"Give each its real time, as with: {mend.format(f'{longest:.10g}')}",
            column=time,
            value=f"{longest:.10g}",
            rows=int(np.sum(times == longest)),
            status=status,
        )
