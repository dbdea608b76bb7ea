"""A whole fit: at a given penalty, at a cross-validated one, or along a path."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.lasso.newton import Solution, null_solution, solve
from causalcal.lasso.problem import Objective, Problem, sample
from causalcal.lasso.quadratic import SOLVERS
from causalcal.lasso.search import Curve, Search, cross_validate
from causalcal.lasso.working_set import WorkingSet

Penalty = float | str


@dataclass(frozen=True)
class Fit:
    """Standardized coefficients, the intercept first and then those of `indices`."""

    indices: Ints
    coefficients: Floats
    eta: Floats
    penalty: float
    # "fixed", "cv" or "cv1se".
    rule: str
    converged: bool
    curve: Curve | None = None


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
        self.objective = Objective(problem)
        self.whole = sample(problem, self.objective.rows, problem.weights)
        self.null = null_solution(self.objective, self.whole)

    def solve(self, penalty: float, start: Solution) -> Solution:
        """Go from the solution at a larger penalty down to `penalty`, halving on the way."""
        solver = SOLVERS[self.search.solver]
        way = [p for p in start.penalty / 2.0 ** np.arange(1, 21) if 0 < penalty < p]
        for point in (*way, penalty):
            start, _ = solve(
                self.objective, self.whole, point, start, solver, point == penalty
            )
            self.search.on_step()
            if start.status != "converged" and self.problem.loss.unbounded:
                raise UnbalancedError(penalty, start)
        return start

    def record(
        self, solution: Solution, penalty: float, rule: str, curve: Curve | None = None
    ) -> Fit:
        order = np.argsort(solution.indices)
        indices = solution.indices[order]
        coefficients = solution.coefficients[np.append(0, order + 1)]
        coefficients[0] += self.objective.shift
        eta = WorkingSet(self.problem.design, indices, keep=False).predictor(
            coefficients
        )
        converged = solution.status == "converged"
        return Fit(indices, coefficients, eta, penalty, rule, converged, curve)


def fit(problem: Problem, penalty: Penalty, search: Search) -> Fit:
    """Solve `problem` at a penalty that is a number, "cv" or "cv1se"."""
    fitter = _Fitter(problem, search)
    null, largest = fitter.null, fitter.null.penalty
    if not isinstance(penalty, str):
        return fitter.record(fitter.solve(penalty, null), penalty, "fixed")
    if not largest:
        return fitter.record(null, 0.0, penalty)
    curve, solutions = cross_validate(
        problem, fitter.objective, fitter.whole, null, search
    )
    if not solutions:
        return fitter.record(null, largest, penalty, curve)
    choice = curve.choice(penalty)
    chosen = float(curve.penalty[choice])
    solution = fitter.solve(chosen, solutions[choice])
    return fitter.record(solution, chosen, penalty, curve)


def path(problem: Problem, penalties: Floats, search: Search) -> Iterator[Fit]:
    """The fit at each of the penalties, which must fall."""
    fitter = _Fitter(problem, search)
    solution = fitter.null
    for penalty in map(float, penalties):
        solution = fitter.solve(penalty, solution)
        yield fitter.record(solution, penalty, "fixed")
