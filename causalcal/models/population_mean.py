"""The mean of a partly observed outcome: the observed rows carried to the others."""

from typing import Any

import numpy as np

from causalcal.analysis.options import (
    Options,
    adaptive_options,
    family_of,
    penalties_of,
    settings_of,
)
from causalcal.analysis.procedure import Procedure
from causalcal.errors import InputError
from causalcal.inference.analysis import Analysis, Groups
from causalcal.inference.estimands import Mean, Question
from causalcal.inference.pair import PairPlan
from causalcal.models.imputing import ImputingModel
from causalcal.models.sample import Sample, outcome_of
from causalcal.results.effects import PopulationMeanResults

MISSING, OBSERVED = 0, 1
_MEAN = Mean(OBSERVED, (MISSING, OBSERVED))
QUESTION = Question(
    pairs=[PairPlan(OBSERVED, MISSING, "observed")],
    effects={"mean": _MEAN},
    shown=["mean"],
    weightings={"mean": (_MEAN,)},
)


def _run(sample: Sample, options: Options) -> PopulationMeanResults:
    analysis = Analysis(sample.data, sample.arms, sample.responses, QUESTION)
    return PopulationMeanResults(Procedure(analysis, options, {}).run())


class PopulationMean(ImputingModel):
    """The mean of an outcome that is missing at random, given the covariates.

    Parameters
    ----------
    endog : array
        The outcome, NaN where it was not observed. Those rows are never dropped.
    exog : data frame or 2-d array
        The covariates, without a constant.
    family : {"gaussian", "binomial", "poisson"} or a statsmodels family
        The outcome model, with its canonical link.
    {exposure}
    {data}
    {imputations}
    {strata}

    Examples
    --------
    >>> import causalcal as cc
    >>> data = cc.datasets.make_paper_design(n=800, p=20)
    >>> result = cc.PopulationMean.from_formula("y ~ . - t", data).fit()
    >>> bool(abs(result.params["mean"]) < abs(data["y"].mean()))
    True
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        family: Any = "gaussian",
        exposure: Any = None,
        keep: Any = None,
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        freq_weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        missing: str | None = None,
        imputations: int = 20,
        subset: Any = None,
    ) -> None:
        loss = family_of(family, exposure)
        super().__init__(locals(), "adjust")
        response = outcome_of(self._data, loss)
        observed = ~np.isnan(response.values)
        groups = Groups(("missing", "observed"), observed.astype(np.intp))
        self._sample = Sample(self._data, groups, [response], {})
        if observed.all() or not observed.any():
            found = (
                "no missing values, so its plain mean is the estimate"
                if observed[0]
                else "no observed values"
            )
            raise InputError(
                f"In the rows used, the outcome {self.endog_names!r} has {found}. "
                "It should be NaN where it was not observed, and only there."
            )
        self._find_gaps(self._sample)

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
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PopulationMeanResults:
        """Fit the probability of being observed and the outcome, and combine them.

        Parameters
        ----------
        method, penalty, cov_type
            As in `TreatmentEffect.fit`.
        {search}

        Returns
        -------
        PopulationMeanResults
        """
        penalties = penalties_of(penalty, ("propensity", "outcome"))
        settings = settings_of(grid, patience, solver, n_jobs, progress)
        options = Options(method, penalties, cov_type, cv, seed, settings)
        return self._answered(_run, self._sample, options)

    def fit_adaptive(
        self,
        *,
        cv: Any = "loo",
        seed: int = 0,
        cov_type: str = "HC3",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PopulationMeanResults:
        """Grow the design and then fit, as `TreatmentEffect.fit_adaptive` does.

        Parameters
        ----------
        {adaptive}

        Returns
        -------
        PopulationMeanResults
        """
        options = adaptive_options(2, cv, seed, cov_type, n_jobs, progress)
        return self._answered(_run, self._sample, options)
