"""The two models that combine a propensity score with an outcome model."""

from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.errors import InputError, Notes, check_option
from causalcal.inference.methods import METHODS
from causalcal.intake.roles import read_outcome, read_treatment
from causalcal.lasso.losses import Family
from causalcal.models.analysis import analyse
from causalcal.models.arms import Arms
from causalcal.models.base import Model, documented
from causalcal.models.cautions import check_sizes
from causalcal.models.fitting import fitting
from causalcal.models.folds import folds_of
from causalcal.models.options import family_of, penalties_of
from causalcal.results.effects import PopulationMeanResults, TreatmentEffectResults
from causalcal.results.records import EffectRecord

# By estimand: the arms to fit, and the effects to show.
_ESTIMANDS = {
    None: ((0, 1), ["mu0", "mu1", "ATE", "ATT"]),
    "ATE": ((0, 1), ["mu0", "mu1", "ATE"]),
    "ATT": ((0,), ["nu0", "nu1", "ATT"]),
}


class _TwoModels(Model):
    _arms: tuple[str, str]
    _family: Family
    _treated: Floats
    _outcome: Floats

    def _analyse(
        self,
        needed: tuple[int, ...],
        shown: list[str],
        method: str,
        penalty: Any,
        cv: Any,
        seed: int,
        cov_type: str,
        **search: Any,
    ) -> tuple[EffectRecord, Any]:
        check_option("method", method, METHODS)
        check_option("cov_type", cov_type, ("plugin", "HC3"))
        shared = (
            ("propensity", "outcome")
            if shown == ["mean"]
            else ("propensity",) * (method == "rml")
        )
        penalties = penalties_of(penalty, shared)
        data, treated, notes = self._data, self._treated, Notes()
        arms = Arms(
            data,
            self._family,
            treated,
            self._outcome,
            list(self._arms),
            method,
            penalties,
        )
        searched = any(
            isinstance(p, str) for (_, arm), p in penalties.items() if arm in needed
        )
        folds = folds_of(
            data,
            cv,
            seed,
            stratum=treated == 1,
            groups={
                f"the {name} arm": treated == arm for arm, name in enumerate(self._arms)
            },
            needed=searched and bool(self.design.names),
            notes=notes,
        )
        check_sizes(arms, notes)
        with fitting(
            self.design.names, folds, arms.count_fits(needed), **search
        ) as fitter:
            for arm in needed:
                arms.fit(arm, fitter)
            return analyse(arms, list(shown), cov_type, notes), arms.paths


