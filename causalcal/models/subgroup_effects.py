"""The effect of a binary treatment within subgroups, each fitted by itself."""

from typing import Any

from causalcal.models.two_arms import TwoArmModel
from causalcal.results.subgroups import SubgroupResults


class SubgroupEffects(TwoArmModel[SubgroupResults]):
    """The effect of a binary treatment within each of some subgroups.

    It is `TreatmentEffect` with `by`, which every model of an effect takes.

    Parameters
    ----------
    endog, exog, treatment, treated, family
        As in `TreatmentEffect`.
    by : array, str or list of those
        Each row's subgroup, of which there may be 100. A string names a column. With
        several columns, each combination that occurs is a subgroup.
    {exposure}
    {randomized}
    {data}
    {imputations}
    {strata}
    {lost}

    Examples
    --------
    >>> import causalcal as cc
    >>> model = cc.SubgroupEffects.from_formula(
    ...     "recovered ~ .", cc.datasets.make_cohort(1000), "treated", by="sex"
    ... )
    >>> list(model.fit().params.index)
    ['ATE[female]', 'ATE[male]']
    """

    _roles = ("treatment", "by")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        by: Any,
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
    ) -> None:
        super().__init__(locals())
