"""The effect of a binary treatment: each arm carried to the other."""

from dataclasses import replace
from typing import Any

import numpy as np

from causalcal.design.matrix import Design
from causalcal.errors import InputError, check_option
from causalcal.inference.answer import Response
from causalcal.inference.estimands import Mean, Question
from causalcal.inference.methods import METHODS
from causalcal.inference.pair import PairPlan
from causalcal.intake.roles import read_outcome, read_treatment
from causalcal.models.adaptive import adaptive_options, analyse_adaptively
from causalcal.models.analysis import Groups, Inquiry, analyse
from causalcal.models.model import Model, documented
from causalcal.models.options import Options, family_of, penalties_of, settings_of
from causalcal.results.effects import TreatmentEffectResults
from causalcal.storage.records import EffectRecord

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
    in_sample={"SATT": NU1 - NU0},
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
    in_sample=_ON_THE_TREATED.in_sample,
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
        keep: Any = None,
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
        super().__init__(
            endog, exog, roles, interactions, min_nonzero, missing, subset, keep
        )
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
        AdjustmentWarning
            If closer adjustment for some covariate would move an effect.
        """
        check_option("method", method, METHODS)
        penalties = penalties_of(
            penalty, ("propensity",) * METHODS[method][0].symmetric
        )
        settings = settings_of(grid, patience, solver, n_jobs, progress)
        options = Options(method, penalties, cov_type, cv, seed, settings)
        return self._result(self.design, analyse(self._inquiry(estimand), options))

    @documented
    def fit_adaptive(
        self,
        *,
        estimand: str | None = None,
        cv: Any = "loo",
        seed: int = 0,
        cov_type: str = "HC3",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> TreatmentEffectResults:
        """Find the bends and interactions that matter, add them to the design, and fit.

        This is the way to fit that we recommend. Its intervals take the added terms as
        given, and rest on simulation. The model is left as it was.

        Parameters
        ----------
        estimand : {"ATE", "ATT"}, optional
            As in `fit`.
        {adaptive}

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
        options = adaptive_options(2, cv, seed, cov_type, n_jobs, progress)
        return self._result(*analyse_adaptively(self._inquiry(estimand), options))

    def _inquiry(self, estimand: str | None) -> Inquiry:
        check_option("estimand", estimand, QUESTIONS)
        return Inquiry(self._data, self._groups, [self._outcome], QUESTIONS[estimand])

    def _result(self, design: Design, record: EffectRecord) -> TreatmentEffectResults:
        about = self._about([], self._groups, self._treatment, design)
        return TreatmentEffectResults(about, record)
