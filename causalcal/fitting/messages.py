"""What went wrong in a fit, or is worth a note, in the user's terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from causalcal._digits import amount
from causalcal._types import Ints
from causalcal.errors import NoSolutionError, Notes, OverlapWarning, listing
from causalcal.fitting.task import Task
from causalcal.lasso.fit import Fit, UnbalancedError
from causalcal.lasso.problem import Kept
from causalcal.scale import check_memory

_ABSURD = 1e30
ONE_STANDARD_ERROR = (
    "'cv1se' takes a larger penalty than the best. That adds bias, and lowers the "
    "coverage of intervals."
)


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

    def listed(columns: Ints) -> str:
        return listing(names[j] for j in columns)

    factors = [term for term in kept.terms if term.coded]
    if lost := [t.name for t in factors if not np.isin(t.columns, found.free).any()]:
        notes.warn(
            f"No weights can balance the levels of the kept {listing(lost)}, so "
            f"{task.subject} leaves them out, though the outcome fits keep them. Check "
            "balance(), and consider merging rare levels.",
            OverlapWarning,
        )
    # The levels that an arm lacks have a warning of their own.
    if len(barred := np.setdiff1d(found.barred, Kept(factors).columns)):
        asked = np.isin(barred, kept.columns)
        barred = barred[np.argsort(~asked, kind="stable")]
        (partial(notes.warn, category=OverlapWarning) if asked.any() else notes.add)(
            f"No weights can balance {listed(barred)}, for want of variation in the arm, "
            f"so {task.subject} leaves {'it' if len(asked) == 1 else 'them'} out. Check "
            "balance()."
        )
    penalized = np.setdiff1d(kept.columns, np.append(found.free, found.barred))
    if len(penalized):
        notes.warn(
            f"No weights can balance the kept {listed(penalized)} exactly. So "
            f"{task.subject} has a penalty there, though the outcome fits have none. "
            "Check balance().",
            OverlapWarning,
        )


def note_search(
    found: Fit, task: Task, patience: int | None, tunable: bool, notes: Notes
) -> None:
    if not found.converged:
        cure = "Use a larger penalty, or the other solver."
        if not tunable:
            cure = "Look for extreme values, and for columns that predict perfectly."
        _warn_unconverged(
            f"At penalty {amount(found.penalty)}, {task.subject} did not converge, so what "
            f"follows from it is not reliable. {cure}",
            notes,
        )
    if (curve := found.curve) is None:
        return
    search = f"The search for the penalty of {task.subject}"
    last = not len(curve.penalty) or curve.choice("cv") == len(curve.penalty) - 1
    if curve.ending == "unbounded" and len(curve.penalty) <= 1:
        kept = " but the kept terms" if len(found.free) else ""
        notes.add(
            f"{search} found no solution below the largest penalty, and uses that. The "
            f"weights then adjust for nothing{kept}. Check balance()."
        )
    elif curve.ending == "unbounded":
        notes.add(
            f"{search} ended for lack of a solution below {amount(curve.penalty[-1], 3)}: no "
            "weights balance the columns more closely. "
            + (
                "The loss was still falling. Check balance()."
                if last
                else "The best penalty came before that."
            )
        )
    elif curve.ending == "unfinished":
        _warn_unconverged(f"{search} ended early, where a fit did not converge.", notes)
    elif curve.ending == "leverage":
        notes.warn(
            f"{search} was ended early by a few rows of high leverage, and a smaller penalty "
            "predicts clearly better. Use patience=None."
        )
    elif curve.ending == "grid" and tunable and (last or patience):
        notes.add(
            f"{search} ended at the end of its grid. A smaller penalty may be better: "
            "extend grid."
        )


def _warn_unconverged(message: str, notes: Notes) -> None:
    from statsmodels.tools.sm_exceptions import ConvergenceWarning

    notes.warn(message, ConvergenceWarning)
