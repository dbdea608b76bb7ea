"""Who gains most from a binary treatment, by a ranking that is tested on other rows."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.analysis.folds import check_cv, given_folds
from causalcal.analysis.many_fits import fit_each
from causalcal.analysis.options import Options
from causalcal.analysis.out_of_fold import effects_on
from causalcal.analysis.procedure import Procedure
from causalcal.analysis.variation import RankingProcedure
from causalcal.design.dataset import Dataset
from causalcal.errors import (
    InputError,
    NoSolutionError,
    check_count,
    check_option,
    plural,
    show,
)
from causalcal.inference.ranking import Ranking
from causalcal.models.sample import Sample
from causalcal.models.two_arms import TwoArmModel, analysis_of, refuse_dask
from causalcal.results.targeting import TargetingResults
from causalcal.scale import caught_warnings
from causalcal.solvers.lasso.search import draw_folds

_FOLDS = 5
# What each arm needs.
_FEWEST = {"row": 50, "cluster": 10}


def _check_size(sample: Sample) -> None:
    sampling, seen = sample.data.sampling, ~np.isnan(sample.responses[0].values)
    for arm, rows in sample.arms.by_phrase.items():
        sizes = {
            "row": int(np.sum(rows & seen)),
            sampling.unit: sampling.count(rows & seen),
        }
        for unit, size in sizes.items():
            if size < _FEWEST[unit]:
                raise InputError(
                    f"The study is too small for five folds: {arm} has {plural(size, unit)}, "
                    f"and needs {_FEWEST[unit]}. Use treatment_effect for the average effect, "
                    "or conditional_effect with one covariate."
                )


def _learnt_from(options: Options, sample: Sample, rows: Ints) -> Floats:
    """Everyone's effect, by a fit of these rows. That of all the rows gives the warnings."""
    if isinstance(options.cv, np.ndarray):
        options = replace(options, cv=options.cv[rows])
    try:
        with caught_warnings():
            part = sample.take(rows, sample.data.part(rows))
            record = Procedure(analysis_of(part, "ATE"), options, part.roles).run()
    except (InputError, NoSolutionError) as error:
        raise type(error)(f"Without one of the five folds: {error}") from None
    return effects_on(sample.data, record)


def _by_fold(sample: Sample, folds: Ints, options: Options) -> Floats:
    if (labels := given_folds(sample.data, options.cv)) is not None:
        options = replace(options, cv=labels)
    parts = [(sample, np.flatnonzero(folds != fold)) for fold in range(_FOLDS)]
    return np.array(fit_each(_learnt_from, parts, options, "fold"))


class Targeting(TwoArmModel[TargetingResults]):
    """Rank people by their predicted effect, and estimate what that ranking is worth.

    Each of five folds is ranked by a fit of the other four. The `seed` of `fit` or
    `fit_adaptive` draws the folds, and `n_jobs` fits them side by side.

    Parameters
    ----------
    endog, exog, treatment, treated, family
        As in `TreatmentEffect`.
    cost : float
        That of treating one person, in the outcome's units. The rule treats those who are
        predicted to gain more. For a 0/1 outcome, 0.02 is two percentage points.
    better : {"higher", "lower"}
        Which outcomes are the good ones.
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
    >>> x, t = rng.normal(size=1000), rng.random(1000) < 0.5
    >>> result = cc.Targeting(t * x + rng.normal(size=1000), {"x": x}, t).fit_adaptive()
    >>> result.predict({"x": [-1, 1]})["treat"].tolist()
    [False, True]
    """

    _estimands = ("ATE",)

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        *,
        cost: float = 0,
        better: str = "higher",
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
        check_option("better", better, ("higher", "lower"))
        is_number = isinstance(cost, numbers.Real) and not isinstance(cost, bool)
        if not (is_number and math.isfinite(cost)):
            raise InputError(
                f"cost must be one number, in the outcome's units, not {show(cost)}. If costs "
                "differ between people, take them out of the treated's outcomes first."
            )
        if freq_weights is not None:
            raise InputError(
                "Targeting deals people to folds one by one, so it takes no freq_weights. "
                "Repeat the rows, as in data.loc[data.index.repeat(data['n'])]."
            )
        self._cost, self._sign = float(cost), 1 if better == "higher" else -1
        super().__init__(locals())

    def _read(self, data: Dataset) -> Sample:
        refuse_dask(data, "Targeting")
        sample = super()._read(data)
        _check_size(sample)
        if self._family.name == "binomial" and abs(self._cost) >= 1:
            raise InputError(
                f"cost is {self._cost:g}, but a probability cannot change by so much. Give it "
                "as a proportion: 0.02 for two percentage points."
            )
        return sample

    def _procedure(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> Procedure:
        _check_size(sample)
        check_cv(sample.data, options.cv)
        analysis, seed = (
            analysis_of(sample, estimand),
            check_count("seed", options.seed, 0),
        )
        folds = draw_folds(
            _FOLDS, analysis.groups.codes, analysis.sampling.cluster, seed
        )
        lots = np.random.default_rng([seed, 1]).random(len(folds))
        effects = _by_fold(sample, folds, options)
        ranking = Ranking(effects, folds, lots, self._sign, self._cost)
        return RankingProcedure.of(analysis, options, sample.roles, ranking)

    def _run(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> TargetingResults:
        return TargetingResults(self._record(sample, "ATE", options))
