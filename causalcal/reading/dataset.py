"""The one way in: choose the rows, evaluate the formula on them, and build the design."""

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from causalcal._threads import one_blas_thread
from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.columns.standardized import Standardized
from causalcal.design.covariate_group import CovariateGroup
from causalcal.design.covariate_store import CovariateStore, merged
from causalcal.design.matrix import Design, Stored, build_design
from causalcal.design.restriction import restrict
from causalcal.errors import InputError, Notes, check_option, counted, listing, show
from causalcal.estimates.sampling import Sampling
from causalcal.intake.columns import Column, clean
from causalcal.intake.follow_up import read_times
from causalcal.intake.frames import as_series
from causalcal.intake.roles import read_classes, read_labels, read_weights
from causalcal.intake.rows import Selection, complete_rows
from causalcal.intake.text import as_numbers
from causalcal.reading import counts
from causalcal.reading.stacked import warn_of_stacking
from causalcal.reading.survey import sampling_of
from causalcal.terms import data_checks
from causalcal.terms.evaluation import (
    Inputs,
    as_column,
    operands,
    run,
)
from causalcal.terms.factors import Outside, quoted
from causalcal.terms.lookups import identifying
from causalcal.terms.specification import Specification

# With "adjust", a missing response is part of the data. None is for a model without the choice.
LostOutcome = Literal["drop", "adjust"] | None
_TO_ADJUST = (
    " To keep rows that lack the outcome, use missing_outcome='adjust', unless it is "
    "censored: if follow-up ended too soon to know it, that option and dropping are both "
    "biased. Then use SurvivalEffect."
)


@dataclass(frozen=True)
class Dataset:
    """A model's data on the rows used."""

    specification: Specification
    rows: Rows
    index: pd.Index
    response: Column
    sampling: Sampling
    design: Design
    rows_dropped: int
    notes: Notes

    @property
    def stored(self) -> Stored:
        assert self.design.stored is not None
        return self.design.stored

    @property
    def columns(self) -> Standardized:
        """The design as the solvers get it."""
        return self.stored.for_solvers

    @cached_property
    def cluster_labels(self) -> pd.Index | None:
        """The user's label of each cluster, in the order of its code, after any stratum's."""
        if (cluster := self.sampling.cluster) is None:
            return None
        first, found = np.unique(cluster, return_index=True)[1], []
        for role in ("strata", "cluster") if self.sampling.n_strata else ("cluster",):
            column = self.role(role)
            codes, levels = column.take(first).codes()
            labels = [levels[code] for code in codes]
            found.append(pd.Index(labels, name=column.name, tupleize_cols=False))
        return pd.MultiIndex.from_arrays(found) if len(found) > 1 else found[0]

    def part(self, rows: Ints) -> "Dataset":
        """Some of the rows, with the same columns but for those that are of no use there."""
        sampling = self.sampling.take(rows)
        return replace(
            self,
            rows=np.arange(len(self.specification.table.index))[self.rows][rows],
            index=self.index[rows],
            response=self.response.take(rows),
            sampling=sampling,
            design=restrict(self.design, rows, sampling.weights),
            rows_dropped=0,
            notes=Notes(),
        )

    def without(self, rows: Bools) -> "Dataset":
        """Unlike a `part`, this keeps what was said of the whole."""
        if not rows.any():
            return self
        with one_blas_thread:
            rest = self.part(np.flatnonzero(~rows))
        return replace(rest, rows_dropped=self.rows_dropped, notes=self.notes)

    def classes(
        self, roles: list[str], subject: str, what: str, most: int
    ) -> tuple[Ints, list[Any]]:
        """The classes of these roles, with a warning for any that has lost all its rows."""
        columns = [self.role(role) for role in roles]
        for role, column in zip(roles, columns, strict=True):
            left = set(column.codes()[1])
            if gone := [
                v for v in self.specification.roles[role].codes()[1] if v not in left
            ]:
                self.notes.warn(
                    f"All the rows with {column.name!r} equal to {listing(gone)} were dropped, "
                    f"so the {what} lack those. See the notes on dropped rows."
                )
        return read_classes(columns, subject, what, most, self.notes)

    def role(self, name: str) -> Column:
        return self.specification.roles[name].take(self.rows)

    @cached_property
    def exposure(self) -> Floats | None:
        """Each row's time at risk. It is a factor of the sampling weights."""
        if "exposure" not in self.specification.roles:
            return None
        return read_times(self.role("exposure"), "exposure")[0]

    def per_exposure(self, counts: Floats) -> Floats:
        return counts if self.exposure is None else counts / self.exposure

    def fold_labels(self, cv: Any, notes: Notes) -> Ints:
        """Folds from a column's name, or a label for each row of the data or each row used."""
        spec = self.specification
        if self._is_for_rows_used(cv):
            column = clean(as_series(cv, "cv"), str(getattr(cv, "name", None) or "cv"))
            spec.check_not_taken_in(column, "fold label")
        else:
            column = spec.table.vector(cv, "cv")
            spec.check_not_taken_in(column, "fold label")
            column = column.take(self.rows)
        if column.missing.any():
            raise InputError(
                f"The fold labels {column.name!r} are missing in "
                f"{counted(column.missing.sum(), 'row')}. Give every row a fold."
            )
        return read_labels(column, notes)

    def _is_for_rows_used(self, cv: Any) -> bool:
        if isinstance(cv, str) or len(self.index) == len(
            self.specification.table.full_index
        ):
            return False
        if isinstance(cv, pd.Series | pd.DataFrame):
            return bool(cv.index.equals(self.index))
        return len(as_series(cv, "cv")) == len(self.index)


