"""The effect of a binary treatment: each arm carried to the other."""

from dataclasses import replace
from typing import Any

import numpy as np

from causalcal.errors import InputError, check_option
from causalcal.inference.answer import Response
from causalcal.inference.estimands import Mean, Question
from causalcal.inference.methods import METHODS
from causalcal.inference.pair import PairPlan
from causalcal.intake.roles import read_outcome, read_treatment
from causalcal.models.analysis import Groups, analyse
from causalcal.models.model import Model, documented
from causalcal.models.options import family_of, penalties_of, settings_of
from causalcal.results.effects import TreatmentEffectResults

CONTROL, TREATED = EVERYONE = 0, 1
MU0, MU1 = Mean(CONTROL, EVERYONE), Mean(TREATED, EVERYONE)
NU0, NU1 = Mean(CONTROL, (TREATED,)), Mean(TREATED, (TREATED,))
# The same among the controls.
XI0, XI1 = Mean(CONTROL, (CONTROL,)), Mean(TREATED, (CONTROL,))

_ATT_ADVICE = (
    ' If the effect on the treated will do, estimand="ATT" does not need this arm.'
)
_ON_THE_TREATED = Question(
    pairs=[PairPlan(CONTROL, TREATED, "control")],
    effects={"mu0": MU0, "nu0": NU0, "nu1": NU1, "ATT": NU1 - NU0},
    shown=["nu0", "nu1", "ATT"],
    weightings={"ATT": (NU0, NU1)},
)
_ON_EVERYONE = Question(
    pairs=[
        *_ON_THE_TREATED.pairs,
        PairPlan(TREATED, CONTROL, "treated", advice=_ATT_ADVICE),
    ],
    effects={
        "mu1": MU1,
        "ATE": MU1 - MU0,
        "ATC": XI1 - XI0,
        **_ON_THE_TREATED.effects,
    },
    shown=["mu0", "mu1", "ATE", "ATT"],
    weightings={"ATE": (MU0, MU1), "ATT": (NU0, NU1), "ATC": (XI0, XI1)},
)
QUESTIONS = {
    None: _ON_EVERYONE,
    "ATE": replace(_ON_EVERYONE, shown=["mu0", "mu1", "ATE"]),
    "ATT": _ON_THE_TREATED,
}


@documented
class TreatmentEffect(Model):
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
        loss = family_of(family)
        if treatment is None:
            raise InputError(
                "treatment is None. Give its values, or its column's name."
            )
        roles = {"treatment": treatment, "weights": weights, "cluster": cluster}
        super().__init__(endog, exog, roles, interactions, min_nonzero, missing, subset)
        self._treatment = read_treatment(self._data.role("treatment"), treated)
        self._groups = Groups(
            ("control", "treated"), self._treatment.values.astype(np.intp)
        )
        outcome = read_outcome(self._data.response, loss.name)
        self._outcome = Response(self.endog_names, loss, outcome)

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
        check_option("estimand", estimand, QUESTIONS)
        check_option("method", method, METHODS)
        record = analyse(
            self._data,
            self._groups,
            [self._outcome],
            QUESTIONS[estimand],
            method=method,
            penalties=penalties_of(
                penalty, ("propensity",) * METHODS[method][0].symmetric
            ),
            cov_type=cov_type,
            cv=cv,
            seed=seed,
            settings=settings_of(grid, patience, solver, n_jobs, progress),
        )
        return TreatmentEffectResults(
            self._about([], self._groups, self._treatment), record
        )
