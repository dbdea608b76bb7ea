"""Run a model's fits, and put what happened to each in the user's terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from causalcal._memory import check_memory
from causalcal._parallel import one_blas_thread, workers
from causalcal._progress import progress_bar
from causalcal._types import Floats, Ints
from causalcal.errors import NoSolutionError, Notes, check_count, check_option, listing
from causalcal.inference.methods import fitted_means
from causalcal.lasso.fit import Fit, Penalty, UnbalancedError, fit, path
from causalcal.lasso.problem import Problem
from causalcal.lasso.quadratic import SOLVERS
from causalcal.lasso.search import Search
from causalcal.models.options import grid_of
from causalcal.results.records import FitRecord
from causalcal.results.single import PathSolver


@dataclass(frozen=True)
class Label:
    """What a fit is called, and what to suggest if it has no solution."""

    name: str
    advice: str = ""
    # Arm 0's propensity score is fitted for its own odds, and reported for arm 1's.
    sign: int = 1

    @property
    def subject(self) -> str:
        return f"the fit '{self.name}'"


class Fitter:
    """The search settings of one call of `fit`, and its progress bar."""

    def __init__(self, search: Search, names: list[str], bar: Any) -> None:
        self.search, self.names, self.bar = search, names, bar

    def solve(self, problem: Problem, penalty: Penalty, label: Label) -> Fit:
        self.bar.set_description(label.name, refresh=False)
        if penalty == 0:
            _check_room(problem, label)
        with _explained(self.names, label):
            found = fit(problem, penalty, self.search)
        self.bar.update()
        return found

    def record(
        self, problem: Problem, found: Fit, label: Label, notes: Notes
    ) -> FitRecord:
        _note_search(found, label, self.search.patience, notes)
        oriented = found if label.sign == 1 else mirrored(found)
        return FitRecord(
            name=label.name,
            loss=problem.loss.name,
            indices=found.indices,
            coefficients=oriented.coefficients,
            penalty=found.penalty,
            rule=found.rule,
            converged=found.converged,
            curve=found.curve,
            notes=list(notes),
            fitted=fitted_means(problem, oriented),
        )

    def path_solver(self, problem: Problem, label: Label) -> PathSolver:
        search = Search(None, self.search.grid, None, self.search.solver)
        return partial(_path, problem, search, self.names, label)


@contextmanager
def fitting(
    names: list[str],
    folds: Ints | None,
    n_fits: int,
    *,
    grid: Any,
    patience: int | None,
    solver: str,
    n_jobs: int | None,
    progress: bool | None,
) -> Iterator[Fitter]:
    check_option("solver", solver, SOLVERS)
    patience = None if patience is None else check_count("patience", patience, 1)
    with workers(n_jobs) as run, progress_bar(progress, n_fits, "fit") as bar:
        search = Search(
            folds, grid_of(grid), patience, solver, run, partial(bar.update, 0)
        )
        yield Fitter(search, names, bar)


def mirrored(found: Fit) -> Fit:
    """The same logistic fit, for the odds of the other arm."""
    return replace(found, coefficients=-found.coefficients, eta=-found.eta)


def _check_room(problem: Problem, label: Label) -> None:
    rows, columns = problem.design.n_rows, problem.design.n_columns
    if columns > max(2 * rows, 1000):
        raise NoSolutionError(
            f"Without a penalty, {label.subject} has {columns:,} columns for {rows:,} "
            "rows, which do not determine it. Use penalty='cv'."
        )
    check_memory(
        5.0 * columns**2,
        f"An unpenalized fit of {columns:,} columns",
        "Use penalty='cv'.",
    )


@contextmanager
def _explained(names: list[str], label: Label) -> Iterator[None]:
    try:
        yield
    except UnbalancedError as error:
        raise NoSolutionError(
            f"At penalty {error.penalty:.4g}, {label.subject} has no solution: no weights "
            f"can balance {listing(names[j] for j in error.indices)} that closely. Use a "
            f"larger penalty or 'cv', or keep to rows where the arms overlap.{label.advice}"
        ) from None


def _path(
    problem: Problem, search: Search, names: list[str], label: Label, penalties: Floats
) -> list[tuple[Ints, Floats]]:
    if 0 in penalties:
        _check_room(problem, label)
    with one_blas_thread, _explained(names, label):
        fits = list(path(problem, penalties, search))
    for found in fits:
        _note_search(found, label, None, Notes())
    return [(found.indices, label.sign * found.coefficients) for found in fits]


def _note_search(found: Fit, label: Label, patience: int | None, notes: Notes) -> None:
    if not found.converged:
        _warn_unconverged(
            f"At penalty {found.penalty:.4g}, {label.subject} did not converge, so what "
            "follows from it is not reliable. Use a larger penalty, or the other solver.",
            notes,
        )
    if (curve := found.curve) is None:
        return
    search = f"The search for the penalty of {label.subject}"
    last = not len(curve.penalty) or curve.choice("cv") == len(curve.penalty) - 1
    if curve.ending == "unbounded" and len(curve.penalty) <= 1:
        notes.append(
            f"{search} found no solution below the largest penalty, and uses that. The "
            "weights then adjust for nothing. Check balance()."
        )
    elif curve.ending == "unbounded":
        notes.append(
            f"{search} ended for lack of a solution below {curve.penalty[-1]:.3g}: no "
            "weights balance the columns more closely. "
            + (
                "The loss was still falling. Check balance()."
                if last
                else "The best penalty came before that."
            )
        )
    elif curve.ending == "unfinished":
        _warn_unconverged(f"{search} ended early, where a fit did not converge.", notes)
    elif curve.ending == "grid" and (last or patience):
        notes.append(
            f"{search} ended at the end of its grid. A smaller penalty may be better: "
            "extend grid."
        )


def _warn_unconverged(message: str, notes: Notes) -> None:
    from statsmodels.tools.sm_exceptions import ConvergenceWarning

    notes.warn(message, ConvergenceWarning)


ONE_STANDARD_ERROR = (
    "'cv1se' takes a larger penalty than the best. That adds bias, and lowers the "
    "coverage of intervals."
)