@documented
class TreatmentEffect(_TwoModels):
    """The effect of a binary treatment, adjusted for many covariates.

    Parameters
    ----------
    endog : array
        The outcome.
    exog : data frame or 2-d array
        The covariates, without a constant. None for no covariates.
    treatment : array or str
        The treatment, with two values. A string names a column.
    treated : optional
        The label of the treated. Not needed for 0/1, Boolean, yes/no or true/false.
    family : {"gaussian", "binomial", "poisson"} or a statsmodels family
        The outcome model, with its canonical link.
    {data}

    Examples
    --------
    >>> import causalcal as cc
    >>> cohort = cc.datasets.make_cohort(2000, seed=0)
    >>> result = cc.TreatmentEffect.from_formula(
    ...     "recovered ~ .", cohort, treatment="treated", family="binomial"
    ... ).fit()
    >>> lower, upper = result.conf_int().loc["ATE"]
    >>> bool(lower < cohort.attrs["truth"]["ATE"] < upper)
    True
    """

    _arms = ("control", "treated")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        *,
        treated: Any = None,
        family: Any = "gaussian",
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        cluster: Any = None,
        missing: str | None = None,
        subset: Any = None,
    ) -> None:
        self._family = family_of(family)
        if treatment is None:
            raise InputError(
                "treatment is None. Give its values, or its column's name."
            )
        roles = {"treatment": treatment, "weights": weights, "cluster": cluster}
        super().__init__(endog, exog, roles, interactions, min_nonzero, missing, subset)
        self._treatment = read_treatment(self._data.role("treatment"), treated)
        self._treated = self._treatment.values
        self._outcome = read_outcome(self._data.response, self._family.name)

    @documented
    def fit(
        self,
        method: str = "rcal",
        *,
        estimand: str | None = None,
        penalty: Any = "cv",
        cov_type: str = "plugin",
        cv: Any = 5,
        grid: Any = None,
        patience: int | None = 3,
        seed: int = 0,
        solver: str = "lbfgsb",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> TreatmentEffectResults:
        """Fit each arm's propensity score and outcome model, and combine them.

        Parameters
        ----------
        method : {"rcal", "rml", "rwcal", "two-step"}
            Which model the intervals rely on. With "rcal", either one for a Gaussian
            outcome, and otherwise the propensity model. With "rml", both. With "rwcal",
            the outcome model. With "two-step", either one.
        estimand : {"ATE", "ATT"}, optional
            By default mu0, mu1, ATE and ATT. "ATE" gives the first three. "ATT" gives
            nu0, nu1 and ATT, and does not fit arm 1.
        penalty : "cv", "cv1se", 0 or dict
            A dict such as ``{"propensity": 0.05, "outcome": "cv"}`` sets each fit's. A
            key left out is "cv". A value may be a pair, for arms 0 and 1.
        cov_type : {"plugin", "HC3"}
            "HC3" allows for the fits adapting to each row, and covers better.
        {search}

        Raises
        ------
        NoSolutionError
            If a fit has no solution at a fixed penalty.

        Warns
        -----
        OverlapWarning
            If an arm cannot stand in for the group that an effect is about.
        """
        check_option("estimand", estimand, _ESTIMANDS)
        record, paths = self._analyse(
            *_ESTIMANDS[estimand],
            method,
            penalty,
            cv,
            seed,
            cov_type,
            grid=grid,
            patience=patience,
            solver=solver,
            n_jobs=n_jobs,
            progress=progress,
        )
        about = self._about([], self._treated, self._arms, self._treatment)
        return TreatmentEffectResults(about, record, paths)


@documented
class PopulationMean(_TwoModels):
    """The mean of an outcome that is missing at random, given the covariates.

    Parameters
    ----------
    endog : array
        The outcome, NaN where it was not observed. Those rows are never dropped.
    exog : data frame or 2-d array
        The covariates, without a constant.
    family : {"gaussian", "binomial", "poisson"} or a statsmodels family
        The outcome model, with its canonical link.
    {data}

    Examples
    --------
    >>> import causalcal as cc
    >>> data = cc.datasets.make_paper_design(n=800, p=20)
    >>> result = cc.PopulationMean.from_formula("y ~ . - t", data).fit()
    >>> bool(abs(result.params["mean"]) < abs(data["y"].mean()))
    True
    """

    _arms = ("missing", "observed")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        family: Any = "gaussian",
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        cluster: Any = None,
        missing: str | None = None,
        subset: Any = None,
    ) -> None:
        self._family = family_of(family)
        roles = {"weights": weights, "cluster": cluster}
        super().__init__(
            endog, exog, roles, interactions, min_nonzero, missing, subset, partial=True
        )
        self._outcome = read_outcome(self._data.response, self._family.name)
        self._treated = 1.0 - np.isnan(self._outcome)
        if np.ptp(self._treated) == 0:
            found = (
                "no missing values, so its plain mean is the estimate"
                if self._treated[0]
                else "no observed values"
            )
            raise InputError(
                f"In the rows used, the outcome {self.endog_names!r} has {found}. "
                "It should be NaN where it was not observed, and only there."
            )

    @documented
    def fit(
        self,
        method: str = "rcal",
        *,
        penalty: Any = "cv",
        cov_type: str = "plugin",
        cv: Any = 5,
        grid: Any = None,
        patience: int | None = 3,
        seed: int = 0,
        solver: str = "lbfgsb",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PopulationMeanResults:
        """Fit the probability of being observed and the outcome, and combine them.

        Parameters
        ----------
        method, penalty, cov_type
            As in `TreatmentEffect.fit`.
        {search}
        """
        record, paths = self._analyse(
            (1,),
            ["mean"],
            method,
            penalty,
            cv,
            seed,
            cov_type,
            grid=grid,
            patience=patience,
            solver=solver,
            n_jobs=n_jobs,
            progress=progress,
        )
        return PopulationMeanResults(
            self._about([], self._treated, self._arms), record, paths
        )
