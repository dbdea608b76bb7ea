"""What a staggered adoption must leave out, and covariates that it cannot adjust for."""

import numpy as np
import pandas as pd

from causalcal._types import Bools, Ints
from causalcal.design.adoption import Adoption, units_named
from causalcal.design.covariates import Covariate
from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, listing, plural
from causalcal.inference.cells import (
    Cell,
    Comparison,
    Rules,
    without_a_base,
    without_controls,
)


def _who(data: Dataset, rows: Bools) -> str:
    if "unit" not in data.specification.roles:
        return plural(int(rows.sum()), "row")
    return units_named(data.role("unit"), rows)


def _check_some_cell(
    data: Dataset, adoption: Adoption, rules: Rules, column: str
) -> None:
    treated, early = adoption.treated, without_a_base(adoption, rules)
    if not treated.any():
        raise InputError(
            f"By {column!r}, no row is under treatment. Check that it is on the clock of "
            f"{adoption.periods.name!r}, and which rows were dropped."
        )
    if not (treated & ~early).any():
        ahead = f", with anticipation={rules.anticipation}" * bool(rules.anticipation)
        raise InputError(
            f"By {column!r}{ahead}, there is no period before the treatment in "
            f"{_who(data, treated)}. Add earlier periods. If the column marks all the rows of "
            "those who are ever treated, make it 1 only from the period in which they began."
        )
    if not (treated & ~early & ~without_controls(adoption, rules)).any():
        raise InputError(
            f"There is no possible control: by {column!r}, no one is still untreated when "
            f"{_who(data, treated & ~early)} begin. Add units that are treated later, or never."
        )


def rows_left_out(
    data: Dataset, adoption: Adoption, rules: Rules, column: str
) -> dict[str, Bools]:
    """By the reason, those that no cell can use. `column` says when the treatment began."""
    _check_some_cell(data, adoption, rules, column)
    notes, early = data.notes, without_a_base(adoption, rules)
    late = without_controls(adoption, rules) & ~early
    undated = adoption.treated & ~adoption.dated & ~early & ~late
    noun = "row" if adoption.unit is None else "unit"

    def count(rows: Bools) -> str:
        return plural(len(np.unique(adoption.units[rows])), noun)

    if early.any():
        notes.warn(
            "no_base",
            "By {column!r}, {units} had no period before the treatment{ahead}. The estimates "
            "leave them out, and are not for them.",
            "To keep them, add earlier periods.",
            severity="caution",
            column=column,
            units=count(early),
            ahead=" or its anticipation" * bool(rules.anticipation),
        )
    if late.any():
        notes.add(
            "last_cohort_as_controls",
            "No one is never treated, so the last cohort serves only as controls, and the "
            "periods from {period} are left out.",
            period=adoption.text(adoption.period[late].min()),
        )
    if undated.any():
        notes.warn(
            "start_in_a_gap",
            "In {units}, the treatment {column!r} began during a gap, so the cohort is not "
            "known. They serve only as controls, before that gap.",
            "If you know when they began, give that as first_treated=.",
            severity="caution",
            column=column,
            units=count(undated),
        )
    reasons = {
        "of cohorts that have no period before treatment": early,
        "in periods that have no controls": late,
        "under a treatment that began during a gap": undated,
    }
    return {reason: rows for reason, rows in reasons.items() if rows.any()}


