"""The ordinary propensity score, which says who could have had either treatment.

Nothing here sees the outcome.
"""

from collections.abc import Sequence
from dataclasses import replace

from causalcal.analysis.options import Options
from causalcal.analysis.searches import searching
from causalcal.analysis.single_fit import solve_alone
from causalcal.design.dataset import Dataset
from causalcal.design.pieces import Product
from causalcal.inference.analysis import Analysis, Groups
from causalcal.inference.estimands import Question
from causalcal.inference.pair import PairPlan
from causalcal.scale import one_blas_thread
from causalcal.scale.parallel import caught_warnings
from causalcal.solvers.growth.extension import extend
from causalcal.solvers.kept import kept_of
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.lasso.problem import Kept, Problem
from causalcal.solvers.task import Solved, Task

_OF_TREATMENT = Question([PairPlan(1, 0, "treated")], {}, [], {})


def ordinary_score(data: Dataset, arms: Groups, options: Options) -> Solved:
    """The lasso logistic fit. Its penalty is searched for, unless the options' are 0."""
    if options.adaptive:
        analysis = Analysis(data, arms, [], _OF_TREATMENT)
        with searching(analysis, options.settings) as searches:
            data = with_terms(data, searches.between_groups())
    penalized = any(own["propensity"] != 0 for own in options.penalties.values())
    return logistic_fit(data, arms, 1, (0, 1), kept_of(data), options, penalized)


def with_terms(data: Dataset, terms: Sequence[Product]) -> Dataset:
    with one_blas_thread:
        design, _ = extend(data.design, terms, data.sampling.weights)
    return replace(data, design=design)


def logistic_fit(
    data: Dataset,
    groups: Groups,
    group: int,
    among: Sequence[int],
    kept: Kept | None,
    options: Options,
    penalized: bool = True,
) -> Solved:
    """That of being in one group, for the rows that are `among` some."""
    task = Task(
        name="Ordinary propensity",
        role="propensity",
        problem=Problem(
            data.columns,
            BINOMIAL,
            groups.indicator(group),
            groups.indicator(*among),
            data.sampling.weights,
            kept,
        ),
        penalty="cv" if penalized else 0.0,
        mixtures=data.stored.powers.mixtures,
    )
    # A score of 0 or 1 does no harm here, and the other fits warn of the data.
    with caught_warnings():
        return solve_alone(
            task,
            data,
            groups.codes,
            {groups.phrase(k): groups.codes == k for k in among},
            options.cv,
            options.seed,
            options.settings,
        )
