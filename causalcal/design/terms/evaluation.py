"""Evaluate one factor on some rows, to numbers or to labels.

Code that was written for another form of its dates or categories gets a second try.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.arrow import as_arrow_dates
from causalcal.data.columns import Column, check_magnitude, clean, label_key, tidy
from causalcal.data.dates import how_to_count
from causalcal.data.frames import align, has_index
from causalcal.data.table import Table
from causalcal.data.text import check_labels, value_labels
from causalcal.design.terms import windows
from causalcal.design.terms.factors import STANDARD, Factor, operand, quoted
from causalcal.errors import InputError, listing
from causalcal.notes import warn

Result = TypeVar("Result")
# What each stateful transform of a factor has learnt, such as a spline's knots.
Memory = dict[str, dict[str, Any]]


def _polars_zone(column: Column) -> str | None:
    zone = getattr(column.values, "tz", None)
    return str(zone) if column.from_polars and zone is not None else None


def _other_form(series: pd.Series, column: Column) -> pd.Series | None:
    if _polars_zone(column):
        # As NumPy gets them from Polars: in UTC, without a zone.
        return series.dt.tz_convert(None)
    if column.from_polars and column.ordered:
        # Two Enums can then be equal, although their orders differ.
        return series.cat.as_unordered()
    if column.kind == "date" and column.values.dtype == object:
        return as_arrow_dates(series)
    return None


def in_other_forms(
    attempt: Callable[[dict[str, pd.Series]], Result],
    data: dict[str, pd.Series],
    columns: dict[str, Column],
    name: str,
) -> Result | None:
    """What the factor `name` gives on other forms of the `data` on which it failed."""
    forms = {key: _other_form(data[key], column) for key, column in columns.items()}
    others = {key: form for key, form in forms.items() if form is not None}
    if not others:
        return None
    try:
        result = attempt(data | others)
    except Exception:
        return None
    for column in columns.values():
        if (zone := _polars_zone(column)) not in (None, "UTC"):
            warn(
                "time_zone",
                f"{name} does not work on times with a zone, so it got {column.name!r} in "
                f"UTC, and not in {zone}.",
                f"{quoted(column.name)}.dt.tz_localize(None) is the local time, and "
                f"pd.Timestamp(..., tz={zone!r}) a time to compare with.",
            )
    return result


@dataclass(frozen=True)
class Value:
    """A factor on some rows: `numbers` with one row for each column, or else `codes`."""

    missing: Bools
    numbers: Floats | None = None
    codes: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    levels: list[Any] = field(default_factory=list)
    contrast: Any = None
    # Whether levels stay although no row has them, as with C(x, levels=...).
    declared: bool = False

    def take(self, rows: Rows) -> "Value":
        if self.numbers is not None:
            return Value(self.missing[rows], self.numbers[:, rows])
        codes, levels = self.codes[rows], self.levels
        if not self.declared:
            used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
            levels = [level for level, u in zip(levels, used, strict=True) if u]
            codes = np.append(np.cumsum(used) - 1, -1)[codes]
        return replace(self, missing=codes < 0, codes=codes, levels=levels)

    def at(self, rows: Rows) -> "Value":
        """On some rows, with all its levels."""
        if self.numbers is not None:
            return self.take(rows)
        return replace(self, missing=self.missing[rows], codes=self.codes[rows])

    def outline(self) -> "Value":
        """On one row, which is missing if any is. That is enough to lay out its columns."""
        row = self.at(np.array([self.missing.argmax()]))
        return (
            row
            if row.numbers is None
            else replace(row, numbers=np.zeros_like(row.numbers))
        )

    def spread(self, observed: Bools) -> "Value":
        """From the rows that are `observed` to all rows, with the others missing."""
        if observed.all():
            return self
        places = np.where(observed, np.cumsum(observed) - 1, -1)
        missing = np.append(self.missing, True)[places]
        if self.numbers is None:
            return replace(
                self, missing=missing, codes=np.append(self.codes, -1)[places]
            )
        padded = np.column_stack([self.numbers, np.full(len(self.numbers), np.nan)])
        return Value(missing, padded[:, places])


@dataclass(frozen=True)
class Inputs:
    """The columns that a factor reads, on the rows where it can be computed."""

    columns: list[Column]
    index: pd.Index
    observed: Bools
    # The factor's code, in which any lags and the like have become columns.
    code: str | None

    @classmethod
    def of(
        cls,
        factor: Factor,
        table: Table,
        rows: Rows,
        index: pd.Index,
        outside: Mapping[str, Any],
    ) -> "Inputs":
        code, columns = operands(factor, table, outside)
        columns = [column.take(rows) for column in columns]
        observed = ~np.any([column.missing for column in columns], axis=0)
        observed |= factor.fills_gaps
        inputs = cls(columns, index, observed, code)
        return (
            inputs
            if observed.all()
            else replace(inputs.take(observed), observed=observed)
        )

    def take(self, rows: Any) -> "Inputs":
        index = self.index[rows]
        return Inputs(
            [c.take(rows) for c in self.columns],
            index,
            np.ones(len(index), bool),
            self.code,
        )


def operands(
    factor: Factor, table: Table, outside: Mapping[str, Any]
) -> tuple[str | None, list[Column]]:
    """A factor's code and the columns that it reads, of which its lags are some."""

    def on_whole(code: str, columns: list[Column], rows: Rows) -> Column:
        inputs = Inputs(
            columns, table.full_index, np.ones(table.size, bool), code
        ).take(rows)
        return as_column(run(factor, inputs, outside, None)[0], factor, inputs.index)

    return windows.resolve(factor, table, outside, on_whole)


