"""What the results of every question about a mean or an effect have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal.errors import InputError, check_count, check_option
from causalcal.inference.estimates import contributions
from causalcal.results import plots, wald
from causalcal.results.base import Results, by_row, too_old
from causalcal.results.single import LassoResults, PropensityResults
from causalcal.results.wording import Wording
from causalcal.storage.records import EffectRecord, Estimates, WeightedGroup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class _ByArm(dict[int, Any]):
    def __missing__(self, arm: Any) -> Any:
        raise KeyError(f"Arm {arm!r} was not fitted. The fitted arms are {list(self)}.")


class EstimateResults(Results[EffectRecord], ABC):
    """Augmented IPW estimates, labelled by effect."""

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<{type(self).__name__}: {shown}>"

    @abstractmethod
    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame: ...

    @abstractmethod
    def weights(self, estimand: str | None = None) -> pd.Series: ...

    @abstractmethod
    def balance(self, estimand: str | None = None) -> pd.DataFrame: ...

    @abstractmethod
    def _weighting(self, estimand: str | None) -> list[WeightedGroup]:
        """The weighted groups that an argument stands for."""

    @abstractmethod
    def _wording(self) -> Wording:
        """What the summary says of the question."""

    def _null(self, effect: str) -> float | None:
        """An effect's value if the treatment does nothing. A mean has none."""
        return 0.0 if effect in self._record.contrasts else None

    def _weights(self, estimand: str | None) -> pd.Series:
        groups, rows = self._weighting(estimand), self._rows
        scores = (pair.propensity for pair in self._record.pairs)
        odds = {(score.source, score.target): by_row(score.odds) for score in scores}
        multiplier = sum(
            rows.group == target if target == g.source else odds[g.source, target]
            for g in groups
            for target in g.over
        )
        return self._series(multiplier * rows.weights, "weight")

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution, as they do with clusters."""
        return self._about.clusters is not None

    @property
    def df_resid(self) -> float:
        """Its degrees of freedom: the clusters less one, or infinity without any."""
        return self._df or np.inf

    @property
    def _df(self) -> int | None:
        return None if self._about.clusters is None else self._about.clusters - 1

    @property
    def cov_type(self) -> str:
        """The covariance that was asked for."""
        return self._record.cov_type

    def _table(self, source: Estimates, names: list[str], alpha: float) -> pd.DataFrame:
        places = [source.names.index(name) for name in names]
        std_err = np.sqrt(source.covariance.diagonal()[places])
        return wald.table(names, source.values[places], std_err, alpha, self._df)

    def _covariance(self, names: list[str]) -> pd.DataFrame:
        source = self._record.augmented
        return pd.DataFrame(
            source.covariance, source.names, source.names, copy=True
        ).loc[names, names]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`estimate`, `std_err`, `statistic`, `p_value`, `ci_lower` and `ci_upper`."""
        return self._table(self._record.augmented, self._record.shown, alpha)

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

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals at level 1 - `alpha`, in the columns 0 and 1."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]].set_axis(
            [0, 1], axis=1
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`. It is singular if one is a difference of others."""
        return self._covariance(self._record.shown)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses such as "ATE - ATT = 0", as statsmodels does."""
        return wald.t_test(
            self.params, self.cov_params().to_numpy(), r_matrix, self._df
        )

    @property
    def ipw(self) -> pd.DataFrame:
        """The ratio IPW estimates. Their standard errors take the weights as known."""
        return self._table(self._record.ipw, self._record.shown, 0.05)

    @property
    def regression(self) -> pd.Series:
        """The estimates from the outcome models alone."""
        return pd.Series(self._record.regression)[self._record.shown]

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's influence on each estimate: the values behind `cov_params`."""
        values = by_row(self._record.influence).T
        return pd.DataFrame(values, self._rows.index, self._record.shown, copy=True)

    @property
    def propensity(self) -> dict[int, PropensityResults]:
        """By arm, the fit behind its weights. Each gives the probability of treatment."""
        name = self._about.treatment[0] if self._about.treatment else "observed"
        about = replace(self._about, response=name)
        return _ByArm(
            (pair.propensity.source, PropensityResults(about, pair.propensity))
            for pair in self._record.pairs
        )

    @property
    def outcome(self) -> dict[int, LassoResults]:
        """By arm, the outcome fit. Its fitted values cover the rows of both arms."""
        return _ByArm(
            (pair.propensity.source, LassoResults(self._about, pair.outcome))
            for pair in self._record.pairs
        )

    def overlap(self, estimand: str | None = None) -> pd.DataFrame:
        """For each arm, how far its `weights` rest on a few rows.

        The columns are `rows`, `effective_size` (Kish's), `largest_share` of the arm's
        total weight, and `min_propensity` and `max_propensity` over its rows.
        """
        groups, names = self._weighting(estimand), list(self._about.groups)
        index = pd.Index([names[group.source] for group in groups], name="arm")
        return pd.DataFrame([group.overlap for group in groups], index)

    def adjustment(self, effect: str | None = None) -> pd.DataFrame:
        """The check: would closer adjustment for one covariate move an effect?

        A row for each covariate, the worst first. `shift` is how far the estimate would
        move if the weights balanced the covariate's levels or deciles exactly, and
        `shift_in_errors` is that over the effect's standard error. `z_outcome` and
        `z_propensity` test the shift, supposing that model to be right. A covariate `fails`
        if all three are large. **That none fails is no proof that the fit is right.**

        Parameters
        ----------
        effect : str, optional
            By default, each covariate's row is for the effect that it would move most.
        """
        if (check := self._record.adjustment) is None:
            raise too_old("the check")
        columns = {
            "effect": check.effects,
            "shift": check.shift,
            "shift_in_errors": check.relative,
            "z_outcome": check.z_outcome,
            "z_propensity": check.z_propensity,
            "fails": check.fails,
        }
        table = pd.DataFrame(columns, pd.Index(check.covariates, name="covariate"))
        if effect is None:
            return table[~table.index.duplicated()]
        check_option("effect", effect, self._headline)
        return table[table["effect"] == effect]

    def influential(self, n: int = 5, effect: str | None = None) -> pd.DataFrame:
        """The `n` rows, or clusters, with the largest `share` of an effect's variance.

        `shift` is about how far the estimate would move without each. The effect is the
        ATE by default, or the ATT if only that was fitted.
        """
        rows, influence = self._rows, self.influence[self._shown(effect)].to_numpy()
        if self._about.clusters and rows.cluster is None:
            raise too_old("each row's cluster")
        parts = contributions(influence, rows.weights / self.nobs, rows.cluster)
        columns = {"share": parts**2 / (parts @ parts or 1.0), "shift": -parts}
        table = pd.DataFrame(
            columns, rows.index if rows.cluster is None else rows.cluster_labels
        )
        return table.iloc[
            np.argsort(-(parts**2), kind="stable")[: check_count("n", n, 1)]
        ]

    @property
    def _headline(self) -> list[str]:
        shown = self._record.shown
        return [name for name in shown if name in self._record.contrasts] or shown

    def _shown(self, effect: str | None) -> str:
        check_option("effect", effect or self._headline[0], self._record.shown)
        return effect or self._headline[0]

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The analysis as a statsmodels `Summary`: text, HTML, LaTeX or CSV."""
        from causalcal.results.summaries import of_effects

        return of_effects(
            self._about, self._record, self._wording(), self.summary_frame(alpha), alpha
        )

    def _by_arm(self, values: pd.Series) -> dict[str, Any]:
        return {
            name: values.to_numpy()[self._rows.group == arm]
            for arm, name in enumerate(self._about.groups)
        }

    def plot_effects(
        self,
        names: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw estimates with their intervals: those of `params`, or the effects named."""
        table = self.effects(self._record.shown if names is None else names, alpha)
        nulls = {self._null(name) for name in table.index}
        lines = sorted(null for null in nulls if null is not None)
        return plots.effects(table, lines, self._about.response, alpha, ax)

    def plot_balance(
        self, estimand: str | None = None, *, top: int = 25, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a love plot: the `top` worst columns by name, and the others on one line."""
        return plots.love(self.balance(estimand), check_count("top", top, 1), ax)

    def plot_weights(
        self, estimand: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a box plot of each arm's weights."""
        by_arm = self._by_arm(self.weights(estimand))
        return plots.weights(
            {arm: w for arm, w in by_arm.items() if w.any()}, self.nobs, ax
        )

    def plot_overlap(
        self, arm: int | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw both arms' propensity scores under one arm's fit, by default the last."""
        fit = self.propensity[max(self.propensity) if arm is None else arm]
        label = f"Probability of being {list(self._about.groups)[1]}"
        return plots.overlap(self._by_arm(fit.fittedvalues), label, ax)

    def plot_influence(
        self, effect: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a normal QQ plot of the rows' shares in an effect's error."""
        effect = self._shown(effect)
        return plots.influence(
            self.influence[effect].to_numpy() * self._rows.weights, effect, ax
        )

    def plot_cv(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the cross-validation curves of all the fits together."""
        fits = [*self.propensity.values(), *self.outcome.values()]
        curves = {
            fit._record.name: (fit.cv, fit.penalty)
            for fit in fits
            if fit.cv is not None and not fit.cv.empty
        }
        if not curves:
            raise InputError("No fit has a cross-validation curve to draw.")
        return plots.curves(curves, ax)
