"""The tables of `balance()`, and those of subgroups or imputations joined.

Means are on the data's scale, and differences standardized.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.design.levels import Levels, levels_without_columns
from causalcal.design.matrix import Design
from causalcal.errors import check_option
from causalcal.inference.balance import Balance


@dataclass(frozen=True)
class Scale:
    """The columns' names, means and standard deviations in the whole sample."""

    names: list[str]
    mean: Floats
    sd: Floats
    # The levels that have no column, if they follow the columns.
    levels: Levels | None = None

    @classmethod
    def of(cls, design: Design, all_levels: bool) -> "Scale":
        check_option("all_levels", all_levels, (False, True))
        if not all_levels:
            return cls(design.names, design.mean, design.scale)
        levels = levels_without_columns(design)
        mean = np.append(design.mean, levels.mean)
        sd = np.append(design.scale, levels.scale)
        return cls(design.names + levels.names, mean, sd, levels)

    def completed(self, balance: Balance) -> Balance:
        """With a mean for each name, from those of the design's columns."""
        return balance if self.levels is None else balance.with_levels(self.levels)

    def unscaled(self, means: Floats) -> Floats:
        return self.mean + self.sd * means

    def table(self, **columns: Floats) -> pd.DataFrame:
        return pd.DataFrame(columns, index=pd.Index(self.names, name="column"))


def differences_in(table: pd.DataFrame) -> list[str]:
    """Its columns of standardized differences. A result of an older release lacks the last."""
    return [name for name in ("smd_before", "smd_after", "smd_whole") if name in table]


def between_arms(scale: Scale, control: Balance, treated: Balance) -> pd.DataFrame:
    """Two arms side by side."""
    control, treated = scale.completed(control), scale.completed(treated)
    table = scale.table(
        mean_control_before=scale.unscaled(control.before),
        mean_treated_before=scale.unscaled(treated.before),
        smd_before=treated.before - control.before,
        mean_control_after=scale.unscaled(control.after),
        mean_treated_after=scale.unscaled(treated.after),
        smd_after=treated.after - control.after,
        distance_control=np.abs(control.after - control.target),
        distance_treated=np.abs(treated.after - treated.target),
    )
    if control.whole is None or treated.whole is None:
        return table
    return table.assign(smd_whole=treated.whole - control.whole)


def against_target(scale: Scale, arm: Balance) -> pd.DataFrame:
    """One arm beside the group that its weights make it stand for."""
    arm = scale.completed(arm)
    table = scale.table(
        mean_target=scale.unscaled(arm.target),
        mean_before=scale.unscaled(arm.before),
        smd_before=arm.before - arm.target,
        mean_after=scale.unscaled(arm.after),
        smd_after=arm.after - arm.target,
        distance=np.abs(arm.after - arm.target),
    )
    return (
        table if arm.whole is None else table.assign(smd_whole=arm.whole - arm.target)
    )


def stacked_tables(
    tables: list[pd.DataFrame], labels: list[Any], level: str
) -> pd.DataFrame:
    """One under another, each under its label, which may be a tuple."""
    table = pd.concat(tables)
    outer = pd.Index(labels, name=level, tupleize_cols=False).repeat(
        list(map(len, tables))
    )
    inner = map(table.index.get_level_values, range(table.index.nlevels))
    return table.set_axis(pd.MultiIndex.from_arrays([outer, *inner]))


def _by_line(tables: list[pd.DataFrame]) -> tuple[Any, pd.Index]:
    """The tables' lines, grouped by their labels, and those labels in order."""
    whole = pd.concat(tables)
    codes, _ = pd.factorize(whole.index.to_flat_index())
    return whole.groupby(codes), whole.index[np.unique(codes, return_index=True)[1]]


def mean_and_range(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The mean of the imputations' tables, and the range of any differences in them."""
    lines, index = _by_line(tables)
    table = lines.mean()
    if not differences_in(table):
        return table.set_axis(index)
    for name in differences_in(table):
        table[f"{name}_min"], table[f"{name}_max"] = (
            lines[name].min(),
            lines[name].max(),
        )
    table = table.assign(imputations=lines.size()).set_axis(index)
    # The released columns keep their places.
    return table[sorted(table, key=lambda name: name.startswith("smd_whole"))]


def mean_table_one(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """A level that an imputation lacks has no rows there."""
    lines, index = _by_line(tables)
    table = lines.mean()
    counted = table.columns.get_level_values("statistic").isin(
        ["count", "percent", "smd"]
    )
    is_level = table.xs("percent", axis=1, level="statistic").notna().any(axis=1)
    table.loc[is_level, counted] = lines.sum(min_count=1).loc[is_level, counted] / len(
        tables
    )
    # Such a level goes with the others of its covariate.
    covariates = pd.factorize(index.droplevel("level").to_flat_index())[0]
    return table.set_axis(index).iloc[np.argsort(covariates, kind="stable")]
