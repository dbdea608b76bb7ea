"""A whole fit: at a given penalty, at a cross-validated one, or along a path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.scale import serial_map
from causalcal.solvers.lasso.completion import on_outcome_scale
from causalcal.solvers.lasso.descent import Precision, is_tall, solve
from causalcal.solvers.lasso.leave_one_out import leave_one_out
from causalcal.solvers.lasso.problem import Objective, Problem, no_columns
from causalcal.solvers.lasso.quadratic import SOLVERS
from causalcal.solvers.lasso.search import LossCurve, Search, cross_validate
from causalcal.solvers.lasso.solution import Solution
from causalcal.solvers.lasso.start import starting_point

Penalty = float | str
# How a penalty is chosen, by what was asked for and by whether there are folds.
RULES = {
    ("cv", True): "cv",
    ("cv1se", True): "cv1se",
    ("cv", False): "loo",
    ("cv1se", False): "loo1se",
    ("largest", True): "largest",
    ("largest", False): "largest",
}
# The most turns, and the move of an offset that has settled: with a penalty, and without.
_ROUGHLY, _EXACTLY = (100, 1e-3), (500, 1e-9)


@dataclass(frozen=True)
class Fit:
    """Standardized coefficients, the intercept first and then those of `indices`."""

    indices: Ints
    coefficients: Floats
    eta: Floats
    penalty: float
    # "fixed", or one of `RULES`.
    rule: str
    converged: bool
    curve: LossCurve | None = None
    # The columns that had no penalty, and those that could not enter.
    free: Ints = field(default_factory=no_columns)
    barred: Ints = field(default_factory=no_columns)
    # If the kept columns leave some rows undetermined: those rows, and the directions in
    # which the coefficients can move.
    undetermined: Bools | None = None
    basis: Floats | None = None


class UnbalancedError(Exception):
    """The calibration loss has no minimum. `indices` are the columns most at fault."""

    def __init__(self, penalty: float, solution: Solution) -> None:
        sizes = np.abs(solution.coefficients[1:])
        order = np.argsort(-sizes)
        self.indices = solution.indices[order[sizes[order] >= sizes.max(initial=0) / 5]]
        self.penalty = penalty


class _Fitter:
    """A problem made ready for fits on its whole sample."""

    def __init__(self, problem: Problem, search: Search) -> None:
        self.problem, self.search = problem, search
        self.objective = Objective(problem, search.parts)
        self.whole, self.null = starting_point(problem, self.objective, problem.weights)

    def solve(self, penalty: float, start: Solution) -> Solution:
        """Go from the solution at a larger penalty down to `penalty`, halving on the way."""
        if not start.scale:
            return start
        # The start may be that of another offset.
        solver, start = SOLVERS[self.search.solver], replace(start, position=None)
        way = [p for p in start.penalty / 2.0 ** np.arange(1, 21) if 0 < penalty < p]
        for point in (*way, penalty):
            precision: Precision = "exact" if point == penalty else "single"
            start = solve(
                self.objective, self.whole, point, start, solver, precision
            ).solution
            self.search.on_step()
            if start.status != "converged" and self.problem.loss.unbounded:
                raise UnbalancedError(penalty, start)
        return start

    def record(
        self,
        solution: Solution,
        penalty: float,
        rule: str,
        curve: LossCurve | None = None,
    ) -> Fit:
        problem, completed = self.problem, solution.completed()
        order = np.append(0, np.argsort(completed.indices) + 1)
        indices = np.sort(completed.indices)
        coefficients = completed.coefficients[order]
        coefficients[0] += self.objective.shift
        basis, loss = solution.basis(), problem.loss
        completion = solution.completion
        if completion and not (loss.quadratic or loss.unbounded):
            coefficients = on_outcome_scale(problem, indices, coefficients)
        eta = problem.design.work_on(indices, keep=False).predictor(coefficients)
        return Fit(
            indices=indices,
            coefficients=coefficients,
            eta=eta + problem.offset,
            penalty=penalty,
            rule=rule,
            converged=solution.status == "converged",
            curve=curve,
            free=solution.indices[: solution.free],
            barred=solution.barred,
            undetermined=completion.undetermined if completion else None,
            basis=None if basis is None else basis[order],
        )


def fit(problem: Problem, penalty: Penalty, search: Search) -> Fit:
    """Solve `problem` at a penalty that is a number, "cv", "cv1se" or "largest"."""
    # Without a penalty, every column is kept alike.
    fitter = _Fitter(replace(problem, kept=None) if penalty == 0 else problem, search)
    null, largest = fitter.null, fitter.null.penalty
    if not isinstance(penalty, str):
        return fitter.record(fitter.solve(penalty, null), penalty, "fixed")
    rule = RULES[penalty, search.folds is not None]
    if not largest or penalty == "largest":
        return fitter.record(null, largest, rule)
    search = replace(search, map=serial_map) if problem.design.blocks else search
    walk = leave_one_out if search.folds is None else cross_validate
    down = partial(walk, problem, fitter.objective, fitter.whole, null)
    coarse = search.coarse() if is_tall(fitter.objective) else None
    curve, solutions = down(coarse or search)
    if coarse and not curve.has_flat_minimum():
        curve, solutions = down(search)
    if any(s.single for s in solutions) and curve.is_close_call():
        curve, solutions = down(replace(search, precision="loose"))
    if not solutions:
        return fitter.record(null, largest, rule, curve)
    choice = curve.choice(penalty)
    chosen = float(curve.penalty[choice])
    solution = fitter.solve(chosen, solutions[choice])
    return fitter.record(solution, chosen, rule, curve)


def profiled(
    problem: Problem, found: Fit, offset_for: Callable[[Floats], Floats], search: Search
) -> tuple[Problem, Fit]:
    """Take turns between a fit, at its penalty, and an offset that follows its slopes.

    `offset_for` gets each row's b'f without the intercept.
    """
    rows, solution = problem.omega > 0, None
    turns, tolerance = _ROUGHLY if found.penalty else _EXACTLY
    if found.rule == "fixed" and not found.penalty:
        problem = replace(problem, kept=None)
    for _ in range(turns):
        offset = offset_for(found.eta - problem.offset - found.coefficients[0])
        if np.abs(offset - problem.offset)[rows].max() < tolerance:
            return problem, found
        problem = replace(problem, offset=offset)
        fitter = _Fitter(problem, search)
        solution = fitter.solve(found.penalty, solution or fitter.null)
        found = fitter.record(solution, found.penalty, found.rule, found.curve)
    # To stop a penalized fit short only shrinks it a little more.
    return problem, found if found.penalty else replace(found, converged=False)


def path(problem: Problem, penalties: Floats, search: Search) -> Iterator[Fit]:
    """The fit at each of the penalties, which must fall."""
    fitter = _Fitter(problem, search)
    solution = fitter.null
    for penalty in map(float, penalties):
        solution = fitter.solve(penalty, solution)
        yield fitter.record(solution, penalty, "fixed")
