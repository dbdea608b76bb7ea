"""The effect of a binary treatment along some covariates."""

from typing import Any

import numpy as np

from causalcal.analysis.options import Options
from causalcal.analysis.procedure import Procedure
from causalcal.analysis.variation import ProjectingProcedure
from causalcal.checks.predicted_subgroups import warn_of_predicted_covariates
from causalcal.design.basis import Basis
from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, listing, plural
from causalcal.models.sample import Sample
from causalcal.models.two_arms import TwoArmModel, analysis_of, refuse_dask
from causalcal.results.conditional import ConditionalResults
from causalcal.results.effects import EFFECT_NAMES

_ROWS_FOR_A_COLUMN, _CLUSTERS_FOR_A_COLUMN = 10, 3


def _check_size(sample: Sample, count: int) -> None:
    sampling, seen = sample.data.sampling, ~np.isnan(sample.responses[0].values)
    limits = {}
    for arm, rows in sample.arms.by_phrase.items():
        size = int(np.sum(rows & seen))
        limits[f"{arm} has {plural(size, 'row')}"] = size // _ROWS_FOR_A_COLUMN
    if sampling.n_clusters:
        clusters = f"there are {plural(sampling.n_clusters, 'cluster')}"
        limits[clusters] = int(sampling.df) // _CLUSTERS_FOR_A_COLUMN
    for reason, most in limits.items():
        if count > most:
            raise InputError(
                f"on gives {plural(count, 'column')}, but {reason}, which can bear only "
                f"{most}. Name fewer covariates, merge levels, or lower a spline's df. To "
                "search all the covariates, use targeting."
            )


class ConditionalEffect(TwoArmModel[ConditionalResults]):
    """How the effect of a binary treatment varies along covariates that you name.

    Its `fit` and `fit_adaptive` take `estimand="ATE"`, which is the default, or `"ATO"`.

    Parameters
    ----------
    endog, exog, treatment, treated, family
        As in `TreatmentEffect`.
    on : str or list of str
        The right side of a formula, such as ``"age + sex"`` or ``"bs(income, df=4)"``. The
        effect is projected on its columns and an intercept. Its terms are kept in the fits.
    {exposure}
    {randomized}
    {data}
    {imputations}
    {strata}
    {lost}
    {by}

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> x, t = rng.normal(size=2000), rng.random(2000) < 0.5
    >>> y = t * (1 + 2 * x) + rng.normal(size=2000)
    >>> result = cc.ConditionalEffect(y, {"x": x}, t, on="x").fit_adaptive()
    >>> result.params.round().to_dict()
    {'Intercept': 1.0, 'x': 2.0}
    """

    _estimands = ("ATE", "ATO")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        on: Any,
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
        if on is None:
            raise InputError("on is None. Name the covariates, as in on='age + sex'.")
        super().__init__(locals())

    def _read(self, data: Dataset) -> Sample:
        refuse_dask(data, "ConditionalEffect")
        sample, spec = super()._read(data), data.specification
        basis = Basis.of(data)
        if taken := [name for name in basis.names if name in EFFECT_NAMES]:
            raise InputError(
                f"on names {listing(taken)}, as an effect is called. Rename it."
            )
        _check_size(sample, len(basis.names) - 1)
        columns = (
            c for term in spec.along for f in term for c in spec.factors[f].columns
        )
        warn_of_predicted_covariates(data, columns)
        return sample

    def _procedure(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> Procedure:
        basis = Basis.of(sample.data)
        _check_size(sample, len(basis.names) - 1)
        analysis = analysis_of(sample, estimand)
        return ProjectingProcedure.of(analysis, options, sample.roles, basis)

    def _run(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> ConditionalResults:
        return ConditionalResults(self._record(sample, estimand or "ATE", options))
