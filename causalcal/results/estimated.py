"""Estimates in the forms that statsmodels has. Nothing here needs the fits behind them."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.errors import InputError, check_count, check_option
from causalcal.inference.estimates import Estimates, stack
from causalcal.present import plots
from causalcal.present.headline import headline
from causalcal.present.label_keys import Labels
from causalcal.present.wording import Wording
from causalcal.results import wald
from causalcal.results.base import Results
from causalcal.scale import labels_at, rows_of_largest
from causalcal.scale.blocks import blocks_of
from causalcal.storage.in_rows import with_plain_rows
from causalcal.storage.records import EffectsRecord, required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from causalcal.present.rendering import SummaryTable

_AXES = {"mean": "Mean of", "difference": "Difference in", "ratio": "Ratio for"}


class EstimateResults(Results, ABC):
    """A subclass gives the summary's parts, and may offer more effects than the record has."""

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{name}={amount(value)}" for name, value in self.params.items()
        )
        return f"<{type(self).__name__}: {shown}>"

    @property
    def _effects(self) -> EffectsRecord:
        return required(self._record.effects)

    @property
    def _params(self) -> Estimates:
        return self._effects.estimates.select(self._effects.shown)

    @property
    def _offered(self) -> list[str]:
        """The effects that are given by default, as far as the fit allows."""
        return self._effects.estimates.names

    @property
    def _on_request(self) -> list[str]:
        """Those that are given only when named."""
        return []

    def _effect(self, name: str) -> Estimates:
        """One of either kind, or an `InputError` that says why there is none."""
        return self._effects.estimates.select([name])

    @property
    def _headline(self) -> list[str]:
        """The effects that the check is for. The first is the default."""
        shown = self._params
        pairs = zip(shown.names, shown.scales, strict=True)
        return [name for name, scale in pairs if scale != "mean"] or shown.names

    def _in_params(self, effect: str | None) -> str:
        check_option("effect", effect or self._headline[0], self._effects.shown)
        return effect or self._headline[0]

    def _named(self, names: str | Sequence[str] | None) -> Estimates:
        if names is None:
            found = []
            for name in self._offered:
                with suppress(InputError):
                    found.append(self._effect(name))
            return stack(found)
        several = isinstance(names, Iterable) and not isinstance(names, str)
        listed: list[Any] = list(names) if several else [names]
        for name in listed or [None]:
            check_option("effect", name, [*self._offered, *self._on_request])
        return stack([self._effect(name) for name in listed])

    @abstractmethod
    def _wording(self) -> Wording: ...

    @abstractmethod
    def _summary_tables(self, alpha: float) -> list["SummaryTable"]:
        """Those under the head. The first has the effects."""

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Every warning, the effect in a sentence, the tables, and what they assume.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use its `as_html`, `as_latex` or `as_csv`.
        """
        from causalcal.present.summaries import of_effects

        record, label = self._record, self._labeller(None)
        tables = self._summary_tables(alpha)
        notes = [
            replace(note, text=label.in_summary(note.text)) for note in self._notes()
        ]
        sentence = headline(record, label, notes, alpha)
        return of_effects(record, self._wording(), sentence, tables, notes)

    def report(self, path: str | os.PathLike[str], labels: Labels = None) -> None:
        """Write the whole analysis to one file, for a paper.

        It has every warning, the flow of rows, Table 1, the effects with 95% intervals, the
        figures, the sensitivity analysis, and a methods paragraph. It has no one's own row.
        What this result cannot give, as after `remove_data`, is listed in it.

        Parameters
        ----------
        path : str or path-like
            It ends in ".html", or in ".docx" for Word. A file that is there is replaced whole
            or not at all.
        labels : dict, optional
            Text to show in place of names, as in `table_one`.

        Raises
        ------
        ImportError
            Without matplotlib, or for Word without python-docx. The extra `report` has both.
        """
        from causalcal.present.report.contents import contents
        from causalcal.present.report.formats import write_document

        write_document(path, lambda: contents(self, self._labeller(labels)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects in `params`, with their tests and intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            By effect: `estimate`, `std_err`, `statistic`, `p_value`, `ci_lower`, `ci_upper`.
        """
        return self._params.table(alpha)

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A table like `summary_frame`, for any effects.

        Parameters
        ----------
        names : str or list of str, optional
            By default, all that the fit and the outcome allow. The class lists them.
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            A row for each effect. A ratio's standard error is on its own scale. Its interval,
            and its test of 1, are made on the log scale.
        """
        return self._named(names).table(alpha)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self.summary_frame()["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self.summary_frame()["std_err"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors. NaN where the standard error is 0."""
        return self.summary_frame()["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the hypothesis of 0."""
        return self.summary_frame()["p_value"].rename(None)

    @property
    def df_resid(self) -> float:
        """The tests' degrees of freedom: the clusters less one, or infinity without any.

        With strata, the clusters or rows less the strata. Across subgroups or imputations,
        those of the effect with the fewest.
        """
        least = float(self._params.df.min())
        return int(least) if least.is_integer() else least

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution, as they do with clusters or strata."""
        return self.df_resid < np.inf

    @property
    def cov_type(self) -> str:
        """The covariance that was asked for."""
        return self._effects.cov_type

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The intervals of `params`.

        Parameters
        ----------
        alpha : float
            They have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            The lower and upper ends, in the columns 0 and 1.
        """
        ends = self.summary_frame(alpha)[["ci_lower", "ci_upper"]]
        return ends.set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`.

        Returns
        -------
        pandas.DataFrame
            It is singular if one effect is a difference of others, as the ATE is.
        """
        return pd.DataFrame(
            self._params.covariance, self.params.index, self.params.index
        )

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params`, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Text such as "ATE - ATT = 0", a row of multiples for each hypothesis, or those
            rows and their right-hand sides.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return wald.t_test(self._params, r_matrix, self._df_of)

    def _df_of(self, matrix: Floats) -> float:
        return self.df_resid

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's influence on each estimate: the values behind `cov_params`.

        That also has the doubt that `fit_adaptive` adds for its shrinkage, and that of arms
        which a covariate separates.
        """
        values = np.asarray(required(self._effects.influence)).T
        return pd.DataFrame(values, self._index, self._effects.shown, copy=True)

    def influential(self, n: int = 5, effect: str | None = None) -> pd.DataFrame:
        """The rows, or clusters, that an effect's variance rests on most.

        Parameters
        ----------
        n : int
            How many to give.
        effect : str, optional
            One of `params`. By default the ATE, or the ATT if only that was fitted.

        Returns
        -------
        pandas.DataFrame
            Each one's `share` of the variance, and about how far the estimate would `shift`
            without it.
        """
        rows, count = self._rows, check_count("n", n, 1)
        place = self._effects.shown.index(self._in_params(effect))
        influence, labels = required(self._effects.influence)[place], rows.index
        if self._data.clusters:
            labels = required(rows.cluster_labels, "each row's cluster")
            # Blocks of rows may have the clusters in an order of their own.
            if blocks_of(influence) and influence.blocks.remote:
                rows, influence = (
                    required(with_plain_rows(self._record).data.rows),
                    np.asarray(influence),
                )
        parts = rows.sampling.deviations(influence)
        largest = rows_of_largest(parts**2, count)
        own, total = parts[largest], parts @ parts or 1.0
        return pd.DataFrame(
            {"share": own**2 / total, "shift": -own}, labels_at(labels, largest)
        )

    def _axis(self, effect: str, scale: str, outcome: str) -> str:
        """What an effect's axis shows. Effects share an axis if this is the same."""
        return f"{_AXES[scale]} {outcome}"

    def plot_effects(
        self,
        names: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a forest plot: estimates with their intervals.

        Means, differences and ratios get an axis each, unless `ax` is given. Ratios are on a
        log scale.

        Parameters
        ----------
        names : str or list of str, optional
            Any of `effects`. By default, those of `params`.
        alpha : float
            The intervals have level 1 - `alpha`.
        {plot}
        """
        estimates = self._params if names is None else self._named(names)
        table, label = estimates.table(alpha), self._labeller(labels)
        outcome = label(self._data.response)
        table["scale"] = estimates.scales
        table["axis"] = [
            self._axis(effect, scale, outcome)
            for effect, scale in zip(estimates.names, estimates.scales, strict=True)
        ]
        if ax is not None and table["axis"].nunique() > 1:
            table["axis"] = f"Estimate for {outcome}"
        first = self._headline[0].partition("[")[0]
        table.index = [label.effect(name, first) for name in table.index]
        return plots.effects(table, alpha, ax)

    def plot_influence(
        self,
        effect: str | None = None,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a normal QQ plot of the rows' shares in an effect's error.

        Parameters
        ----------
        effect : str, optional
            As in `influential`.
        {plot}
        """
        effect = self._in_params(effect)
        shares = self.influence[effect].to_numpy() * np.asarray(self._rows.weights)
        return plots.influence(shares, self._labeller(labels).short_effect(effect), ax)
