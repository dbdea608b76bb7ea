"""What went wrong in a fit, or is worth a note, in the user's terms."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from causalcal._digits import amount
from causalcal._types import Bools
from causalcal.errors import NoSolutionError, OverlapWarning, listing, plural
from causalcal.notes import Code, Note, Notes
from causalcal.scale import check_memory
from causalcal.solvers.lasso.fit import Fit, UnbalancedError
from causalcal.solvers.lasso.identification import Identification, identify
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.lasso.problem import Kept, Problem
from causalcal.solvers.task import Task

_ABSURD = 1e30
ONE_STANDARD_ERROR = Note.of(
    "one_standard_error",
    "{rule} takes a larger penalty than the best. That adds bias, and lowers the coverage of "
    "intervals.",
    rule=Code("'cv1se'", "The one-standard-error rule"),
)
_MOST_OF_THE_ROWS = 0.8
_LOOK = "Check balance()."


def check_room(task: Task) -> None:
    rows, columns = task.problem.design.n_rows, task.problem.design.n_columns
    if columns > max(2 * rows, 1000):
        raise NoSolutionError(
            f"Without a penalty, {task.subject} has {columns:,} columns for {rows:,} "
            "rows, which do not determine it. Use penalty='cv'."
        )
    check_memory(
        5.0 * columns**2,
        f"An unpenalized fit of {columns:,} columns",
        "Use penalty='cv'.",
    )


@contextmanager
def explained(names: list[str], task: Task, tunable: bool) -> Iterator[None]:
    cure = "Use a larger penalty or 'cv', or keep" if tunable else "Keep"
    try:
        yield
    except UnbalancedError as error:
        raise NoSolutionError(
            f"At penalty {amount(error.penalty)}, {task.subject} has no solution: no weights "
            f"can balance {listing(names[j] for j in error.indices)} that closely. "
            f"{cure} to rows where the arms overlap.{task.advice}"
        ) from None


def check_bounded(task: Task, found: Fit, names: list[str], tunable: bool) -> None:
    """Refuse a fit whose means, as a Poisson fit's can, are too large to compute with."""
    problem = task.problem
    if task.role == "propensity":
        return
    largest = np.abs(problem.loss.mean(found.eta)).max()
    if largest > _ABSURD and largest > _ABSURD * np.abs(problem.response).max():
        cure = ", or use a larger penalty" if tunable else ""
        columns = found.indices[np.argsort(-np.abs(found.coefficients[1:]))]
        raise NoSolutionError(
            f"For rows outside its arm, {task.subject} predicts means of {largest:.1g} or "
            f"more, by extrapolating in {listing((names[j] for j in columns), 3)}. Look for "
            f"extreme values there, and use the logarithm of a long tail{cure}.{task.advice}"
        )


def note_kept(found: Fit, task: Task, names: list[str], notes: Notes) -> None:
    """Say which columns a calibration left out, and which kept ones it had to penalize."""
    kept = task.problem.kept
    if kept is None or not task.problem.loss.unbounded or task.penalty == 0:
        return
    add = partial(
        notes.add, severity="caution", category=OverlapWarning, fit=task.subject
    )
    factors = [term for term in kept.terms if term.coded]
    if lost := [t.name for t in factors if not np.isin(t.columns, found.free).any()]:
        add(
            "kept_levels_unbalanced",
            "No weights can balance the levels of the kept {columns!r}, so {fit} leaves them "
            "out, though the outcome fits keep them.",
            "Check balance(), and consider merging rare levels.",
            columns=lost,
        )
    # The levels that an arm lacks have a warning of their own.
    if len(barred := np.setdiff1d(found.barred, Kept(factors).columns)):
        asked = np.isin(barred, kept.columns)
        add(
            "no_variation_in_arm",
            "No weights can balance {columns!r}, for want of variation in the arm, so {fit} "
            "leaves {them} out.",
            _LOOK,
            severity="caution" if asked.any() else "remark",
            columns=[names[j] for j in barred[np.argsort(~asked, kind="stable")]],
            them="it" if len(asked) == 1 else "them",
        )
    penalized = np.setdiff1d(kept.columns, np.append(found.free, found.barred))
    if len(penalized):
        add(
            "kept_penalized",
            "No weights can balance the kept {columns!r} exactly. So {fit} has a penalty "
            "there, though the outcome fits have none.",
            _LOOK,
            columns=[names[j] for j in penalized],
        )


