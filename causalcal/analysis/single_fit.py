"""The one fit of a model that has no others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from causalcal._types import Bools, Ints
from causalcal.analysis.cv_argument import folds_of
from causalcal.analysis.sizes import warn_of_high_powers
from causalcal.design.dataset import Dataset
from causalcal.errors import Notes
from causalcal.solvers.fitter import Settings, fitting
from causalcal.solvers.kept import Source, warn_of_absent_levels
from causalcal.solvers.messages import ONE_STANDARD_ERROR
from causalcal.solvers.task import Solved, Task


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
