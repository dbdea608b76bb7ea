"""The effect of a binary treatment: each arm carried to the other."""

from typing import Any

from causalcal.models.two_arms import TwoArmModel
from causalcal.results.effects import TreatmentEffectResults


class TreatmentEffect(TwoArmModel[TreatmentEffectResults]):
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
    {exposure}
    {randomized}
    {data}
    {imputations}
    {strata}
    {lost}
    {by}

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
        exposure: Any = None,
        randomized: Any = None,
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
        missing_outcome: str = "drop",
        by: Any = None,
    ) -> None:
        super().__init__(locals())
