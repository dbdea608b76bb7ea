"""Choose a penalty by approximate leave-one-out, from the whole sample's path alone.

The approximation is one Newton step away from each row or cluster, as in Rad and Maleki
(2020). There are no folds, and so there is no seed.
"""

from dataclasses import dataclass

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.estimates.sampling import Sampling
from causalcal.lasso.leverage import Linearized, capped
from causalcal.lasso.newton import Solution, solve
from causalcal.lasso.problem import Objective, Problem, Sample
from causalcal.lasso.quadratic import SOLVERS
from causalcal.lasso.search import Curve, Search, ending_of, steps_due

# Without this cap, one row that nearly decides a coefficient would end the search.
_MOST_LEVERAGE = 0.9
# The calibration loss has no floor. Without this one, a single row that the source cannot
# match would reward any weights, however extreme, that push its score towards 0.
_LEAST_LOGIT = -8.0
# A unit's leverage is high if it passes the first, and the second times the mean.
_HIGH_LEVERAGE, _TIMES_THE_MEAN = 0.1, 3.0
# If more than so many of those spoil a step, the fit has begun to follow the noise.
_FEW_UNITS = 3
# The gain, in standard errors, for which a search that ended too early is worth a warning.
_CLEAR_GAIN = 3.0


@dataclass(frozen=True)
class _Point:
    """The mean loss, its standard error, each unit's share of it, and who has high leverage."""

    mean: float
    std_err: float
    shares: Floats
    high: Bools

    def is_spoilt(self, best: "_Point") -> bool:
        """Whether a few units of high leverage make most of its excess over the best."""
        excesses = np.sort((self.shares - best.shares)[self.high])
        return bool(excesses[-_FEW_UNITS:].sum() > (self.mean - best.mean) / 2)

    def clearly_beats(self, other: "_Point") -> bool:
        gains = (other.shares - self.shares)[~(self.high | other.high)]
        gain = min(gains.sum(), other.mean - self.mean)
        return bool(gain > _CLEAR_GAIN * np.hypot.reduce(gains))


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

    def __call__(self, solution: Solution) -> _Point:
        problem, (eta, moves, leverage) = self.problem, self._left_out(solution)
        eta += np.where(self.fixed, 0, capped(moves, problem.loss))
        if problem.loss.unbounded:
            eta = np.maximum(eta, _LEAST_LOGIT)
        losses = problem.omega * problem.loss.value(problem.response, eta)
        mean = float(problem.weights @ losses)
        by_unit = Sampling(problem.weights, self.cluster).totals
        spread = by_unit(problem.weights * (losses - mean))
        usual = leverage.sum() / max(np.count_nonzero(leverage), 1)
        high = by_unit(
            (leverage > max(_HIGH_LEVERAGE, _TIMES_THE_MEAN * usual)).astype(float)
        )
        shares = by_unit(problem.weights * losses)
        return _Point(mean, float(np.hypot.reduce(spread)), shares, high > 0)


def leave_one_out(
    problem: Problem,
    objective: Objective,
    whole: Sample,
    start: Solution,
    search: Search,
) -> tuple[Curve, list[Solution]]:
    """The curve of left-out losses, and the solution at each point.

    As a column enters, a row that nearly decides it makes the curve jump, and later fall again.
    So a step uses no patience if it is worse than the best mostly through such rows.
    """
    criterion = _Criterion(problem, objective.shift, start, search.cluster)
    penalties, solver = start.penalty * search.grid, SOLVERS[search.solver]
    solutions: list[Solution] = []
    means: list[float] = []
    errors: list[float] = []
    best, stale = None, 0
    # Where plain patience ran out, and the best point until then.
    plain: tuple[int, _Point] | None = None
    while len(means) < len(penalties) and stale != search.patience:
        # The criterion jumps as a column enters, so single precision would move the choice.
        start, _ = solve(
            objective, whole, penalties[len(means)], start, solver, "loose"
        )
        if start.status != "converged":
            break
        solutions.append(start.light())
        point = criterion(start)
        means.append(point.mean)
        errors.append(point.std_err)
        if best is None or point.mean < best.mean:
            best, stale = point, 0
        elif not point.is_spoilt(best):
            stale += 1
        if plain is None and not steps_due(means, search):
            plain = len(means), best
        search.on_step()
    # A fit that fails past the plain end is no fault of the search that was asked for.
    count, failed = len(means), start.status != "converged" and plain is None
    missed = False
    if plain and best and not search.past_leverage:
        count, missed = plain[0], best.clearly_beats(plain[1])
    curve = Curve(
        penalty=penalties[:count],
        mean_loss=np.array(means[:count]),
        se_loss=np.array(errors[:count]),
        nonzero=np.array([len(s.indices) for s in solutions[:count]], dtype=np.intp),
        ending="leverage" if missed else ending_of(problem, search, count, failed),
    )
    return curve, solutions[:count]
