"""Follow-up that has several rows for one person: split in time, or one for each endpoint.

Relatives and a hospital's patients share a label too. But each of them can have the event, in
any order. docs/warnings.md states the rules.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.checks.long_data import ENDPOINT, once_in_each, stacked_endpoints
from causalcal.checks.units import (
    IDENTIFIER,
    NEARLY_ALL,
    Key,
    could_name_units,
    glance,
    likeliest_first,
    patterns,
    readable,
)
from causalcal.data.columns import Column
from causalcal.data.follow_up import CENSORED, FollowUp
from causalcal.design.dataset import Dataset
from causalcal.notes import Note

START = re.compile(
    r"start|begin|entry|enter|^t_?0$|^time_?[01]$|^from$|^left$|delay", re.I
)
_LEAST_EVENTS, _MOST_ENDPOINTS, _MOST_KEYS = 10, 12, 20
_SURPRISE = -np.log(1e-6)
# Endpoints differ in their rates by this factor, and by so many standard errors.
_UNEQUAL, _LEAST_Z = 1.5, 6.0

# A row's time is the end of its stretch, or its length, or that of the whole follow-up.
Layout = Literal["ends", "lengths", "whole"]


@dataclass(frozen=True)
class _Rows:
    key: Key
    times: Floats
    ended: Bools
    arms: Ints

    @property
    def events(self) -> np.ndarray:
        """By unit."""
        return np.bincount(self.key.codes, self.ended)

    @property
    def telling(self) -> Bools:
        """The units that have several rows, and an event."""
        return (self.key.sizes > 1) & (self.events > 0)

    def chained(self, starts: Floats, stops: Floats) -> bool:
        """Whether a unit's later rows start where another of its rows stops."""
        codes, first = self.key.codes, np.full(len(self.key.sizes), np.inf)
        np.fmin.at(first, codes, starts)
        later = starts > first[codes]
        if 2 * later.sum() < len(codes) - len(first):
            return False
        marks = patterns(np.tile(codes, 2), np.append(starts, stops).round(6))
        begun, stopped = np.split(marks, 2)
        return bool(np.isin(begun[later], stopped).mean() >= 0.8)

    def one_event_each(self) -> Layout | None:
        """Only in a unit's last row, or else in any one, where chance would often give two."""
        key, telling = self.key, self.telling
        if telling.sum() < _LEAST_EVENTS or np.mean(self.events[telling] > 1) > 0.02:
            return None
        last = np.zeros(len(key.sizes))
        np.maximum.at(last, key.codes, self.times)
        early = np.bincount(key.codes, self.ended & (self.times < last[key.codes])) > 0
        distinct = key.distinct(self.times)[telling]
        if early[telling].mean() <= 0.02 and np.log(distinct).sum() >= _SURPRISE:
            return "ends"
        sizes, rate = key.sizes, self.ended[key.sizes[key.codes] > 1].mean()
        twice = 1 - (1 - rate) ** sizes - sizes * rate * (1 - rate) ** (sizes - 1)
        # A matched pair may be censored together, at its first event.
        apart = np.mean(distinct > 1) > 0.5
        by_chance = twice.sum() >= _SURPRISE + 3 * np.sum(self.events > 1)
        return "lengths" if by_chance and apart and key.fixes(self.arms) else None

    def repeat_the_outcome(self) -> bool:
        """As a row for each visit does. Those with more visits then count for more."""
        telling = self.telling
        if telling.sum() < _LEAST_EVENTS or np.ptp(self.key.sizes[telling]) == 0:
            return False
        return self.key.fixes(self.times, self.ended, self.arms, among=telling)

    def differ_by(self, label: Column) -> bool:
        """Whether two of its values have other outcomes, as two eyes or twins do not."""
        codes = label.codes()[0]
        times = np.full((2, len(self.key.sizes)), np.nan)
        for k in (0, 1):
            times[k, self.key.codes[codes == k]] = self.times[codes == k]
        few, many = sorted([np.sum(times[0] < times[1]), np.sum(times[0] > times[1])])
        events, exposure = (
            np.bincount(codes + 1, v)[1:] + 0.5 for v in (self.ended, self.times)
        )
        rates = np.log(events / exposure)
        error = np.sqrt(1 / events[rates.argmin()] + 1 / events[rates.argmax()])
        in_order = many >= 2 * _LEAST_EVENTS and few <= (1 - NEARLY_ALL) * many
        return bool(in_order or np.ptp(rates) > max(np.log(_UNEQUAL), _LEAST_Z * error))


