"""Dates among the covariates: as levels, the lasso drops nearly all of them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal.data.columns import Column
from causalcal.data.dates import holds_dates, how_to_count
from causalcal.data.foreign import is_frame
from causalcal.data.frames import is_table
from causalcal.data.table import Table
from causalcal.design.terms.evaluation import Inputs, as_term, evaluate
from causalcal.design.terms.factors import Factor, quoted
from causalcal.errors import InputError
from causalcal.notes import Note
from causalcal.scale import caught_warnings
from causalcal.scale.cluster import is_collection

# So many dates, as the months of a year, do no harm as levels.
FEW_DATES = 12
_LEAST_ROWS_IF_KEPT = 20


@dataclass(frozen=True)
class Given:
    """How the data were given, which decides the code that would change a column."""

    formula: bool
    # None for a pandas frame, and otherwise the code that makes one of `exog`.
    to_pandas: str | None

    @classmethod
    def of(cls, data: Any, formula: bool) -> "Given":
        if isinstance(data, pd.DataFrame):
            return cls(formula, None)
        if isinstance(data, pd.Series):
            name = "'x1'" if data.name is None else ""
            return cls(formula, f"exog.to_frame({name})")
        if not is_table(data):
            return cls(
                formula, "pd.DataFrame(exog).rename(columns=lambda j: f'x{j + 1}')"
            )
        if is_collection(data):
            return cls(formula, "exog.compute()")
        return cls(
            formula, "exog.to_pandas()" if is_frame(data) else "pd.DataFrame(exog)"
        )


def advice(table: Table, name: str, given: Given) -> str:
    """A line for a pandas frame. For any other, a term of the formula serves."""
    column, found = table.whole(name), table.as_passed(name)
    if given.formula and (given.to_pandas or found is None):
        how = how_to_count(column, quoted(name), as_term, None)
        return f"Write it as a term of the formula. {how}"
    assert found is not None
    label = found.name.item() if isinstance(found.name, np.generic) else found.name
    source = f"{'data' if given.formula else 'exog'}[{label!r}]"
    first = f"exog = {given.to_pandas}; " if given.to_pandas else ""
    return how_to_count(column, source, lambda code: f"{first}{source} = {code}", found)


def has_many_dates(column: Column) -> bool:
    if column.kind == "date":
        return True
    return len(column.levels) > FEW_DATES and holds_dates(column)


def _are_too_many(levels: int, rows: int, declared: bool, kept: bool) -> bool:
    """Penalized levels bias an estimate once they number about the root of the rows."""
    if levels <= FEW_DATES:
        return False
    if kept:
        return rows < _LEAST_ROWS_IF_KEPT * levels
    return not declared or 2 * levels**2 > rows


def _labels_of(
    factor: Factor, table: Table, outside: Mapping[str, Any]
) -> Column | None:
    if not factor.code:
        column = table[factor.columns[0]]
        return column if column.labelled else None
    # It may fail on rows that the model has dropped, and it has given its warnings.
    with suppress(InputError), caught_warnings():
        inputs = Inputs.of(factor, table, slice(None), table.index, outside)
        value = evaluate(factor, inputs, outside)[0]
        if value.numbers is None:
            levels = tuple(value.levels)
            return Column(factor.name, "category", value.codes, value.missing, levels)
    return None


def dates_as_levels(
    table: Table,
    name: str,
    factors: list[tuple[Factor, bool]],
    outside: Mapping[str, Any],
    given: Given,
) -> list[Note]:
    """A warning for each factor that makes too many levels of a column's dates.

    Each factor comes with whether it is kept.
    """
    found = []
    for factor, kept in factors:
        labels = (
            _labels_of(factor, table, outside) if factor.columns == [name] else None
        )
        if labels is None:
            continue
        counts = labels.counts()
        rows, declared = sum(counts.values()), labels.kind == "category"
        if not (
            _are_too_many(len(counts), rows, declared, kept) and holds_dates(labels)
        ):
            continue
        harm = "have too few rows each" if kept else "the lasso mostly drops"
        note = Note.of(
            "dates_as_levels",
            "{column!r} holds dates or times as {levels} unrelated levels, which {harm}. Time "
            "is then poorly adjusted for, and the intervals cannot be trusted.",
            "For fixed effects, make a few long periods and name them in keep. A trend "
            f"needs a number in place of {factor.name}. {advice(table, name, given)}",
            "doubt",
            column=factor.name,
            levels=len(counts),
            harm=harm,
        )
        found.append(note)
    return found