def is_lag(table: Table, factor: Factor, outside: Mapping[str, Any]) -> bool:
    """Whether a factor that the model does not use follows the order of the rows."""
    operands(factor, table, outside)
    return bool(table.derived.pop(factor.name, None))


def run(
    factor: Factor, inputs: Inputs, outside: Mapping[str, Any], memory: Memory | None
) -> tuple[Any, Memory]:
    """Run a factor's code. Without `memory`, its stateful transforms learn first."""
    data, columns = {}, {}
    for j, column in enumerate(inputs.columns):
        if column.kind == "number":
            check_magnitude(column.values, f"column {column.name!r}", finite_only=True)
        if column.kind == "text" and column.name in factor.operands:
            check_labels(column)
        elif column.name in factor.operands and not column.plain().labelled:
            column = column.plain()
        for prefix in ("_column", "_exact"):
            if f"{prefix}{j}" in str(inputs.code):
                data[f"{prefix}{j}"] = column.series(inputs.index, prefix == "_exact")
                columns[f"{prefix}{j}"] = column
    environment = EvalEnvironment([{n: outside[n] for n in factor.outside}, STANDARD])

    def attempt(forms: dict[str, pd.Series]) -> tuple[Any, Memory]:
        with np.errstate(all="ignore"):
            return _run(EvalFactor(inputs.code), forms, environment, memory)

    try:
        return attempt(data)
    except Exception as error:
        if found := in_other_forms(attempt, data, columns, factor.name):
            return found
        for column in inputs.columns:
            if column.kind == "text":
                check_labels(column)
        cause = error.__cause__ or error
        if "outermost knots" in str(cause):
            raise InputError(
                f"{factor.name} has values outside the range of its knots, which by "
                "default is that of the data at the fit. Give bs() a wider lower_bound "
                "and upper_bound, or use cr(), which extends linearly."
            ) from None
        kinds = ", ".join(f"{c.name!r} ({c.kind})" for c in inputs.columns)
        labelled = next(filter(None, map(value_labels, inputs.columns)), None)
        raise InputError(
            f"{factor.name} in the formula failed with {type(cause).__name__}: {cause}. "
            f"It reads {kinds}. {labelled or 'Check that it suits those values.'}"
        ) from cause


def _run(
    code: EvalFactor,
    data: dict[str, pd.Series],
    environment: EvalEnvironment,
    memory: Memory | None,
) -> tuple[Any, Memory]:
    state: dict[str, Any] = {}
    passes = code.memorize_passes_needed(state, environment)
    if memory is None:
        for which in range(passes):
            code.memorize_chunk(state, which, data)
            code.memorize_finish(state, which)
        memory = {
            name: {key: _portable(value) for key, value in vars(transform).items()}
            for name, transform in state["transforms"].items()
        }
    for name, transform in state["transforms"].items():
        vars(transform).clear()
        vars(transform).update(memory[name])
    return code.eval(state, data), memory


def _portable(value: Any) -> Any:
    """Patsy sums in long doubles, which differ between machines."""
    long = isinstance(value, np.ndarray) and value.dtype == np.longdouble
    return value.astype(float) if long else value


def as_column(result: Any, factor: Factor, index: pd.Index) -> Column:
    """What a factor's code returned, as one column in the order of the rows."""
    result = result.data if _is_boxed(result) else result
    # A Series that counts from 0 is most likely a new one, whose index means nothing.
    fresh = has_index(result) and result.index.equals(pd.RangeIndex(len(result)))
    return clean(align(result, index, factor.name, by_label=not fresh), factor.name)


def _is_boxed(result: Any) -> bool:
    """Whether it came from C()."""
    return (
        hasattr(result, "contrast")
        and hasattr(result, "levels")
        and not isinstance(result, pd.DataFrame)
    )


