"""The one way in: choose the rows, evaluate the formula on them, and build the design."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.columns import Column
from causalcal.data.follow_up import read_times
from causalcal.data.roles import read_weights
from causalcal.data.sampling import Sampling
from causalcal.data.selection import Selection, complete_rows
from causalcal.data.table import Table, all_copies
from causalcal.data.text import as_numbers
from causalcal.design.covariate_group import CovariateGroup
from causalcal.design.covariate_store import CovariateStore, merged
from causalcal.design.dataset import Dataset, as_fitted
from causalcal.design.layouts import warn_of_stacking, warn_of_tables
from causalcal.design.matrix import Design, assembled, build_design
from causalcal.design.survey import sampling_of
from causalcal.design.terms import data_checks
from causalcal.design.terms.evaluation import (
    Inputs,
    as_column,
    evaluate,
    is_rowwise,
    operands,
    run,
)
from causalcal.design.terms.factors import Factor, Outside, quoted
from causalcal.design.terms.lookups import identifying
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError, check_option, listing, plural, show
from causalcal.notes import Notes
from causalcal.scale import caught_warnings, index_at, on_whole
from causalcal.scale.frequency_rows import FrequencyRows
from causalcal.scale.index import HeldIndex

# With "adjust", a missing response is part of the data. None is for a model without the choice.
LostOutcome = Literal["drop", "adjust"] | None
_TO_ADJUST = (
    " To keep rows that lack the outcome, use missing_outcome='adjust', unless it is "
    "censored: if follow-up ended too soon to know it, that option and dropping are both "
    "biased. Then use SurvivalEffect."
)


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


def _operands(table: Table, factor: Factor, outside: Outside) -> list[Column]:
    return operands(factor, table, outside)[1]


def _complete_rows(
    spec: Specification, store: CovariateStore, missing: str, lost_outcome: LostOutcome
) -> Selection:
    """Drop rows for what the raw columns lack, before any transform has seen them."""
    table, response, needed = spec.table, spec.response, list(spec.roles.values())
    given, partial = isinstance(response, Column), lost_outcome == "adjust"
    if isinstance(response, Column):
        outcome = [response]
    elif response.code:
        outcome = table.where_held(response.columns, _operands, response, spec.outside)
    else:
        outcome = [table[response.columns[0]]]
    if not (partial or getattr(response, "fills_gaps", False)):
        needed = outcome + needed
    lacking = {} if missing == "indicator" else merged(store.call(CovariateGroup.gaps))
    if missing == "impute":
        # Only a raw column can be imputed, and not a lag of one.
        lacking = {name: gaps for name, gaps in lacking.items() if name not in table}
    alone = len(table.names) <= (0 if given else len(outcome))
    drops_outcomes = lost_outcome == "drop" and any(c.missing.any() for c in outcome)
    return complete_rows(
        table,
        outcome,
        spec.roles,
        needed,
        lacking,
        left_out=spec.left_out,
        missing=missing,
        blank_is_a_person=partial and alone,
        partial=partial,
        advice=_TO_ADJUST if drops_outcomes else "",
    )


def _inputs(table: Table, factor: Factor, outside: Outside, rows: Rows) -> Inputs:
    inputs = Inputs.of(factor, table, rows, table.index[rows], outside)
    if "'" in str(factor.code):
        return inputs
    # Unless the code compares with a label, numbers held as text are numbers.
    columns = [(c.kind == "text" and as_numbers(c)) or c for c in inputs.columns]
    return replace(inputs, columns=columns)


def _column(factor: Factor, inputs: Inputs, outside: Outside) -> Column:
    result, _ = run(factor, inputs, outside, None)
    return as_column(result, factor, inputs.index).spread(inputs.observed)


def _reads_other_rows(factor: Factor, inputs: Inputs, outside: Outside) -> bool:
    try:
        value, memory = evaluate(factor, inputs, outside)
    except InputError:
        # An outcome may be what no covariate can, as a duration is.
        return True
    return bool(memory) or not is_rowwise(factor, inputs, outside, memory, value)


def _evaluated(
    table: Table, factor: Factor, outside: Outside, rows: Rows
) -> tuple[Column, dict[str, Bools], Notes]:
    inputs, notes = _inputs(table, factor, outside, rows), Notes()
    data_checks.on_compared_labels(factor, inputs.columns, notes)
    column = _column(factor, inputs, outside)
    if table.is_thinned and _reads_other_rows(factor, inputs, outside):
        copies, firsts = all_copies(table, rows, factor.name)
        column = _column(factor, _inputs(table, factor, outside, copies), outside).take(
            firsts
        )
    column = replace(column, stands_for=table.thinned_at(rows))
    lost = column.missing & inputs.observed
    return column, {column.name: lost} if lost.any() else {}, notes


def _response(
    spec: Specification, rows: Rows, partial: bool, notes: Notes
) -> tuple[Column, dict[str, Bools]]:
    """The left side, and under its name any rows in which its code made a missing value."""
    factor = spec.response
    if isinstance(factor, Column) or not factor.code:
        column = factor if isinstance(factor, Column) else spec.table[factor.columns[0]]
        return column.take(rows), {}
    column, *report = spec.table.where_held(
        factor.columns, _evaluated, factor, spec.outside, rows
    )
    lost = _merged([tuple(report)], notes)
    if partial and lost:
        raise InputError(
            f"{column.name} is not a number in "
            f"{plural(column.count(lost[column.name]), 'row')} where "
            "the outcome was observed. Use a transform that is defined for every value."
        )
    return column, lost


def _sampling_weights(roles: Mapping[str, Column], selection: Selection) -> Floats:
    rows, stands_for = selection.rows, selection.stands_for
    weights = np.ones(selection.kept.sum())
    if "weights" in roles:
        weights = read_weights(roles["weights"].take(rows), "weights")
        weights /= weights.max()
    if "exposure" in roles:
        times, _ = read_times(roles["exposure"].take(rows), "exposure")
        weights *= times / times.max()
    if stands_for is not None:
        weights *= stands_for[rows]
    return weights / weights.sum()


def _merged(reports: list[Any], notes: Notes) -> dict[Any, Any]:
    """Some reports, each a dict and notes, as one. Their notes join the model's."""
    notes.keep(note for _, given in reports for note in given)
    return merged(found for found, _ in reports)


