"""The ordinary propensity score, which says who could have had either treatment.

Nothing here sees the outcome.
"""

from dataclasses import replace

import numpy as np

from causalcal._parallel import caught_warnings
from causalcal._threads import one_blas_thread
from causalcal.analysis.options import Options
from causalcal.analysis.searches import run_searches
from causalcal.analysis.single_fit import solve_alone
from causalcal.fitting.kept import kept_of
from causalcal.fitting.task import Solved, Task
from causalcal.growth.extension import extend
from causalcal.inference.analysis import Analysis, Groups
from causalcal.inference.estimands import Question
from causalcal.inference.pair import PairPlan
from causalcal.lasso.losses import BINOMIAL
from causalcal.lasso.problem import Problem
from causalcal.reading.dataset import Dataset

_OF_TREATMENT = Question([PairPlan(1, 0, "treated")], {}, [], {})


def ordinary_score(data: Dataset, arms: Groups, options: Options) -> Solved:
    """The lasso logistic fit. Its penalty is searched for, unless the options' are 0."""
    if options.adaptive:
        found = run_searches(Analysis(data, arms, [], _OF_TREATMENT), options.settings)
        with one_blas_thread:
            design, _ = extend(data.design, found.terms, data.sampling.weights)
        data = replace(data, design=design)
    treated, everyone = arms.indicator(1), np.ones(len(arms.codes))
    penalized = any(own["propensity"] != 0 for own in options.penalties.values())
    task = Task(
        name="Ordinary propensity",
        role="propensity",
        problem=Problem(
            data.columns,
            BINOMIAL,
            treated,
            everyone,
            data.sampling.weights,
            kept_of(data),
        ),
        penalty="cv" if penalized else 0.0,
        mixtures=data.stored.powers.mixtures,
    )
    # A score of 0 or 1 does no harm here, and the other fits warn of the data.
    with caught_warnings():
        return solve_alone(
            task,
            data,
            arms.codes,
            arms.by_phrase,
            options.cv,
            options.seed,
            options.settings,
        )
