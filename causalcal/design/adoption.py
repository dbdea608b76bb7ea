"""When each row's unit adopted the treatment. It is read before any row is dropped."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.columns import Column
from causalcal.data.periods import Periods, period_text
from causalcal.data.roles import read_labels, read_treatment
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError, listing, plural
from causalcal.notes import Notes

# By role, what to do if it changes within a unit.
_IF_IT_CHANGES = {
    "first_treated": "Give each unit one value in all its rows, before treatment too.",
    "cluster": "A unit must lie in one cluster. Give each that of its first period.",
    "strata": "A unit must lie in one stratum. Give each that of its first period.",
    "by": "Make the subgroups from each unit's value before any treatment.",
}


@dataclass(frozen=True)
class Adoption:
    """By row. Periods go by their place among the `periods`, and cross-sections have no unit.

    `start` is the first treated period, or infinity. Where a gap hides it, it is not `dated`,
    and is the earliest that it could be.
    """

    periods: pd.Index
    period: Ints
    start: Floats
    dated: Bools
    unit: Ints | None

    @property
    def treated(self) -> Bools:
        return self.period >= self.start

    @property
    def units(self) -> Ints:
        """In cross-sections, each row is a unit."""
        return np.arange(len(self.period)) if self.unit is None else self.unit

    @property
    def firsts(self) -> Ints:
        """Each unit's first row."""
        return np.unique(self.units, return_index=True)[1]

    def text(self, place: float) -> str:
        return period_text(self.periods[int(place)])

    def take(self, rows: Rows) -> "Adoption":
        unit = None if self.unit is None else pd.factorize(self.unit[rows])[0]
        by_row = self.period[rows], self.start[rows], self.dated[rows]
        return Adoption(self.periods, *by_row, unit)


def units_named(unit: Column, rows: Bools) -> str:
    labels = unit.take(np.flatnonzero(rows)).codes()[1]
    return f"{plural(len(labels), 'unit')} of {unit.name!r} ({listing(labels)})"


@dataclass(frozen=True)
class _Units:
    """`codes` is -1 in a row that lacks its unit or its period."""

    column: Column
    codes: Ints

    def named(self, rows: Bools) -> str:
        return units_named(self.column, rows)

    def least(self, values: Floats) -> Floats:
        """For each row, the least in its unit."""
        found = np.full(self.codes.max() + 2, np.inf)
        np.minimum.at(found, self.codes, values)
        return found[self.codes]

    def check_constant(self, column: Column, values: Floats, cure: str) -> None:
        """Those `values` that are NaN do not count."""
        least = self.least(np.where(np.isnan(values), np.inf, values))
        if (changed := (values > least) & (self.codes >= 0)).any():
            raise InputError(
                f"{column.name!r} changes within {self.named(changed)}. {cure}"
            )

    def check_one_row_each(self, periods: Periods) -> None:
        keys = pd.Series(self.codes * len(periods.labels) + periods.places)
        if (twice := keys.duplicated().to_numpy() & (self.codes >= 0)).any():
            raise InputError(
                f"There are two rows for one {periods.column.name!r}, such as "
                f"{period_text(periods.labels[periods.places[twice][0]])}, in "
                f"{self.named(twice)}. Drop repeated rows, or name a finer unit. If these are "
                "different people in one place, leave out unit, and give the place as cluster."
            )


def _is_treated(treatment: Column, label: Any) -> Bools:
    flags, rows = np.zeros_like(treatment.missing), np.flatnonzero(~treatment.missing)
    flags[rows] = read_treatment(treatment.take(rows), label).values == 1
    return flags


def _from_treatment(
    treatment: Column, treated: Bools, places: Ints, units: _Units
) -> tuple[Floats, Bools]:
    """Each row's start, and whether it is dated."""
    first_on = units.least(np.where(treated, places, np.inf))
    last_off = -units.least(np.where(treated | treatment.missing, 1.0, -places))
    if (off_again := (last_off > first_on) & (units.codes >= 0)).any():
        raise InputError(
            f"The treatment {treatment.name!r} switches off in {units.named(off_again)}. It "
            "must stay on once it has begun. Leave out their rows from then on. Or, for the "
            "effect of having ever been treated, carry it forward with cummax()."
        )
    never = np.isinf(first_on)
    return np.where(never, np.inf, last_off + 1), never | (first_on == last_off + 1)


def read_adoption(
    spec: Specification, label: Any, anticipation: int, notes: Notes
) -> Adoption:
    """`label` is that of the treated. Rows that lack their unit or period get any values."""
    roles, units, codes = spec.roles, None, None
    periods, treatment = Periods.of(roles["time"]), roles.get("treatment")
    known = periods.places >= 0
    if len(periods.labels) < 2:
        raise InputError(
            f"The time {roles['time'].name!r} has {plural(len(periods.labels), 'period')}, "
            "and a change needs two. Pass long data, with a row for each unit and period."
        )
    if "unit" in roles:
        known &= ~roles["unit"].missing
        codes = read_labels(roles["unit"], notes)
        units = _Units(roles["unit"], np.where(known, codes, -1))
        units.check_one_row_each(periods)
        for role, column in roles.items():
            cure = _IF_IT_CHANGES.get(role.partition("[")[0])
            if cure and role != "first_treated" and column.name != units.column.name:
                values = np.where(column.missing, np.nan, column.codes()[0])
                units.check_constant(column, values, cure)
    found = Adoption(periods.labels, periods.places, np.zeros(0), known, codes)
    if (first := roles.get("first_treated")) is None:
        assert units is not None
        flags = _is_treated(roles["treatment"], label)
        start, dated = _from_treatment(roles["treatment"], flags, periods.places, units)
        return replace(found, start=start, dated=dated)
    treated = None if treatment is None else _is_treated(treatment, label)
    start = periods.starts(first, treated, anticipation, notes)
    if units:
        units.check_constant(first, start, _IF_IT_CHANGES["first_treated"])
    found = replace(found, start=start)
    if (
        treatment
        and (odd := (found.treated != treated) & known & ~treatment.missing).any()
    ):
        where = units.named(odd) if units else plural(int(odd.sum()), "row")
        raise InputError(
            f"The treatment {treatment.name!r} and first_treated={first.name!r} disagree in "
            f"{where}. The treatment must be on from that period, and off before. Correct "
            "one of them, or name only the one that is right."
        )
    return found