def _keys(
    data: Dataset, covariates: list[Column], others: list[Column]
) -> Iterator[Key]:
    """The clusters, the columns that may be an id, and then the covariates together."""
    columns = [data.role("cluster")] if "cluster" in data.specification.roles else []
    named = [column for column in covariates if IDENTIFIER.search(column.name)]
    columns += filter(could_name_units, [*named, *others])
    for column in columns[:_MOST_KEYS]:
        yield Key.of([column])
    varied = [c for c in covariates if len(glance(c).codes()[1]) > _MOST_ENDPOINTS]
    if varied := [c for c in varied if not START.search(c.name)][:4]:
        yield Key.of(varied)


def _layout(rows: _Rows, starts: list[Column]) -> tuple[Layout | None, Column | None]:
    for column in starts:
        start = column.floats()
        if rows.chained(start, rows.times):
            return "ends", column
        if rows.chained(start, start + rows.times):
            return "lengths", column
    return "whole" if rows.repeat_the_outcome() else rows.one_event_each(), None


def _one_row_each(
    rows: _Rows, layout: Layout, start: Column | None, time: str, follow_up: FollowUp
) -> str:
    """The code that keeps each person's first row, with the end of their follow-up."""
    key, status = rows.key.written, follow_up.status
    if layout == "whole":
        return f"data = data.drop_duplicates({key})"
    lines = []
    if code := re.fullmatch(r"I\((.*)\)", time):
        lines.append(f"data = data.assign(time=data.eval({code[1]!r}))")
        time = "time"
    order = start.name if start else time if layout == "ends" else None
    ended = f"~data[{status!r}].isin({follow_up.labels[CENSORED]!r})"
    lines += [
        f"data = data.assign(_ended={ended}).sort_values({order or '_ended'!r}, kind='stable')"
    ]
    if (rows.events > 1).any():
        lines.append(
            f"data = data[data.groupby({key})['_ended'].cumsum() <= data['_ended']]"
        )
    how = {time: "last" if layout == "ends" else "sum", status: "last"}
    lines.append(
        f"data = data.assign(**{{name: data.groupby({key})[name].transform(how) "
        f"for name, how in {how!r}.items()}}).drop_duplicates({key}).drop(columns='_ended')"
    )
    return "; ".join(lines)


def _several_rows(rows: _Rows, mend: str) -> Note:
    later = ""
    if not rows.key.fixes(rows.arms):
        later = "As the treatment begins during follow-up, use started= and landmark=. "
    return Note.of(
        "several_rows",
        "The {rows:row} look like pieces of the follow-up of {people} people, who are told "
        "apart by {unit!r}. Each row is taken for a person who was followed from time 0, so "
        "the risks are wrong.",
        f"cluster= does not mend that. {later}Keep one row for each, with: {mend}",
        "doubt",
        rows=len(rows.times),
        people=len(rows.key.sizes),
        unit=rows.key.names,
        mend=mend,
    )


def _endpoint(
    rows: _Rows, covariates: list[Column], others: list[Column]
) -> Column | None:
    if rows.key.sizes.max() > _MOST_ENDPOINTS or not rows.key.fixes(rows.arms):
        return None
    for label in (*covariates, *others):
        is_short = 2 <= len(glance(label).codes()[1]) <= _MOST_ENDPOINTS
        if not (is_short and once_in_each(rows.key, label)):
            continue
        rest = (column.codes()[0] for column in covariates if column is not label)
        if ENDPOINT.fullmatch(label.name) or (
            rows.differ_by(label) and rows.key.fixes(rows.arms, *rest)
        ):
            return label
    return None


def columns_beside(data: Dataset) -> tuple[list[Column], list[Column]]:
    """The columns behind the covariates, and those that the model does not use."""
    spec, table = data.specification, data.specification.table
    used = dict.fromkeys(n for factor in spec.factors.values() for n in factor.columns)
    busy = {data.response.name, *(column.name for column in spec.roles.values())}
    others = [name for name in table.names if name not in used and name not in busy]
    return (
        list(
            readable(table, sorted(used, key=lambda n: not START.search(n)), data.rows)
        ),
        list(readable(table, likeliest_first(others), data.rows)),
    )


def warn_of_several_rows(data: Dataset, follow_up: FollowUp) -> None:
    if "freq_weights" in data.specification.roles:
        return
    covariates, others = columns_beside(data)
    starts = [
        column
        for column in (*covariates, *others)
        if START.search(column.name) and column.kind in ("number", "integer")
    ]
    times, ended = follow_up.times + follow_up.landmark, follow_up.ends != CENSORED
    arms = data.role("treatment").codes()[0]
    for key in _keys(data, covariates, others):
        if not key.recurs:
            continue
        rows = _Rows(key, times, ended, arms)
        layout, start = _layout(rows, starts)
        if layout:
            mend = _one_row_each(rows, layout, start, data.response.name, follow_up)
            return data.notes.take(_several_rows(rows, mend))
        if label := _endpoint(rows, covariates, others):
            return data.notes.take(stacked_endpoints(key, label))