def _check_covariates(
    spec: Specification, store: CovariateStore, used: int, missing: str, notes: Notes
) -> None:
    outlines = store.outlines.values()
    marked = [o.encoding.factor.name for o in outlines if o.value.missing.any()]
    data_checks.on_covariates(spec, marked if missing != "impute" else [], notes)
    pooled = [o.encoding.factor.name for o in outlines if not o.encoding.rowwise]
    data_checks.on_pooled(spec, pooled, used, notes)


def _counted(table: Table, rows: Rows, stands_for: Ints) -> tuple[Ints, FrequencyRows]:
    """The first copy of each of a table's rows, and the rows that those stand for."""
    firsts = np.flatnonzero(np.diff(table.positions[rows], prepend=-1))
    return firsts, FrequencyRows(np.add.reduceat(stands_for, firsts))


def _check_imputable(spec: Specification) -> None:
    if spec.table.remote is not None:
        raise InputError(
            "missing='impute' does not take rows on a Dask cluster. Pass data.compute(). The "
            "imputations can still be fitted on the cluster, through joblib."
        )
    if "freq_weights" in spec.roles:
        raise InputError(
            "missing='impute' gives each person a value of their own, so it takes no "
            "freq_weights. Repeat the rows, as in data.loc[data.index.repeat(data['n'])]."
        )


def _settled(
    spec: Specification,
    store: CovariateStore,
    kept: Rows,
    rows: Rows,
    weights: Floats,
    notes: Notes,
) -> CovariateStore:
    store, reports = store.advance(CovariateGroup.settled, kept, rows, weights)
    outlines = _merged(reports, notes)
    return replace(
        store, outlines={number: outlines[number] for number in spec.factors}
    )


