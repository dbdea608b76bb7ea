"""The result of one penalized fit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from causalcal._digits import amount
from causalcal._types import Floats, Ints
from causalcal.design.matrix import Design
from causalcal.design.terms.factors import Outside, capture
from causalcal.errors import (
    InputError,
    check_option,
    plural,
    show,
)
from causalcal.notes import warn
from causalcal.present import plots
from causalcal.present.balance_tables import against_target
from causalcal.present.label_keys import Labels
from causalcal.results.base import Results
from causalcal.solvers.lasso.losses import LOSSES
from causalcal.storage.records import FitRecord, ScoreRecord, required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class LassoResults(Results, kind="lasso"):
    """One penalized fit.

    It has no standard errors, because lasso coefficients have no valid naive ones.

    Examples
    --------
    >>> import causalcal as cc
    >>> data = {"y": [1.0, 3.0, 5.0, 7.0], "x": [0, 1, 2, 3]}
    >>> fit = cc.LassoGLM.from_formula("y ~ x", data).fit(penalty=0)
    >>> fit.predict({"x": [10]}).round(6).tolist()
    [21.0]
    """

    _sections = ("fit",)

    def __repr__(self) -> str:
        terms = plural(len(self._fit.indices), "term")
        return f"<{self._fit.name} fit: penalty {amount(self.penalty)}, {terms}>"

    def _instead_of(self, name: str) -> str | None:
        if name not in (
            "bse",
            "tvalues",
            "pvalues",
            "conf_int",
            "cov_params",
            "t_test",
        ):
            return None
        return (
            f"A lasso fit has no {name}, since its coefficients have no valid naive standard "
            "errors, and so summary_col cannot take it. To set fits side by side, write "
            "pd.concat({'first': first.params, 'second': second.params}, axis=1). For an "
            "effect with its standard error, use TreatmentEffect."
        )

    @property
    def _fit(self) -> FitRecord:
        return required(self._record.fit)

    @property
    def design(self) -> Design:
        """Its columns. After `fit_adaptive`, the last are the bends of the propensity score."""
        usual = super().design
        has_bends = self._fit.indices.max(initial=-1) >= len(usual.names)
        return self._data.design if has_bends else usual

    @property
    def params(self) -> pd.Series:
        """The coefficients on the data's own scale, with `Intercept` first."""
        return self._unscaled(self._fit.indices, self._fit.coefficients)

    def _unscaled(self, indices: Ints, coefficients: Floats) -> pd.Series:
        design = self.design
        params = np.zeros(len(design.names) + 1)
        params[indices + 1] = coefficients[1:] / design.scale[indices]
        params[0] = coefficients[0] - params[1:] @ design.mean
        return pd.Series(params, ["Intercept", *design.names])

    @property
    def penalty(self) -> float:
        """The penalty, for columns standardized to variance 1."""
        return self._fit.penalty

    @property
    def converged(self) -> bool:
        """Whether the optimality conditions hold over all columns."""
        return self._fit.converged

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used. A propensity score is P(treated)."""
        return self._series(self._fit.fitted, "fitted")

    @property
    def cv(self) -> pd.DataFrame | None:
        """`penalty`, `mean_loss`, `se_loss` and `nonzero`, or None without a search."""
        if (curve := self._fit.curve) is None:
            return None
        names = ("penalty", "mean_loss", "se_loss", "nonzero")
        return pd.DataFrame({name: getattr(curve, name) for name in names})

    def predict(self, data: Any = None, *, eval_env: Any = 0) -> pd.Series:
        """The fitted mean for new rows, or for the rows used if there are none.

        Parameters
        ----------
        data : data frame, dict of columns or array, optional
            The covariates. An array needs a model that was not built from a formula.
        eval_env : int or dict, optional
            Where a saved result finds what its formula needs and it could not save,
            such as functions. By default, where `predict` is called.

        Returns
        -------
        pandas.Series
            Under the index of `data`. A row that lacks a covariate gives NaN and a
            warning, unless the fit has a marker column for that covariate.
        """
        if data is None:
            return self.fittedvalues
        return self._predicted(
            data, capture(eval_env, 1), isinstance(eval_env, Mapping)
        )

    def _predicted(self, data: Any, names: Mapping[str, Any], given: bool) -> pd.Series:
        fit, design = self._fit, self.design
        outside, used = design.encoder.outside_values(names, given), fit.indices
        slopes = fit.coefficients[1:] / design.scale[used]
        total, gaps = design.encoder.predict(
            data, used, slopes, design.mean[used], Outside(outside)
        )
        eta = fit.coefficients[0] + total.to_numpy()
        if gaps:
            warn(
                "predicted_gaps",
                "The prediction is NaN for {rows:row} with missing values in {columns!r}.",
                rows=np.isnan(eta).sum(),
                columns=list(gaps),
            )
        mean = LOSSES[fit.loss].mean(eta)
        return pd.Series(mean, total.index, name="predicted")

    def path(self, penalties: Sequence[float] | Floats | None = None) -> pd.DataFrame:
        """The coefficients at other penalties, with a row for each.

        Parameters
        ----------
        penalties : sequence of float, optional
            By default, those that cross-validation visited.

        Returns
        -------
        pandas.DataFrame
            By penalty, what `params` would be.
        """
        if (refit := self._fit.refit) is None:
            raise InputError(
                "path() fits again, and a result that was saved, or had its data "
                "removed, does not hold the covariates. Fit the model again."
            )
        if penalties is None and self._fit.curve is not None:
            penalties = self._fit.curve.penalty
        values = np.atleast_1d(np.asarray(penalties))
        if (
            values.ndim != 1
            or values.dtype.kind not in "iuf"
            or not np.all(np.isfinite(values) & (values >= 0))
        ):
            raise InputError(
                f"penalties must be numbers of at least 0, not {show(penalties)}."
            )
        distinct, places = np.unique(values.astype(float), return_inverse=True)
        fits = refit.path(distinct[::-1], self.design.names)[::-1]
        rows = [
            self._unscaled(fits[k].indices, fits[k].coefficients).to_numpy()
            for k in places
        ]
        return pd.DataFrame(
            rows, pd.Index(distinct[places], name="penalty"), self.params.index
        )

    def summary(self) -> "Summary":
        """The fit and its selected terms.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from causalcal.present.summaries import of_fit

        return of_fit(self._record, self.params)

    def plot_cv(self, *, labels: Labels = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the held-out loss against the penalty.

        Parameters
        ----------
        {plot}
        """
        if self.cv is None or self.cv.empty:
            raise InputError("This fit has no cross-validation curve to draw.")
        return plots.curve(
            self.cv, self.penalty, self._labeller(labels)(self._data.response), ax
        )


class PropensityResults(LassoResults, kind="propensity"):
    """A propensity score, and the weights that it gives to one arm.

    `params` and `fittedvalues` are for the probability of treatment, whichever the arm.

    Examples
    --------
    >>> import causalcal as cc
    >>> cohort = cc.datasets.make_cohort(1000).drop(columns="recovered")
    >>> fit = cc.PropensityScore.from_formula("treated ~ .", cohort).fit(penalty=0.05)
    >>> print(fit.balance()["distance"].max().round(6))
    0.05
    """

    @property
    def _fit(self) -> ScoreRecord:
        return cast(ScoreRecord, self._record.fit)

    def _towards_both(self, estimand: str) -> bool:
        later = self._fit.source > self._fit.target
        check_option("estimand", estimand, ("ATE", "ATC" if later else "ATT"))
        return estimand == "ATE"

    def weights(self, estimand: str = "ATE") -> pd.Series:
        """The arm's weights, times any sampling weights, and 0 outside the arm.

        Parameters
        ----------
        estimand : {"ATE", "ATT", "ATC"}
            With "ATE" the arm stands for everyone. With "ATT" for arm 0, or "ATC" for
            arm 1, it stands for the other arm.

        Returns
        -------
        pandas.Series
            Under the index of the rows used.
        """
        member = self._rows.group == self._fit.source
        multiplier = required(self._fit.odds) + member * self._towards_both(estimand)
        return self._series(multiplier * self._rows.weights, "weight")

    def balance(
        self, estimand: str = "ATE", *, all_levels: bool = False
    ) -> pd.DataFrame:
        """The arm's mean of each column, before and after weighting, beside its target's.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            `smd_before` and `smd_after` are the arm's mean less the target's, in standard
            deviations of the whole sample.
        """
        score = self._fit
        means = score.to_both if self._towards_both(estimand) else score.to_target
        return against_target(self._scale(all_levels), means)