def note_search(
    found: Fit, task: Task, patience: int | None, tunable: bool, notes: Notes
) -> None:
    add = partial(notes.add, fit=task.subject)
    if not found.converged:
        add(
            "not_converged",
            f"At penalty {amount(found.penalty)}, {{fit}} did not converge, so what follows "
            "from it is not reliable.",
            "Use a larger penalty, or the other solver."
            if tunable
            else "Look for extreme values, and for columns that predict perfectly.",
            **_as_convergence_warning(),
        )
    if (curve := found.curve) is None:
        return
    search = "The search for the penalty of {fit}"
    last = not len(curve.penalty) or curve.choice("cv") == len(curve.penalty) - 1
    if found.rule.startswith("loo") and _interpolates(found, task.problem):
        add(
            "search_interpolates",
            f"{search} chose nearly as many columns as there are rows. The approximation to "
            "leave-one-out fails there, so do not trust the fit or its intervals.",
            "Use cv=5, or fit_adaptive().",
            severity="doubt",
        )
    elif curve.ending == "unbounded" and len(curve.penalty) <= 1:
        kept = " but the kept terms" if len(found.free) else ""
        add(
            "search_found_nothing",
            f"{search} found no solution below the largest penalty, and uses that. The "
            f"weights then adjust for nothing{kept}.",
            _LOOK,
        )
    elif curve.ending == "unbounded":
        ended = (
            f"{search} ended for lack of a solution below {amount(curve.penalty[-1], 3)}: no "
            "weights balance the columns more closely."
        )
        if last:
            add("search_cut_short", f"{ended} The loss was still falling.", _LOOK)
        else:
            past = f"{ended} The best penalty came before that."
            add("search_past_the_best", past, severity="detail")
    elif curve.ending == "unfinished":
        early = f"{search} ended early, where a fit did not converge."
        add("search_not_converged", early, **_as_convergence_warning())
    elif curve.ending == "leverage":
        add(
            "search_ended_by_leverage",
            f"{search} was ended early by a few rows of high leverage, and a smaller penalty "
            "predicts clearly better.",
            "Use patience=None.",
            severity="doubt",
        )
    elif curve.ending == "grid" and tunable and (last or patience):
        add(
            "end_of_grid",
            f"{search} ended at the end of its grid.",
            "A smaller penalty may be better: extend grid.",
            severity="advice",
        )


def _interpolates(found: Fit, problem: Problem) -> bool:
    if not problem.loss.quadratic:
        return False
    spare = float(np.sum(problem.omega > 0)) - len(found.free)
    return len(found.indices) - len(found.free) > _MOST_OF_THE_ROWS * spare


def _as_convergence_warning() -> dict[str, Any]:
    from statsmodels.tools.sm_exceptions import ConvergenceWarning

    return {"severity": "doubt", "category": ConvergenceWarning}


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
        notes.add(
            "perfect_prediction",
            "In {fit}, {rows:row} can be predicted perfectly from {columns!r} (separation). "
            "The fitted means have a limit, but those coefficients have none.",
            severity="doubt" if others is None else "remark",
            fit=task.subject,
            rows=found.separated.sum(),
            columns=[names[j] for j in found.columns_behind(found.separated)],
        )
    elif len(found.directions):
        notes.add(
            "collinear",
            "The columns of {fit} are collinear on the rows that it weights, so its "
            "coefficients are one choice among many.",
            severity="detail",
            fit=task.subject,
        )


def _check_kept(task: Task, fit: Fit) -> None:
    """Kept columns that leave no residual would give a standard error of nothing."""
    problem, rows = task.problem, task.problem.omega > 0
    misses = np.abs(problem.loss.slope(problem.response, fit.eta))[rows]
    if len(fit.free) + 1 >= rows.sum():
        cause = f"its {plural(rows.sum(), 'row')} are too few for as many columns"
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
        f"the arm says nothing about {plural(lost.sum(), 'row')} outside it, "
        f"through {how} in {columns(lost)}"
    )
