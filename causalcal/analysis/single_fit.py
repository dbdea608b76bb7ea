"""A fit that stands alone: that of a model with no others, or the ordinary propensity score.

That score says who could have had either treatment, and never sees the outcome.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from causalcal._types import Bools, Ints
from causalcal.analysis.folds import folds_of
from causalcal.analysis.options import Options
from causalcal.analysis.searches import searching
from causalcal.checks.sizes import warn_of_high_powers
from causalcal.design.dataset import Dataset
from causalcal.design.pieces import Product
from causalcal.inference.analysis import Analysis, Groups
from causalcal.inference.estimands import Question
from causalcal.inference.pair import PairPlan
from causalcal.notes import Notes
from causalcal.scale import caught_warnings, one_blas_thread
from causalcal.solvers.fitter import Settings, fitting
from causalcal.solvers.growth.extension import extend
from causalcal.solvers.kept import Source, kept_of, warn_of_absent_levels
from causalcal.solvers.lasso.fit import Penalty
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.lasso.problem import Kept, Problem
from causalcal.solvers.messages import ONE_STANDARD_ERROR
from causalcal.solvers.task import Solved, Task

_OF_TREATMENT = Question([PairPlan(1, 0, "treated")], {}, [], {})


def solve_alone(
    task: Task,
    data: Dataset,
    stratum: Ints | Bools,
    in_every_fit: Mapping[str, Bools],
    cv: Any,
    seed: int,
    settings: Settings,
) -> Solved:
    """Folds share out each `stratum`, and each must leave rows of all `in_every_fit`."""
    names, problem = data.design.names, task.problem
    notes = Notes([ONE_STANDARD_ERROR] if task.penalty == "cv1se" else [])
    searched = bool(names) and isinstance(task.penalty, str)
    folds = folds_of(data, cv, seed, stratum, in_every_fit, searched, notes)
    warn_of_high_powers(data, notes)
    with fitting(names, folds, 1, settings, data.sampling.cluster) as fitter:
        solved = fitter.solve(task, tuple(notes))
    if (undetermined := solved.fit.undetermined) is None:
        return solved
    notes = Notes(solved.notes)
    fitted = (problem.omega > 0) & problem.loss.curved(problem.response)
    phrase = "the weighted sample" if task.target is None else "the weighted arm"
    warn_of_absent_levels(data, [Source(phrase, fitted, ~fitted, undetermined)], notes)
    return replace(solved, notes=tuple(notes))


def ordinary_score(data: Dataset, arms: Groups, options: Options) -> Solved:
    """The lasso logistic fit. Its penalty is searched for, unless the options' are 0."""
    if options.adaptive:
        analysis = Analysis(data, arms, [], _OF_TREATMENT)
        with searching(analysis, options) as searches:
            data = with_terms(data, searches.between_groups())
    penalized = any(
        penalties["propensity"] != 0 for penalties in options.penalties.values()
    )
    penalty: Penalty = "cv" if penalized else 0.0
    return logistic_fit(data, arms, 1, (0, 1), kept_of(data), options, penalty)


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
    penalty: Penalty,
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
        penalty=penalty,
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
