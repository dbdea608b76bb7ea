"""The rows that `subset` chooses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Ints
from causalcal.errors import InputError, listing
from causalcal.intake import query
from causalcal.intake.columns import Column, clean
from causalcal.intake.frames import are_names, as_series, unordered
from causalcal.intake.table import Table
from causalcal.scale import on_whole, whole_index


def subset_rows(table: Table, subset: Any, environment: Mapping[str, Any]) -> Ints:
    """A condition or, as in statsmodels, a Boolean for each row or labels of rows."""
    if isinstance(subset, str) and subset not in table and query.is_condition(subset):
        met = query.rows_that_meet(subset, table.frame, environment, table.unknown)
        return np.flatnonzero(met)
    if not (table.fixed_order or isinstance(subset, str)):
        raise unordered("subset")
    index = whole_index(table.full_index)
    if are_names(subset) and all(n in table and n not in index for n in subset):
        raise InputError(
            f"subset is a list of columns ({listing(subset)}), but it chooses rows. For "
            f"those in which they are True, write subset={query.all_of(subset)!r}. The "
            "formula, or exog, chooses the columns."
        )
    if isinstance(subset, slice):
        return pd.Series(np.arange(len(index)), index).loc[subset].to_numpy()
    if isinstance(subset, pd.MultiIndex):
        subset = subset.to_flat_index()
    named = isinstance(subset, str)
    given = table[subset] if named else clean(as_series(subset, "subset"), "subset")
    if on_whole(Column.plain, given).kind == "boolean":
        chosen = on_whole(Column.plain, table.vector(subset, "subset"))
        if not chosen.missing.any():
            return np.flatnonzero(np.asarray(chosen.values))
    elif not named:
        labels = pd.Index(list(as_series(subset, "subset")))
        if table.restored and not labels.isin(index).all():
            index = pd.RangeIndex(len(index))
        if not index.is_unique and len(labels) != len(index):
            return np.flatnonzero(index.isin(_known(labels, index)))
        if labels.is_unique:
            return index.get_indexer_for(_known(labels, index))
    gaps = " and missing values" if given.missing.any() else ""
    raise InputError(
        "subset must be True or False in every row, or index labels without repeats. "
        f"It has {listing(given.codes()[1])}{gaps}. "
        "Use a comparison, such as data['keep'].eq(1).fillna(False)."
    )


def _known(labels: pd.Index, index: pd.Index) -> pd.Index:
    if len(absent := labels[~labels.isin(index)]):
        raise InputError(
            f"subset has labels that are not in the index: {listing(absent)}."
        )
    return labels
