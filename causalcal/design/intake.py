"""The one way in: choose the rows, evaluate the formula on them, and build the design."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.columns import Column, clean
from causalcal.design.encoder import Encoding
from causalcal.design.evaluation import Inputs, as_column, evaluate, is_rowwise, run
from causalcal.design.factors import quoted
from causalcal.design.matrix import Design, Variable, build_design
from causalcal.design.products import Standardized
from causalcal.design.roles import read_labels, read_weights
from causalcal.design.selection import complete_rows
from causalcal.design.specification import Specification
from causalcal.design.table import as_series
from causalcal.design.text import as_numbers, warn_of_lookalikes
from causalcal.errors import InputError, Notes, check_option, counted, listing, show


@dataclass(frozen=True)
class Dataset:
    """A model's data on the rows used. `weights` sum to 1."""

    specification: Specification
    rows: Rows
    index: pd.Index
    response: Column
    weights: Floats
    cluster: Ints | None
    design: Design
    rows_dropped: int
    notes: Notes

    @property
    def columns(self) -> Standardized:
        assert self.design.stored is not None
        return self.design.stored.columns

    @property
    def variables(self) -> list[Variable]:
        assert self.design.stored is not None
        return self.design.stored.variables

    def role(self, name: str) -> Column:
        return self.specification.roles[name].take(self.rows)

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


def _response(spec: Specification, rows: Rows, index: pd.Index) -> tuple[Column, Bools]:
    """The left side, and the rows in which its code made a missing value."""
    factor = spec.response
    if isinstance(factor, Column) or not factor.code:
        column = factor if isinstance(factor, Column) else spec.table[factor.columns[0]]
        return column.take(rows), np.zeros(len(index), dtype=bool)
    inputs = Inputs.of(factor, spec.table, rows, index)
    if "'" not in factor.code:
        # Unless the code compares with a label, numbers held as text are numbers.
        columns = [(c.kind == "text" and as_numbers(c)) or c for c in inputs.columns]
        inputs = Inputs(columns, inputs.index, inputs.observed)
    column = as_column(
        run(factor, inputs, spec.scope.values, None)[0], factor, inputs.index
    )
    column = column.spread(inputs.observed)
    return column, column.missing & inputs.observed


def read(
    spec: Specification, missing: str | None, min_nonzero: float, partial: bool
) -> Dataset:
    """With `partial`, a missing response is part of the data and drops no row."""
    missing = ("drop" if spec.formula else "raise") if missing is None else missing
    check_option("missing", missing, ("drop", "raise", "indicator"))
    _least_nonzero(min_nonzero, 0)
    selection = complete_rows(spec, missing, partial)
    notes, rows, outside = selection.notes, selection.rows, spec.scope.values
    index = spec.table.index[rows]
    response, lost = _response(spec, rows, index)
    made = {response.name: lost} if lost.any() else {}
    if partial and made:
        raise InputError(
            f"{response.name} is not a number in {counted(lost.sum(), 'row')} where the "
            "outcome was observed. Use a transform that is defined for every value."
        )
    values, learnt = {}, {}
    for number, factor in spec.factors.items():
        inputs = Inputs.of(factor, spec.table, rows, index)
        if not inputs.observed.any():
            raise InputError(
                f"{factor.name!r} has no value in the rows used. Leave it out."
            )
        value, memory = evaluate(factor, inputs, outside)
        rowwise = not factor.code or is_rowwise(factor, inputs, outside, memory, value)
        values[number], learnt[number] = value, (memory, rowwise)
        if (lost := value.missing & inputs.observed).any():
            made[factor.name] = lost
    kept = selection.drop_made_gaps(made)
    selection.report()
    rows, index = selection.rows, index[kept]
    weights = np.ones(len(index))
    if "weights" in spec.roles:
        weights = read_weights(spec.roles["weights"].take(rows), "weights")
        weights /= weights.max()
    weights /= weights.sum()
    encodings = {}
    for number, factor in spec.factors.items():
        value = values[number] = values[number].take(kept)
        if value.missing.all():
            raise InputError(
                f"{factor.name!r} has no value in the rows used. Leave it out."
            )
        warn_of_lookalikes(factor.name, value.levels, notes)
        encodings[number] = Encoding.learn(
            factor, learnt[number][0], value, weights, learnt[number][1]
        )
    _note_covariates(spec, encodings, notes)
    design = build_design(
        spec.terms,
        encodings,
        values,
        weights=weights,
        index=index,
        min_nonzero=_least_nonzero(min_nonzero, len(index)),
        dropped={quoted(n) if spec.formula else n: "no values" for n in spec.empty},
        outside={
            name: outside[name] for f in spec.factors.values() for name in f.outside
        },
        positions=None if spec.formula else spec.table.names,
    )
    cluster = (
        read_labels(spec.roles["cluster"].take(rows), notes)
        if "cluster" in spec.roles
        else None
    )
    dropped = len(spec.table.index) - len(index)
    return Dataset(
        spec, rows, index, response.take(kept), weights, cluster, design, dropped, notes
    )


def _note_covariates(
    spec: Specification, encodings: dict[int, Encoding], notes: Notes
) -> None:
    if marked := [e.factor.name for e in encodings.values() if e.fill is not None]:
        notes.append(
            f"Rows that lack {listing(marked, 12)} were kept: a number got its observed mean "
            "and a marker column, and a label got a level of its own. This assumes that a "
            "value confounds only where it was recorded."
        )
    for name in spec.taken_in:
        column = spec.table[name]
        if (
            column.kind == "integer"
            and len(column.values) >= 30
            and (np.diff(column.values) == 1).all()
        ):
            notes.append(
                f"Column {name!r} counts the rows, and is among the covariates. "
                f"If it is an identifier: {spec.how_to_leave_out(name)}"
            )
