"""The effect of a binary treatment: each arm carried to the other."""

from typing import Any

from causalcal.analysis.options import Options, family_of
from causalcal.inference.methods import METHODS
from causalcal.models import two_arms
from causalcal.models.effect_model import EffectModel
from causalcal.results.effects import TreatmentEffectResults

MORE_ARMS = "To compare more than two arms, use MultiArmEffect. "


class TreatmentEffect(EffectModel[TreatmentEffectResults]):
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
    {data}
    {strata}
    {lost}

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

    _methods = METHODS
    _trims = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        *,
        treated: Any = None,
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
        subset: Any = None,
        missing_outcome: str = "drop",
    ) -> None:
        loss = family_of(family, exposure)
        roles = {
            "treatment": treatment,
            "exposure": exposure,
            "weights": weights,
            "freq_weights": freq_weights,
            "cluster": cluster,
            "strata": strata,
        }
        lost = two_arms.lost_outcome(missing_outcome)
        super().__init__(
            endog, exog, roles, interactions, min_nonzero, missing, subset, keep, lost
        )
        self._treatment = self._data.treatment(
            self._data.role("treatment"), treated, cure=MORE_ARMS
        )
        self._outcome = self._read_outcome(loss)

    def _fit(self, estimand: str | None, options: Options) -> TreatmentEffectResults:
        record = two_arms.run(
            self._data, self._treatment, self._outcome, estimand, options
        )
        return TreatmentEffectResults(record)