def evaluate(
    factor: Factor,
    inputs: Inputs,
    outside: Mapping[str, Any],
    memory: Memory | None = None,
) -> tuple[Value, Memory]:
    """A factor's value on all rows, and what it learnt. With `memory`, it predicts."""
    if not factor.code:
        learnt: Memory = {}
        value = _from_column(inputs.columns[0], factor, memory is None)
    else:
        result, learnt = run(factor, inputs, outside, memory)
        value = _from_result(result, factor, inputs, memory is None)
    if value.numbers is not None:
        check_magnitude(
            value.numbers, repr(factor.name), finite_only=memory is not None
        )
    return value.spread(inputs.observed), learnt


def _from_result(result: Any, factor: Factor, inputs: Inputs, fitting: bool) -> Value:
    shape: Any = getattr(result, "shape", ())
    if len(shape) == 2 and shape[1] > 1:
        parts = [
            result.iloc[:, j]
            if isinstance(result, pd.DataFrame)
            else np.asarray(result)[:, j]
            for j in range(shape[1])
        ]
        columns = [as_column(part, factor, inputs.index) for part in parts]
        if any(column.labelled or column.kind == "date" for column in columns):
            raise InputError(
                f"{factor.name} gives several columns, so they must be numbers."
            )
        numbers = np.array([column.floats() for column in columns])
        return Value(np.isnan(numbers).any(axis=0), numbers)
    column = as_column(result, factor, inputs.index)
    if not _is_boxed(result):
        return _from_column(column, factor, fitting)
    value = replace(_as_labels(column), contrast=result.contrast)
    if result.levels is not None and fitting:
        return _with_levels(value, [tidy(level) for level in result.levels], factor)
    if all(c.kind == "integer" for c in inputs.columns) and column.kind == "number":
        # Whole numbers were made floats so as not to overflow. Name them as they were.
        return replace(
            value, levels=[int(v) if v.is_integer() else v for v in value.levels]
        )
    return value


def as_term(code: str) -> str:
    return f"I({code})"


def _from_column(column: Column, factor: Factor, fitting: bool) -> Value:
    if column.kind in ("number", "integer"):
        return Value(column.missing, column.floats()[None])
    if column.kind == "date":
        cure = "Convert them as they were converted for the fit."
        if fitting and not column.missing.all():
            code = operand(factor.name) if factor.code else quoted(column.name)
            cure = how_to_count(column, code, as_term, None)
        raise InputError(
            f"{column.name!r} holds dates or times, which are not a covariate as they "
            f"stand. {cure}"
        )
    if column.kind == "text" and fitting:
        check_labels(column)
    return _as_labels(column)


def _as_labels(column: Column) -> Value:
    if column.kind == "boolean":
        codes = np.where(column.missing, -1, column.values).astype(np.intp)
        return Value(column.missing, None, codes, [False, True], declared=True)
    if column.kind == "number":
        check_magnitude(column.values, repr(column.name), finite_only=True)
    return Value(column.missing, None, *column.codes())


def _with_levels(value: Value, levels: list[Any], factor: Factor) -> Value:
    place = {label_key(level): i for i, level in enumerate(levels)}
    present = replace(value, declared=False).take(slice(None))
    if absent := [level for level in present.levels if label_key(level) not in place]:
        raise InputError(
            f"{factor.name} has values outside its levels: {listing(absent)}. "
            "Add them to levels=."
        )
    codes = np.array([*(place[label_key(v)] for v in present.levels), -1])[
        present.codes
    ]
    return replace(value, codes=codes, levels=levels, declared=True)


def is_rowwise(
    factor: Factor,
    inputs: Inputs,
    outside: Mapping[str, Any],
    memory: Memory,
    value: Value,
) -> bool:
    """Whether a row's value is the same among other rows, as that of x - x.mean() is not."""
    if inputs.code != factor.code:
        return False
    size = len(inputs.index)
    gaps = np.flatnonzero(np.any([column.missing for column in inputs.columns], axis=0))
    # Rows on their own show up any use of a mean, an extreme, a rank or a neighbour.
    for row in {0, size // 2, size - 1, *gaps[:1].tolist()}:
        whole = value.take(np.flatnonzero(inputs.observed)[[row]])
        try:
            alone, _ = evaluate(factor, inputs.take([row]), outside, memory)
        except InputError:
            return False
        if not _is_alike(whole, alone):
            return False
    return True


def _is_alike(one: Value, other: Value) -> bool:
    if one.missing.all() or other.missing.all():
        return bool(one.missing.all() and other.missing.all())
    if one.numbers is None or other.numbers is None:
        labels = [v.levels[v.codes[0]] if v.levels else None for v in (one, other)]
        return label_key(labels[0]) == label_key(labels[1])
    slack = 1e-12 * np.abs(one.numbers).max()
    same_shape = one.numbers.shape == other.numbers.shape
    return same_shape and np.allclose(other.numbers, one.numbers, 1e-9, slack)
