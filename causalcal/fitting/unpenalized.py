"""Refuse a fit without a penalty when the data do not determine what is asked of it."""

from collections.abc import Callable

import numpy as np

from causalcal._types import Bools
from causalcal.errors import NoSolutionError, Notes, counted, listing
from causalcal.fitting.task import Task
from causalcal.lasso.fit import Fit
from causalcal.lasso.identification import Identification, identify
from causalcal.lasso.losses import BINOMIAL


def check_determined(task: Task, fit: Fit, names: list[str], notes: Notes) -> None:
    problem, propensity = task.problem, task.role == "propensity"
    others = task.target if task.needed is None else task.needed
    if len(fit.free) and not problem.loss.unbounded:
        _check_kept(task, fit)
    if fit.rule != "fixed" or fit.penalty or problem.constant_response is not None:
        return
    found = identify(problem, fit)

    def columns(rows: Bools) -> str:
        return listing(names[j] for j in found.columns_behind(rows))

    likelihood = not problem.loss.unbounded
    if likelihood and (cause := _cause(found, fit, others, propensity, columns)):
        raise NoSolutionError(
            f"Without a penalty, {task.subject} is not determined: {cause}. "
            f"Use penalty='cv', or fewer columns.{task.advice}"
        )
    if likelihood and found.separated.any():
        message = (
            f"In {task.subject}, {counted(found.separated.sum(), 'row')} can be "
            f"predicted perfectly from {columns(found.separated)} (separation). The "
            "fitted means have a limit, but those coefficients have none."
        )
        (notes.warn if others is None else notes.add)(message)
    elif len(found.directions):
        notes.add(
            f"The columns of {task.subject} are collinear on the rows that it weights, "
            "so its coefficients are one choice among many."
        )


def _check_kept(task: Task, fit: Fit) -> None:
    """Kept columns that leave no residual would give a standard error of nothing."""
    problem, rows = task.problem, task.problem.omega > 0
    misses = np.abs(problem.loss.slope(problem.response, fit.eta))[rows]
    if len(fit.free) + 1 >= rows.sum():
        cause = f"its {counted(rows.sum(), 'row')} are too few for as many columns"
    elif problem.loss is BINOMIAL and misses.max() < 1e-6:
        cause = "they predict its response perfectly (complete separation)"
    else:
        return
    raise NoSolutionError(
        f"With the columns in keep, {task.subject} is not determined: {cause}. "
        f"Keep fewer.{task.advice}"
    )


def _cause(
    found: Identification,
    fit: Fit,
    others: Bools | None,
    propensity: bool,
    columns: Callable[[Bools], str],
) -> str | None:
    """Why the fit will not do, if it will not."""
    rows = int(found.fitted.sum())
    if rows <= found.rank:
        return f"it has too few rows, {rows:,}, and as many independent columns"
    if (found.separated == found.fitted).all():
        return "the columns predict its response perfectly (complete separation)"
    if others is None:
        return None
    lost = (
        found.separated & others if propensity else found.undetermined(others, fit.eta)
    )
    if not lost.any():
        return None
    how = "separation" if found.separated.any() else "a lack of variation"
    return (
        f"the arm says nothing about {counted(lost.sum(), 'row')} outside it, "
        f"through {how} in {columns(lost)}"
    )
