"""The two models that are one penalized fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from causalcal._parallel import one_blas_thread
from causalcal._types import Bools
from causalcal.errors import InputError, Notes, check_option, show
from causalcal.inference.methods import inverse_odds
from causalcal.intake.roles import read_outcome, read_treatment, read_weights
from causalcal.lasso.fit import Fit, Penalty
from causalcal.lasso.losses import BINOMIAL, CALIBRATION
from causalcal.lasso.problem import Problem
from causalcal.models.arms import with_balance
from causalcal.models.base import Model, documented
from causalcal.models.fitting import ONE_STANDARD_ERROR, Label, fitting
from causalcal.models.folds import folds_of
from causalcal.models.options import family_of, penalties_of
from causalcal.models.unpenalized import check_determined
from causalcal.results.records import FitRecord
from causalcal.results.single import LassoResults, PathSolver, PropensityResults

_PROPENSITY_LOSSES = {"rcal": CALIBRATION, "rml": BINOMIAL}


class _OneFit(Model):
    def _solve(
        self,
        problem: Problem,
        penalty: Penalty,
        label: Label,
        stratum: Bools,
        groups: Mapping[str, Bools],
        others: Bools | None,
        cv: Any,
        seed: int,
        **search: Any,
    ) -> tuple[Fit, FitRecord, PathSolver]:
        names, notes = (
            self.design.names,
            Notes([ONE_STANDARD_ERROR] * (penalty == "cv1se")),
        )
        needed = isinstance(penalty, str) and bool(names)
        folds = folds_of(
            self._data,
            cv,
            seed,
            stratum=stratum,
            groups=groups,
            needed=needed,
            notes=notes,
        )
        with fitting(names, folds, 1, **search) as fitter:
            found = fitter.solve(problem, penalty, label)
            check_determined(
                problem,
                found,
                others,
                propensity=others is not None,
                names=names,
                label=label,
                notes=notes,
            )
            return (
                found,
                fitter.record(problem, found, label, notes),
                fitter.path_solver(problem, label),
            )


@documented
class PropensityScore(_OneFit):
    """A logistic propensity score with a lasso penalty.

    Parameters
    ----------
    endog : array
        The treatment, with two values.
    exog : data frame or 2-d array
        The covariates, without a constant.
    treated : optional
        The label of the treated. Not needed for 0/1, Boolean, yes/no or true/false.
    {data}

    Examples
    --------
    >>> import causalcal as cc
    >>> cohort = cc.datasets.make_cohort(1000)
    >>> fit = cc.PropensityScore.from_formula("treated ~ . - recovered", cohort).fit()
    >>> print(fit.weights().sum().round(6))
    1000.0
    """

    _arms = ("control", "treated")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        treated: Any = None,
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        cluster: Any = None,
        missing: str | None = None,
        subset: Any = None,
    ) -> None:
        roles = {"weights": weights, "cluster": cluster}
        super().__init__(endog, exog, roles, interactions, min_nonzero, missing, subset)
        self._treatment = read_treatment(self._data.response, treated)

    @documented
    def fit(
        self,
        method: str = "rcal",
        *,
        arm: int = 1,
        penalty: Any = "cv",
        cv: Any = 5,
        grid: Any = None,
        patience: int | None = 3,
        seed: int = 0,
        solver: str = "lbfgsb",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PropensityResults:
        """Fit the score.

        Parameters
        ----------
        method : {"rcal", "rml"}
            Calibration, which balances one arm with the whole sample, or likelihood.
        arm : {1, 0}
            The arm to weight: 1 for the treated, and 0 for the controls.
        penalty : float, "cv" or "cv1se"
            With "rcal", it is the largest distance of a weighted column from the whole
            sample's mean, in standard deviations.
        {search}
        """
        check_option("method", method, _PROPENSITY_LOSSES)
        if np.ndim(arm) or arm not in (0, 1):
            raise InputError(
                f"arm must be 1, for the treated, or 0, for the controls, not {show(arm)}."
            )
        arm, data, treated = int(arm), self._data, self._treatment.values
        member = treated if arm else 1 - treated
        problem = Problem(
            data.columns,
            _PROPENSITY_LOSSES[method],
            member,
            np.ones(self.nobs),
            data.weights,
        )
        shared = ("propensity",) * (method == "rml")
        found, record, path = self._solve(
            problem,
            penalties_of(penalty, shared, single=True)["propensity", arm],
            Label(f"Propensity, {self._arms[arm]}", sign=1 if arm else -1),
            treated == 1,
            {f"the {name} arm": treated == a for a, name in enumerate(self._arms)},
            member == 0,
            cv,
            seed,
            grid=grid,
            patience=patience,
            solver=solver,
            n_jobs=n_jobs,
            progress=progress,
        )
        with one_blas_thread:
            record = with_balance(record, arm, problem, inverse_odds(member, found.eta))
        return PropensityResults(
            self._about([], treated, self._arms, self._treatment), record, path
        )


@documented
class LassoGLM(_OneFit):
    """A generalized linear model with a lasso penalty.

    It minimizes ``mean(var_weights * loss) + penalty * sum(abs(b))``, where ``b`` are the
    coefficients of the standardized columns, and the intercept is free.

    Parameters
    ----------
    endog : array
        The outcome.
    exog : data frame or 2-d array
        The covariates, without a constant.
    family : {"gaussian", "binomial", "poisson"} or a statsmodels family
        The distribution, with its canonical link.
    var_weights : array or str, optional
        Multiplies each row's loss. It is not rescaled, and plays no part in the
        standardization, so it can reproduce an arm's outcome fit.
    {data}

    Examples
    --------
    >>> import causalcal as cc
    >>> fit = cc.LassoGLM([1.0, 3.0, 5.0, 7.0], [0, 1, 2, 3]).fit(penalty=0)
    >>> fit.params.round(6).to_dict()
    {'Intercept': 1.0, 'x1': 2.0}
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        family: Any = "gaussian",
        var_weights: Any = None,
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        cluster: Any = None,
        missing: str | None = None,
        subset: Any = None,
    ) -> None:
        loss = family_of(family)
        roles = {"var_weights": var_weights, "weights": weights, "cluster": cluster}
        super().__init__(endog, exog, roles, interactions, min_nonzero, missing, subset)
        data, omega = self._data, np.ones(self.nobs)
        if var_weights is not None:
            omega = read_weights(data.role("var_weights"), "var_weights")
        if not omega.any():
            raise InputError(
                "var_weights are 0 in every row, so no rows are left to fit."
            )
        response = read_outcome(data.response, loss.name)
        self._problem = Problem(data.columns, loss, response, omega, data.weights)

    @documented
    def fit(
        self,
        *,
        penalty: Any = "cv",
        cv: Any = 5,
        grid: Any = None,
        patience: int | None = 3,
        seed: int = 0,
        solver: str = "lbfgsb",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> LassoResults:
        """Fit the model.

        Parameters
        ----------
        penalty : float, "cv" or "cv1se"
            0 gives the ordinary GLM.
        {search}
        """
        problem, notes = self._problem, Notes()
        weighted = problem.omega > 0
        if (constant := problem.constant_response) is not None:
            notes.warn(
                f"The outcome {self.endog_names!r} is constant, at {constant:g}, "
                "so no column is selected."
            )
        # Zero weights mark an arm, and then the folds are those of a whole analysis.
        by_event = weighted.all() and problem.loss is BINOMIAL
        _, record, path = self._solve(
            problem,
            penalties_of(penalty, ("outcome",), single=True)["outcome", 0],
            Label("Outcome"),
            problem.response > 0.5 if by_event else weighted,
            {"the sample" if weighted.all() else "the weighted sample": weighted},
            None,
            cv,
            seed,
            grid=grid,
            patience=patience,
            solver=solver,
            n_jobs=n_jobs,
            progress=progress,
        )
        return LassoResults(self._about(notes), record, path)
