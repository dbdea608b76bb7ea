"""The diagnostics of several imputations, as their mean and their range."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.present.balance_tables import differences_in
from causalcal.present.label_keys import Labels
from causalcal.present.labels import Labeller
from causalcal.results.base import NotOffered
from causalcal.results.diagnostics import Diagnostics, worst_first
from causalcal.results.single import LassoResults, PropensityResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _by_line(tables: list[pd.DataFrame]) -> tuple[Any, pd.Index]:
    """The tables' lines, grouped by their labels, and those labels in order."""
    whole = pd.concat(tables)
    codes, _ = pd.factorize(whole.index.to_flat_index())
    return whole.groupby(codes), whole.index[np.unique(codes, return_index=True)[1]]


def _mean_and_range(tables: list[pd.DataFrame]) -> pd.DataFrame:
    lines, index = _by_line(tables)
    table = lines.mean()
    for name in differences_in(table):
        table[f"{name}_min"], table[f"{name}_max"] = (
            lines[name].min(),
            lines[name].max(),
        )
    table = table.assign(imputations=lines.size()).set_axis(index)
    # The released columns keep their places.
    return table[sorted(table, key=lambda name: name.startswith("smd_whole"))]


def _together(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: np.concatenate([p[name] for p in parts if name in p]) for name in names
    }


class PooledDiagnostics(Diagnostics):
    """A subclass gives the `results`."""

    _lacks = (
        *("propensity", "outcome", "influence", "trimmed", "groups"),
        *("sensitivity", "tipping_point", "benchmarks", "plot_sensitivity"),
    )

    @property
    @abstractmethod
    def results(self) -> list[Any]: ...

    def _instead_of(self, name: str) -> str:
        if name in self.results[0]._lacks:
            return str(self.results[0]._instead_of(name))
        return (
            f"Each imputation has its own rows and fits, so a pooled result has no {name}. "
            f"Look at each, as in pooled.results[0].{name}."
        )

    def _each(self, view: Callable[[Any], Any]) -> list[Any]:
        return [view(result) for result in self.results]

    @property
    def _titles(self) -> list[str]:
        return list(self.results[0]._titles)

    @property
    def _has_lost(self) -> bool:
        return any(own.data.lost for own in self._record.analyses)

    @property
    def propensity(self) -> dict[Any, PropensityResults]:
        """Not offered: each of `results` has its own."""
        raise NotOffered(self._instead_of("propensity"))

    @property
    def trimmed(self) -> pd.Series:
        """Not offered: each of `results` has its own."""
        raise NotOffered(self._instead_of("trimmed"))

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Not offered: each of `results` has its own. Effects are pooled, and never weights.

        Parameters
        ----------
        estimand : str, optional
            As for one imputation.

        Returns
        -------
        pandas.Series
        """
        raise NotOffered(self._instead_of("weights"))

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """The mean of the imputations' tables, and the range of their differences.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            Also each difference's range, as in `smd_after_min` and `smd_after_max`, and the
            number of `imputations` that have the column, as a grown one may be in few.
        """
        return _mean_and_range(
            self._each(lambda own: own.balance(estimand, all_levels=all_levels))
        )

    def overlap(self, estimand: str | None = None) -> pd.DataFrame:
        """The mean of the imputations' tables.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.

        Returns
        -------
        pandas.DataFrame
        """
        lines, index = _by_line(self._each(lambda own: own.overlap(estimand)))
        return lines.mean().set_axis(index)

    def _check(self, effect: str | None) -> pd.DataFrame:
        """Each covariate's worst imputation comes first."""
        tables = self._each(lambda own: own._check(effect))
        return worst_first(own.assign(imputation=k) for k, own in enumerate(tables))

    def _table_one(
        self, estimand: str | None, label: Labeller, lost: bool
    ) -> pd.DataFrame:
        """The mean of the tables. A level that an imputation lacks has no rows there."""
        tables = self._each(lambda own: own._table_one(estimand, label, lost))
        lines, index = _by_line(tables)
        table = lines.mean()
        counted = table.columns.get_level_values("statistic").isin(
            ["count", "percent", "smd"]
        )
        is_level = table.xs("percent", axis=1, level="statistic").notna().any(axis=1)
        table.loc[is_level, counted] = lines.sum(min_count=1).loc[
            is_level, counted
        ] / len(tables)
        # Such a level goes with the others of its covariate.
        covariates = pd.factorize(index.droplevel("level").to_flat_index())[0]
        return table.set_axis(index).iloc[np.argsort(covariates, kind="stable")]

    def _love(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        table = _mean_and_range(tables)
        return table.assign(main=table["main"] > 0)

    def _by_column(self, estimand: str | None) -> pd.DataFrame:
        return self._love(self._each(lambda own: own._by_column(estimand)))

    def _by_covariate(self, estimand: str | None) -> pd.DataFrame:
        return self._love(self._each(lambda own: own._by_covariate(estimand)))

    def _weights_by_arm(
        self, estimand: str | None, label: Labeller
    ) -> dict[str, Floats]:
        return _together(self._each(lambda own: own._weights_by_arm(estimand, label)))

    def _by_arm(self, values: pd.Series, label: Labeller) -> dict[str, Floats]:
        return dict(self.results[0]._by_arm(values, label))

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        scores, titles = zip(
            *self._each(lambda own: own._scores(arm, label)), strict=True
        )
        return _together(list(scores)), f"{titles[0]} (all imputations)"

    def _named_fits(self) -> dict[str, LassoResults]:
        return dict(self.results[0]._named_fits())

    def _of_the_first(self, figure: "Figure", ax: "Axes | None") -> "Figure":
        own = ax or figure.axes[0]
        own.set_xlabel(f"{own.get_xlabel()}\n(first imputation)")
        return figure

    def plot_cv(self, *, labels: Labels = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the curves of the first imputation's fits.

        Parameters
        ----------
        {plot}
        """
        return self._of_the_first(super().plot_cv(labels=labels, ax=ax), ax)