def _least_nonzero(min_nonzero: Any, n_rows: int) -> float:
    number = isinstance(min_nonzero, numbers.Real) and not isinstance(min_nonzero, bool)
    if not number or not (
        0 <= min_nonzero < 1 or (min_nonzero >= 1 and min_nonzero % 1 == 0)
    ):
        raise InputError(
            "min_nonzero must be a count of rows, or a fraction of them below 1, "
            f"not {show(min_nonzero)}."
        )
    return math.ceil(min_nonzero * n_rows - 1e-9) if min_nonzero < 1 else min_nonzero


def _complete_rows(
    spec: Specification, store: CovariateStore, missing: str, lost_outcome: LostOutcome
) -> Selection:
    """Drop rows for what the raw columns lack, before any transform has seen them."""
    table, response, needed = spec.table, spec.response, list(spec.roles.values())
    given, partial = isinstance(response, Column), lost_outcome == "adjust"
    outcome = (
        [response]
        if isinstance(response, Column)
        else operands(response, table, spec.outside)[1]
    )
    if not (partial or getattr(response, "fills_gaps", False)):
        needed = outcome + needed
    lacking = {} if missing == "indicator" else merged(store.call(CovariateGroup.gaps))
    alone = len(table.names) <= (0 if given else len(outcome))
    drops_outcomes = lost_outcome == "drop" and any(c.missing.any() for c in outcome)
    return complete_rows(
        table,
        outcome,
        spec.roles,
        needed,
        lacking,
        missing=missing,
        blank_is_a_person=partial and alone,
        partial=partial,
        advice=_TO_ADJUST if drops_outcomes else "",
    )


def _response(spec: Specification, selection: Selection) -> tuple[Column, Bools]:
    """The left side, and the rows in which its code made a missing value."""
    factor, rows = spec.response, selection.rows
    if isinstance(factor, Column) or not factor.code:
        column = factor if isinstance(factor, Column) else spec.table[factor.columns[0]]
        return column.take(rows), np.zeros(selection.kept.sum(), dtype=bool)
    inputs = Inputs.of(factor, spec.table, rows, spec.table.index[rows], spec.outside)
    data_checks.on_compared_labels(factor, inputs.columns, selection.notes)
    if "'" not in factor.code:
        # Unless the code compares with a label, numbers held as text are numbers.
        columns = [(c.kind == "text" and as_numbers(c)) or c for c in inputs.columns]
        inputs = replace(inputs, columns=columns)
    result, _ = run(factor, inputs, spec.outside, None)
    column = as_column(result, factor, inputs.index).spread(inputs.observed)
    return column, column.missing & inputs.observed


def _sampling_weights(spec: Specification, selection: Selection) -> Floats:
    weights = np.ones(selection.kept.sum())
    if "weights" in spec.roles:
        weights = read_weights(spec.roles["weights"].take(selection.rows), "weights")
        weights /= weights.max()
    if "exposure" in spec.roles:
        times, _ = read_times(spec.roles["exposure"].take(selection.rows), "exposure")
        weights *= times / times.max()
    return weights / weights.sum()


def _merged(
    reports: list[tuple[dict[Any, Any], Notes]], notes: Notes
) -> dict[Any, Any]:
    """The groups' reports as one. Their notes join the model's."""
    for note in (note for _, own in reports for note in own):
        notes.add(note)
    return merged(found for found, _ in reports)


def read(
    spec: Specification,
    missing: str | None,
    min_nonzero: float,
    lost_outcome: LostOutcome,
) -> Dataset:
    partial = lost_outcome == "adjust"
    missing = ("drop" if spec.formula else "raise") if missing is None else missing
    check_option("missing", missing, ("drop", "raise", "indicator"))
    store = CovariateStore.of(spec)
    selection = _complete_rows(spec, store, missing, lost_outcome)
    response, lost = _response(spec, selection)
    if partial and lost.any():
        raise InputError(
            f"{response.name} is not a number in {counted(lost.sum(), 'row')} where the "
            "outcome was observed. Use a transform that is defined for every value."
        )
    notes = selection.notes
    store, reports = store.advance(
        CovariateGroup.evaluated, selection.rows, store.remote
    )
    data_checks.on_columns(spec, notes)
    made = ({response.name: lost} if lost.any() else {}) | _merged(reports, notes)
    kept = selection.drop_made_gaps(made, spec.table.lags)
    selection.report()
    rows, weights = selection.rows, _sampling_weights(spec, selection)
    store, reports = store.advance(CovariateGroup.settled, kept, rows, weights)
    outlines = _merged(reports, notes)
    store = replace(
        store, outlines={number: outlines[number] for number in spec.factors}
    )
    marked = [
        o.encoding.factor.name for o in store.outlines.values() if o.value.missing.any()
    ]
    data_checks.on_covariates(spec, marked, notes)
    counts.warn_of_tables(spec, rows, response.take(kept), notes)
    warn_of_stacking(spec, rows, notes)
    index = spec.table.index[rows]
    pooled = [
        o.encoding.factor.name for o in outlines.values() if not o.encoding.rowwise
    ]
    data_checks.on_pooled(spec, pooled, len(index), notes)
    sampling = sampling_of(spec, rows, weights, notes)
    design = build_design(
        spec.terms,
        store,
        kept_terms=spec.kept,
        weights=weights,
        cluster=sampling.cluster,
        index=index,
        min_nonzero=_least_nonzero(min_nonzero, len(index)),
        dropped={quoted(n) if spec.formula else n: "no values" for n in spec.empty},
        outside=Outside(
            {n: spec.outside[n] for f in spec.factors.values() for n in f.outside}
        ),
        identifying=identifying(spec),
        positions=None if spec.formula else spec.table.names,
    )
    dropped = len(spec.table.index) - len(index)
    return Dataset(
        spec, rows, index, response.take(kept), sampling, design, dropped, notes
    )
