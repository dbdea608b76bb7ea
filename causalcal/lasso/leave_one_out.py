"""Choose a penalty by approximate leave-one-out, from the whole sample's path alone.

The approximation is one Newton step away from each row or cluster, as in Rad and Maleki
(2020). There are no folds, and so there is no seed.
"""

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.lasso.leverage import Linearized
from causalcal.lasso.newton import Solution, solve
from causalcal.lasso.problem import Objective, Problem, Sample
from causalcal.lasso.quadratic import SOLVERS
from causalcal.lasso.search import Curve, Search, ending_of, steps_due

# One step overshoots where a row nearly decides a coefficient. Without these caps, on the
# leverage and on the move of a log or a logit, one such row would end the search.
_MOST_LEVERAGE, _LONGEST_MOVE = 0.9, 5.0
# The calibration loss has no floor. Without this one, a single row that the source cannot
# match would reward any weights, however extreme, that push its score towards 0.
_LEAST_LOGIT = -8.0


class _Criterion:
    """The loss of each row at the eta that it would have had if left out."""

    def __init__(
        self, problem: Problem, shift: float, start: Solution, cluster: Ints | None
    ) -> None:
        self.problem, self.shift, self.cluster = problem, shift, cluster
        # Rows that the kept columns fit by themselves say nothing about the penalty.
        self.fixed: Bools = np.zeros(len(problem.omega), dtype=bool)
        if start.free and cluster is None:
            self.fixed = self._left_out(start)[2] > _MOST_LEVERAGE

    def _left_out(self, solution: Solution) -> tuple[Floats, Floats, Floats]:
        completed = solution.completed()
        columns = self.problem.design.work_on(completed.indices)
        eta = (
            columns.predictor(completed.coefficients) + self.shift + self.problem.offset
        )
        fit = Linearized(self.problem, columns, eta, solution.basis())
        return eta, *fit.left_out(self.cluster, _MOST_LEVERAGE)

    def __call__(self, solution: Solution) -> tuple[float, float]:
        """The mean loss, and its standard error."""
        problem, (eta, moves, _) = self.problem, self._left_out(solution)
        if not problem.loss.quadratic:
            moves = np.clip(moves, -_LONGEST_MOVE, _LONGEST_MOVE)
        eta += np.where(self.fixed, 0, moves)
        if problem.loss.unbounded:
            eta = np.maximum(eta, _LEAST_LOGIT)
        losses = problem.omega * problem.loss.value(problem.response, eta)
        mean = float(problem.weights @ losses)
        shares = problem.weights * (losses - mean)
        sums = shares if self.cluster is None else np.bincount(self.cluster, shares)
        return mean, float(np.hypot.reduce(sums))


def leave_one_out(
    problem: Problem,
    objective: Objective,
    whole: Sample,
    start: Solution,
    search: Search,
) -> tuple[Curve, list[Solution]]:
    """The curve of left-out losses, and the solution at each point."""
    criterion = _Criterion(problem, objective.shift, start, search.cluster)
    penalties, solver = start.penalty * search.grid, SOLVERS[search.solver]
    solutions: list[Solution] = []
    points: list[tuple[float, float]] = []
    while steps_due([mean for mean, _ in points], search):
        # The criterion jumps as a column enters, so single precision would move the choice.
        start, _ = solve(
            objective, whole, penalties[len(points)], start, solver, "loose"
        )
        if start.status != "converged":
            break
        solutions.append(start.light())
        points.append(criterion(start))
        search.on_step()
    mean_loss, se_loss = np.reshape(points, (-1, 2)).T.copy()
    curve = Curve(
        penalty=penalties[: len(points)],
        mean_loss=mean_loss,
        se_loss=se_loss,
        nonzero=np.array([len(s.indices) for s in solutions], dtype=np.intp),
        ending=ending_of(problem, search, len(points), start.status != "converged"),
    )
    return curve, solutions
