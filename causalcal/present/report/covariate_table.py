"""A report's Table 1, in which nothing describes fewer than five people."""

from itertools import groupby

import numpy as np
import pandas as pd

from causalcal.errors import plural
from causalcal.present.report.draft import Draft
from causalcal.present.table_one import OVERALL, Printed
from causalcal.present.vocabulary import MISSING, is_word
from causalcal.scale import caught_warnings
from causalcal.storage.small_cells import FEWEST

_MOST_COVARIATES, _MOST_LEVELS = 150, 30
_LINE = ["covariate", "level"]


def _statistic(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """By arm."""
    found = table["before"].xs(name, axis=1, level="statistic")
    return found.drop(columns=OVERALL, errors="ignore")


def _is_head(table: pd.DataFrame) -> np.ndarray:
    """The lines that count rows have no difference between the arms, and no mean."""
    names = table.index.get_level_values("covariate").isin(["Rows", "Outcome"])
    return names & _statistic(table, "smd").isna().all(axis=1).to_numpy()


def _to_merge(table: pd.DataFrame) -> np.ndarray:
    """The levels of a factor that are rare, as a name would be, or are too many to list."""
    is_level = _statistic(table, "percent").notna().any(axis=1).to_numpy() & ~_is_head(
        table
    )
    is_level &= table.index.get_level_values("level") != MISSING
    counts = _statistic(table, "count").sum(axis=1)[is_level]
    counts = counts.groupby(level=_LINE, sort=False).sum()
    by_factor = counts.groupby(level="covariate", sort=False)
    late = by_factor.rank(method="first", ascending=False) > _MOST_LEVELS
    # A rare "yes" or 1 names no one.
    named = np.array([is_word(level) for _, level in counts.index], bool) | (
        by_factor.transform("size") > 2
    )
    merged = counts.index[((counts < FEWEST) | late) & named]
    lines = pd.MultiIndex.from_arrays(list(map(table.index.get_level_values, _LINE)))
    return is_level & lines.isin(merged)


def _with_levels_merged(table: pd.DataFrame, merged: np.ndarray) -> pd.DataFrame:
    summed = table.columns.get_level_values("statistic").isin(["count", "percent"])
    keys, values, lines = [], [], table.to_numpy()
    for covariate, group in groupby(range(len(table)), lambda k: table.index[k][:-1]):
        places = np.array(list(group))
        keys += list(table.index[places[~merged[places]]])
        values += list(lines[places[~merged[places]]])
        if len(rare := places[merged[places]]):
            keys.append((*covariate, f"({plural(len(rare), 'rare level')})"))
            values.append(np.where(summed, lines[rare].sum(axis=0), np.nan))
    index = pd.MultiIndex.from_tuples(keys, names=table.index.names)
    return pd.DataFrame(values, index, table.columns)


def _without_tiny_arms(table: pd.DataFrame) -> pd.DataFrame:
    head, counts = _is_head(table), _statistic(table, "count")
    is_size = head & (table.index.get_level_values("covariate") == "Rows")
    tiny = counts[is_size].to_numpy()[np.cumsum(is_size) - 1] < FEWEST
    arms = counts.columns.get_indexer(table.columns.get_level_values("arm"))
    is_smd = table.columns.get_level_values("statistic") == "smd"
    # The last place is that of all the arms, from which a tiny one's would follow.
    tiny = np.column_stack([tiny, tiny.any(axis=1)])
    hidden = tiny[:, arms] | (tiny[:, :1] & is_smd)
    return table.mask(hidden & ~head[:, None])


def _least_balanced(table: pd.DataFrame) -> tuple[np.ndarray, int]:
    """The lines to show, and how many covariates that leaves out."""
    sizes = _statistic(table, "smd").abs().max(axis=1)[~_is_head(table)]
    worst = sizes.groupby(level="covariate", sort=False).max().fillna(0)
    shown = worst.nlargest(_MOST_COVARIATES).index
    lines = table.index.get_level_values("covariate").isin(shown) | _is_head(table)
    return lines, len(worst) - len(shown)


def _add_part(draft: Draft, whole: pd.DataFrame, estimand: str | None) -> None:
    lines, left_out = _least_balanced(whole)
    table, said = pd.DataFrame(whole)[lines], []
    if estimand:
        said.append(f"The weights are those of {draft.label.effect(estimand)}.")
    is_trial = draft.record.data.randomized
    if is_trial:
        table = table[["before"]]
    else:
        said.append(
            "The weighted arms are those of the propensity score alone. The outcome model "
            "adjusts further, as the section on balance shows."
        )
    if (merged := _to_merge(table)).any():
        table = _with_levels_merged(table, merged)
        said.append(
            f"Rare levels have under {FEWEST} rows, or are not among a factor's "
            f"{_MOST_LEVELS} largest."
        )
    table = _without_tiny_arms(table)
    described = _statistic(table, "mean").notna() | _statistic(table, "count").notna()
    if not described.all(axis=None):
        said.append(f"A blank cell would describe under {FEWEST} rows.")
    if left_out:
        said.append(f"It leaves out the {left_out:,} covariates that differed least.")
    if draft.record.data.by:
        said.append("Each subgroup's SMDs are in its own standard deviations.")
    if draft.record.imputation and is_trial:
        said.append("It describes the values that were seen.")
    elif draft.record.imputation:
        said.append(
            "It describes the values that were seen, with each imputation's weights in turn. "
            "The section on balance has the imputed values too."
        )
    elif draft.record.pooled:
        said.append(
            "All are means over the imputations, and include the imputed values, so counts may "
            "not add up exactly."
        )
    levels = table.index.to_frame()
    levels.loc[_is_head(table) & (levels["covariate"] == "Rows"), "covariate"] = "N"
    table.index, table.attrs = pd.MultiIndex.from_frame(levels), whole.attrs
    continued = estimand != draft.comparisons[0]
    draft.parts += Printed.of(table).as_grids(" ".join(said), continued)


def add(draft: Draft) -> None:
    bare = type(draft.result)(draft.record)
    with caught_warnings():
        bare.remove_data()
    with draft.if_possible("Table 1"):
        for estimand in draft.comparisons:
            table = bare._worded_table_one(estimand, draft.label, "full")
            _add_part(draft, table, estimand)
