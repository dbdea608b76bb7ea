"""A penalized regression by itself."""

from typing import Any

import numpy as np

from causalcal._digits import amount
from causalcal.analysis.options import family_of, penalties_of, settings_of
from causalcal.analysis.recording import data_record, fit_record
from causalcal.analysis.single_fit import solve_alone
from causalcal.data.roles import read_weights
from causalcal.errors import InputError
from causalcal.models.model import Model
from causalcal.notes import Notes
from causalcal.results.single import LassoResults
from causalcal.scale import on_whole
from causalcal.solvers.kept import kept_of
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.lasso.problem import Problem
from causalcal.solvers.task import Task
from causalcal.storage.records import Record


class LassoGLM(Model):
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
    {exposure}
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
        exposure: Any = None,
        keep: Any = None,
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        freq_weights: Any = None,
        cluster: Any = None,
        missing: str | None = None,
        subset: Any = None,
    ) -> None:
        loss = family_of(family, exposure)
        self._roles = () if var_weights is None else ("var_weights",)
        super().__init__(locals())
        data, omega = self._data, np.ones_like(self._data.sampling.weights)
        if var_weights is not None:
            omega = data.by_row(
                on_whole(read_weights, data.role("var_weights"), "var_weights")
            )
        if not omega.any():
            raise InputError(
                "var_weights are 0 in every row, so no rows are left to fit."
            )
        response = data.per_exposure(data.outcome(loss.name))
        self._problem = Problem(
            data.columns, loss, response, omega, data.sampling.weights, kept_of(data)
        )

    def fit(
        self,
        *,
        penalty: Any = "cv",
        cv: Any = 5,
        grid: Any = None,
        patience: int | None = 3,
        seed: int = 0,
        solver: str = "lbfgsb",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> LassoResults:
        """Fit the model.

        Parameters
        ----------
        penalty : float, "cv" or "cv1se"
            0 gives the ordinary GLM.
        {search}

        Returns
        -------
        LassoResults
        """
        problem, notes = self._problem, Notes()
        weighted = problem.omega > 0
        if (constant := problem.constant_response) is not None:
            notes.warn(
                "constant_outcome",
                "The outcome {column!r} is constant, at {value}, so no column is selected.",
                column=self.endog_names,
                value=amount(constant, 6),
            )
        # Zero weights mark an arm, and then the folds are those of a whole analysis.
        by_event = weighted.all() and problem.loss is BINOMIAL
        stratum = problem.response > 0.5 if by_event else weighted
        needed = {"the sample" if weighted.all() else "the weighted sample": weighted}
        chosen = penalties_of(penalty, ("outcome",), single=True)[0]["outcome"]
        task = Task(
            "Outcome",
            "outcome",
            problem,
            chosen,
            mixtures=self._data.stored.powers.mixtures,
        )
        settings = settings_of(grid, patience, solver, n_jobs, progress)
        solved = solve_alone(task, self._data, stratum, needed, cv, seed, settings)
        record = Record(
            data_record(self._data), list(notes), fit_record(solved, solver)
        )
        return LassoResults(record)
