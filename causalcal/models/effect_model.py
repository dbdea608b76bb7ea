"""The two ways to fit, which every model of an effect has."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, cast

from causalcal.analysis.options import (
    Options,
    adaptive_options,
    penalties_of,
    settings_of,
    trim_of,
)
from causalcal.checks.survey_roles import warn_of_blocks, warn_of_weights
from causalcal.design.dataset import Dataset
from causalcal.design.reading import LostOutcome
from causalcal.errors import InputError, check_option
from causalcal.inference.methods import METHODS
from causalcal.models.imputing import ImputingModel, Result
from causalcal.models.sample import Sample
from causalcal.models.subgroups import fit_subgroups, read_subgroups
from causalcal.models.trials import as_trial, check_trial, is_trial, names_a_column


class EffectModel(ImputingModel, ABC, Generic[Result]):
    """A model whose question compares arms."""

    _methods: ClassVar[Collection[str]] = ("rcal", "two-step")
    _estimands: ClassVar[Collection[str]] = ()
    _roles: tuple[str, ...] = ("treatment",)
    _trims: ClassVar[bool] = False

    def __init__(
        self, arguments: Mapping[str, Any], lost_outcome: LostOutcome = None
    ) -> None:
        self._randomized = randomized = arguments.get("randomized")
        if names_a_column(randomized):
            self._roles = (*self._roles, "randomized")
        super().__init__(arguments, lost_outcome)
        self._sample = self._read(self._data)
        if is_trial(randomized):
            self._sample = as_trial(self._sample, randomized)
        warn_of_weights(self._data, self._sample.arms)
        warn_of_blocks(self._data, self._sample.arms)
        self._subgroups = read_subgroups(self._sample, self._by) if self._by else None
        self._find_gaps(self._sample, self._subgroups)

    @abstractmethod
    def _read(self, data: Dataset) -> Sample:
        """The arms and the responses, with any warnings that those earn."""

    @abstractmethod
    def _run(self, sample: Sample, estimand: str | None, options: Options) -> Result:
        """Answer the question for all the rows, or for some."""

    def _fit(self, estimand: str | None, options: Options, trim: Any) -> Result:
        if trim is not None and not self._trims:
            raise InputError(
                f"{type(self).__name__} has no trim, which is for a treatment with two values "
                "and no instrument. Choose the rows with subset=."
            )
        options = replace(options, trim=trim_of(trim))
        check_option("estimand", estimand, (None, *self._estimands))
        if self._sample.arms.chances is not None:
            check_trial(self._sample, options.method, estimand, trim)

        def run(sample: Sample, options: Options) -> Result:
            return self._run(sample, estimand, options)

        def run_whole(sample: Sample, options: Options) -> Result:
            if (subgroups := self._subgroups) is None:
                return run(sample, options)
            return cast(
                Result, fit_subgroups(sample, subgroups, self._by, run, options)
            )

        return self._answered(run_whole, self._sample, options)

    @property
    def _arms(self) -> int:
        return len(self._sample.arms.names)

    def fit(
        self,
        method: str = "rcal",
        *,
        estimand: str | None = None,
        trim: float | str | None = None,
        penalty: Any = "cv",
        cov_type: str = "plugin",
        cv: Any = 5,
        grid: Any = None,
        patience: int | None = 3,
        seed: int = 0,
        solver: str = "lbfgsb",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Fit each arm's propensity score and outcome model, and combine them.

        Parameters
        ----------
        method : {"rcal", "rml", "rwcal", "two-step"}
            Which model the intervals rely on. With "rcal", either one for a Gaussian
            outcome, and otherwise the propensity model. With "rml", both. With "rwcal",
            the outcome model. With "two-step", either one. Only `TreatmentEffect` and
            `SubgroupEffects` have "rml" and "rwcal".
        estimand : {"ATE", "ATT", "ATO"}, optional
            By default mu0, mu1, ATE and ATT. "ATE" gives the first three. "ATT" gives
            nu0, nu1 and ATT, and does not fit arm 1. The other models give ATEs by
            default, and ATTs with "ATT". An instrument has only the LATE. "ATO" is the
            effect on those who could have had either treatment, for two arms.
        trim : float or "optimal", optional
            Leave out the rows whose ordinary propensity score is below this or above 1 less
            this, and fit the rest. For the ATT only the high scores go. "optimal" chooses the
            cut that gives the least variance. It is for two arms.
        penalty : "cv", "cv1se", 0 or dict
            A dict such as ``{"propensity": 0.05, "outcome": "cv"}`` sets each fit's. A
            key left out is "cv". A value may be a list, with one for each arm.
        cov_type : {"plugin", "HC3"}
            "HC3" allows for the fits adapting to each row, and covers better.
        {search}

        Returns
        -------
        TreatmentEffectResults, SubgroupResults, MultiArmResults or InstrumentedResults
            That of the model's question. With imputations, a `PooledResults` of those.

        Raises
        ------
        NoSolutionError
            If a fit has no solution at a fixed penalty.

        Warns
        -----
        OverlapWarning
            If an arm cannot stand in for the group that an effect is about.
        AdjustmentWarning
            If closer adjustment for some covariate would move an effect.
        """
        check_option("method", method, self._methods)
        to_overlap = isinstance(estimand, str) and estimand == "ATO"
        if to_overlap and method != "rcal":
            raise InputError(
                f"The ATO has one way to be fitted. Leave out method={method!r}."
            )
        shared = ("propensity",) if to_overlap or METHODS[method][0].symmetric else ()
        penalties = penalties_of(penalty, shared, arms=self._arms)
        settings = settings_of(grid, patience, solver, n_jobs, progress)
        options = Options(method, penalties, cov_type, cv, seed, settings)
        return self._fit(estimand, options, trim)

    def fit_adaptive(
        self,
        *,
        estimand: str | None = None,
        trim: float | str | None = None,
        cv: Any = "loo",
        seed: int = 0,
        cov_type: str = "HC3",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Find the bends and interactions that matter, add them to the design, and fit.

        This is the way to fit that we recommend. Its intervals take the added terms as
        given, and rest on simulation. The model is left as it was.

        Parameters
        ----------
        estimand : str, optional
            As in `fit`.
        trim : float or "optimal", optional
            As in `fit`, by a score that has its own bends and interactions.
        {adaptive}

        Returns
        -------
        Results
            Of the class that `fit` gives. Its `design.added` lists the terms that were grown.

        Examples
        --------
        >>> import numpy as np, causalcal as cc
        >>> rng = np.random.default_rng(0)
        >>> age = rng.integers(40, 80, 2000)
        >>> t = rng.random(2000) < np.where(age > 64, 0.7, 0.3)
        >>> y = t + 2 * (age > 64) + rng.normal(size=2000)
        >>> result = cc.TreatmentEffect(y, {"age": age}, t).fit_adaptive()
        >>> "I(1 * (age > 64))" in result.design.added
        True
        """
        options = adaptive_options(self._arms, cv, seed, cov_type, n_jobs, progress)
        return self._fit(estimand, options, trim)