def note_lacking_cells(
    data: Dataset,
    adoption: Adoption,
    comparisons: list[Comparison],
    lacking: list[Cell],
) -> None:
    """Those with too few rows, and the units that are in no other."""
    if not any(comparison.is_under_treatment for comparison in comparisons):
        raise InputError(
            "There is no possible control: no cohort is seen both before and under treatment, "
            "beside 2 independent units that are untreated in the same periods of "
            f"{adoption.periods.name!r}. Check the subset, the dropped rows and any cluster."
        )
    if lacking:
        first, treated = lacking[0], any(cell.period >= cell.cohort for cell in lacking)
        data.notes.add(
            "cells_left_out",
            "The summaries leave out {cells:cell}, such as cohort {cohort} in {period}, in "
            "which the cohort is not seen, or has under 2 independent controls.",
            severity="caution" if treated else "remark",
            cells=len(lacking),
            cohort=adoption.text(first.cohort),
            period=adoption.text(first.period),
        )
    used = np.zeros(adoption.units.max() + 1, bool)
    for comparison in comparisons:
        used[adoption.units[comparison.rows]] = True
    if not used.all():
        data.notes.add(
            "units_in_no_cell",
            "No cell uses {units}, for want of the periods that it compares.",
            units=plural(
                int(np.sum(~used)), "row" if adoption.unit is None else "unit"
            ),
        )


def _follows(covariate: Covariate, rows: Ints | slice, leaders: Ints) -> bool:
    """Whether each of some rows has the value of the row that leads its class."""
    whole = covariate.at(slice(None))
    values = np.where(whole.missing, np.inf, whole.values)
    return bool(np.array_equal(values[rows], values[leaders]))


def _leaders(classes: Ints) -> Ints:
    """For each row, the first of its class."""
    _, firsts, places = np.unique(classes, return_index=True, return_inverse=True)
    return firsts[places]


def _describe(
    covariate: Covariate, rows: Ints, by_cell: Ints, alike: Ints, by_unit: Ints
) -> tuple[str, bool, bool]:
    """Its name, whether it only says which cohort a row is in, and whether it changes."""
    is_label = _follows(covariate, rows, by_cell) and not _follows(
        covariate, rows, alike
    )
    return covariate.name, is_label, not _follows(covariate, slice(None), by_unit)


def check_covariates(data: Dataset, adoption: Adoption) -> bool:
    """Whether any of them, or the weights, change within a unit."""
    spec, is_panel = data.specification, adoption.unit is not None
    used = {name for factor in spec.factors.values() for name in factor.columns}
    if is_panel and (unit := spec.roles["unit"].name) in used:
        raise InputError(
            f"The unit {unit!r} is also a covariate. Take it out of the formula: comparing "
            "changes already removes each unit's level."
        )
    rows = np.flatnonzero(~(adoption.treated & is_panel))
    period = adoption.period[rows]
    cohort = pd.factorize(adoption.start[rows])[0]
    by_cell = rows[_leaders(cohort * len(adoption.periods) + period)]
    alike = rows[_leaders(period * is_panel)]
    by_unit = adoption.firsts[adoption.units]
    found = data.stored.covariates.each(
        "measured", _describe, rows, by_cell, alike, by_unit
    )
    labels = list(dict.fromkeys(name for name, is_label, _ in found if is_label))
    # Where each cohort is one unit, so is any covariate.
    if labels and np.mean(by_cell != rows) >= 0.5:
        cure = "Take it out of the formula."
        if labels[0] in spec.taken_in:
            cure = spec.how_to_leave_out(labels[0])
        raise InputError(
            f"{listing(labels)} only says which cohort or period a row is in, so no control "
            f"is like the treated in it. The comparison allows for those already. {cure}"
        )
    changing = list(dict.fromkeys(name for name, _, changes in found if changes))
    if changing:
        data.notes.add(
            "covariates_change",
            "The treatment may itself move a covariate that changes within units "
            "({columns!r}). So each cell takes it at the earlier of its two periods, and "
            "later changes are not adjusted for.",
            columns=changing,
        )
    elif found and not is_panel:
        data.notes.add(
            "covariates_after_treatment",
            "Cross-sections measure {columns!r} after the treatment too. If it can move one "
            "of those, adjusting for that one biases the effect.",
            columns=list(dict.fromkeys(name for name, _, _ in found)),
        )
    weights = data.sampling.weights
    return bool(changing) or not np.array_equal(weights, weights[by_unit])
