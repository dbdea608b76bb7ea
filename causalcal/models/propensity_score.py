"""A propensity score by itself."""

from typing import Any

import numpy as np

from causalcal.analysis.options import penalties_of, settings_of
from causalcal.analysis.recording import data_record, score_record
from causalcal.analysis.single_fit import solve_alone
from causalcal.errors import InputError, check_option, show
from causalcal.inference.balance import ColumnMeans
from causalcal.models.model import Model
from causalcal.models.two_arms import arms_of
from causalcal.results.single import PropensityResults
from causalcal.scale import one_blas_thread
from causalcal.solvers.kept import kept_of
from causalcal.solvers.lasso.losses import BINOMIAL, CALIBRATION
from causalcal.solvers.lasso.problem import Problem
from causalcal.solvers.task import Task
from causalcal.storage.records import Record

_LOSSES = {"rcal": CALIBRATION, "rml": BINOMIAL}


class PropensityScore(Model):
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

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        treated: Any = None,
        keep: Any = None,
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        freq_weights: Any = None,
        cluster: Any = None,
        missing: str | None = None,
        subset: Any = None,
    ) -> None:
        super().__init__(locals())
        self._treatment = self._data.treatment(self._data.response, treated)
        self._groups = arms_of(self._treatment.values)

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
        n_jobs: int | None = None,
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

        Returns
        -------
        PropensityResults
        """
        check_option("method", method, _LOSSES)
        if np.ndim(arm) or arm not in (0, 1):
            raise InputError(
                f"arm must be 1, for the treated, or 0, for the controls, not {show(arm)}."
            )
        arm, data, groups = int(arm), self._data, self._groups
        member, loss = (groups.codes == arm).astype(float), _LOSSES[method]
        shared = ("propensity",) if loss is BINOMIAL else ()
        task = Task(
            name=f"Propensity, {groups.names[arm]}",
            role="propensity",
            problem=Problem(
                data.columns,
                loss,
                member,
                np.ones_like(member),
                data.sampling.weights,
                kept_of(data),
            ),
            penalty=penalties_of(penalty, shared, single=True)[arm]["propensity"],
            target=member == 0,
            reversed=arm == 0,
            mixtures=data.stored.powers.mixtures,
        )
        settings = settings_of(grid, patience, solver, n_jobs, progress)
        solved = solve_alone(
            task, data, groups.codes, groups.by_phrase, cv, seed, settings
        )
        with one_blas_thread:
            means = ColumnMeans(data.design, data.sampling.weights)
            record = score_record(solved, solver, arm, 1 - arm, means)
        described = data_record(data, groups, **self._treatment.recorded)
        return PropensityResults(Record(described, fit=record))