def _design(
    spec: Specification,
    assembly: tuple[Any, Any, CovariateStore],
    weights: Floats,
    index: Any,
    min_nonzero: float,
) -> Design:
    return build_design(
        *assembly,
        kept_terms=spec.kept,
        weights=weights,
        index=index,
        min_nonzero=min_nonzero,
        dropped={quoted(n) if spec.formula else n: "no values" for n in spec.empty},
        outside=Outside(
            {n: spec.outside[n] for f in spec.factors.values() for n in f.outside}
        ),
        identifying=identifying(spec),
        positions=None if spec.formula else spec.table.names,
    )


def read(
    spec: Specification,
    missing: str | None,
    min_nonzero: float,
    lost_outcome: LostOutcome,
) -> Dataset:
    missing = ("drop" if spec.formula else "raise") if missing is None else missing
    check_option("missing", missing, ("drop", "raise", "indicator", "impute"))
    if missing == "impute":
        _check_imputable(spec)
    table, store = spec.table, CovariateStore.of(spec)
    selection = _complete_rows(spec, store, missing, lost_outcome)
    rows, notes = selection.rows, selection.notes
    response, made = _response(spec, rows, lost_outcome == "adjust", notes)
    store, reports = store.advance(
        CovariateGroup.evaluated, rows, store.remote, by_row=True
    )
    data_checks.on_columns(spec, notes)
    kept: Rows = slice(None)
    if made := made | _merged(reports, notes):
        selection, kept = on_whole(
            Selection.without_made_gaps, selection, made, table.lags
        )
        rows, notes, response = selection.rows, selection.notes, response.take(kept)
    selection.report()

    weights = on_whole(_sampling_weights, spec.roles, selection)
    store = _settled(spec, store, kept, rows, weights, notes)
    index = index_at(table.index, rows)
    used = (
        len(index)
        if table.stands_for is None
        else len(np.unique(table.positions[rows]))
    )
    _check_covariates(spec, store, used, missing, notes)
    warn_of_tables(spec, rows, response, notes)
    warn_of_stacking(spec, rows, notes)
    drawn = sampling_of(spec, rows, weights, notes)

    firsts: Rows = slice(None)
    n_stored = len(index)
    if table.stands_for is not None:
        firsts, blocks = _counted(table, rows, stands_for := table.stands_for[rows])
        store, n_stored = replace(store.take(firsts), blocks=blocks), len(firsts)
        index, weights = HeldIndex(blocks, index[firsts]), weights / stands_for
    assembly = assembled(spec.terms, store, n_stored, drawn.cluster)
    weights, cluster, stratum = (
        None if vector is None else as_fitted(assembly[2].blocks, firsts, vector)
        for vector in (weights, drawn.cluster, drawn.stratum)
    )
    assert weights is not None
    sampling = Sampling(weights, cluster, stratum, drawn.drawn)
    least = _least_nonzero(min_nonzero, len(index))
    design, flow = _design(spec, assembly, weights, index, least), selection.flow(table)
    return Dataset(
        spec, rows, index, response, sampling, design, flow, notes, firsts, least
    )


def refilled(data: Dataset, table: Table) -> Dataset:
    """The same rows and roles, with the design made anew from a table that has no gaps."""
    spec, rows, sampling = (
        replace(data.specification, table=table),
        data.rows,
        data.sampling,
    )
    store, reports = CovariateStore.of(spec).advance(
        CovariateGroup.evaluated, rows, False
    )
    if made := _merged(reports, Notes()):
        raise InputError(
            f"{listing(made)} gives no value for some imputed rows, as the log of a difference "
            "can. Make it a column of the data, so that it is imputed itself."
        )
    store = _settled(spec, store, slice(None), rows, sampling.weights, Notes())
    assembly = assembled(spec.terms, store, len(data.index), sampling.cluster)
    design = _design(spec, assembly, sampling.weights, data.index, data.min_nonzero)
    seen = data.stored.covariates
    return replace(data, specification=spec, design=design, notes=Notes(), seen=seen)


def whole_response(spec: Specification) -> Column:
    """The left side, before any row is dropped."""
    with caught_warnings():
        return _response(spec, slice(None), False, Notes())[0]
