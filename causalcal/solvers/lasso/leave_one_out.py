"""Choose a penalty by approximate leave-one-out, from the whole sample's path alone.

There are no folds, and so there is no seed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.data.sampling import Units
from causalcal.scale import largest
from causalcal.solvers.lasso.descent import along, is_quiet_until, is_tall
from causalcal.solvers.lasso.left_out_loss import Criterion, LeftOut
from causalcal.solvers.lasso.losses import BINOMIAL, Loss
from causalcal.solvers.lasso.problem import FitRows, Objective, Problem
from causalcal.solvers.lasso.quadratic import SOLVERS
from causalcal.solvers.lasso.search import (
    AT_A_TIME,
    LossCurve,
    Search,
    ending_of,
    steps_due,
)
from causalcal.solvers.lasso.solution import Solution

# A unit's leverage is high if it passes the first, and the second times the mean.
_HIGH_LEVERAGE, _TIMES_THE_MEAN = 0.1, 3.0
# So few of those may spoil a step. With over so many, the fit has begun to follow the noise.
_FEW_UNITS, _MANY_UNITS = 3, 20
# The gain, in standard errors, for which a search that ended too early is worth a warning.
_CLEAR_GAIN = 3.0
# The rows times the squared columns from which the next fit takes the criterion's Hessian.
_MUCH_WORK = 10**7


def _high(point: LeftOut, units: Units) -> Bools:
    """Which units have high leverage."""
    leverage = point.leverage
    usual = leverage.sum() / max(np.count_nonzero(leverage), 1)
    high = leverage > max(_HIGH_LEVERAGE, _TIMES_THE_MEAN * usual)
    return units.totals(high.astype(float)) > 0


def _is_spoilt(point: LeftOut, best: LeftOut, units: Units, loss: Loss) -> bool:
    """Whether a few units of high leverage make most of its excess over the best.

    Once there are many of those, a calibration does not recover. A hazard's fit may.
    """
    if point.most_leverage <= _HIGH_LEVERAGE:
        return False
    high = _high(point, units)
    if loss.unbounded and np.count_nonzero(high) > _MANY_UNITS:
        return False
    worst = largest(units.totals(point.shares - best.shares), _FEW_UNITS, high)
    return bool(worst.sum() > (point.mean - best.mean) / 2)


def _gains(point: LeftOut, other: LeftOut, units: Units) -> tuple[float, float]:
    """What one gains over another in the units of ordinary leverage, and its standard error."""
    high = _high(point, units) | _high(other, units)
    gains = np.where(high, 0, units.totals(other.shares - point.shares))
    size = np.abs(gains).max() or 1.0
    return gains.sum(), size * np.sqrt(np.square(gains / size).sum())


def _clearly_beats(point: LeftOut, other: LeftOut, units: Units) -> bool:
    if point is other:
        return False
    gain, std_err = _gains(point, other, units)
    return bool(min(gain, other.mean - point.mean) > _CLEAR_GAIN * std_err)


def _is_promising(point: LeftOut, last: LeftOut, units: Units) -> bool:
    """Whether the curve fell in the last step, or clearly would have without a few units."""
    if point.mean < last.mean:
        return True
    if np.count_nonzero(_high(point, units)) > _MANY_UNITS:
        return False
    gain, std_err = _gains(point, last, units)
    return bool(gain > _CLEAR_GAIN * std_err)


def _too_many_columns(problem: Problem) -> float:
    """From so many on, one Newton step does not undo a row's own fit.

    For least squares it is half of the rows: towards all of them, the criterion falls to 0.
    Otherwise it is the rows with an event, or for a 0/1 outcome those without one if they are
    fewer, since so many columns can set those rows apart.
    """
    if problem.loss.unbounded:
        return np.inf
    used, response = problem.omega > 0, problem.response
    if problem.loss.quadratic:
        return float(np.sum(used)) / 2
    events = float(np.sum(used & (response > 0)))
    if problem.loss is BINOMIAL:
        return min(events, float(np.sum(used & (response < 1))))
    return events


def _path(
    objective: Objective,
    whole: FitRows,
    start: Solution,
    search: Search,
    criterion: Criterion,
    due: Callable[[], int],
) -> Iterator[tuple[Solution, LeftOut]]:
    """It ends where a fit fails, or where no more penalties are `due` in any case."""
    penalties: Floats = start.penalty * search.grid
    solver = SOLVERS[search.solver]
    while due() and len(penalties):
        count = 1
        if is_tall(objective):
            further = penalties[: 2 * AT_A_TIME]
            count = (
                len(further)
                if is_quiet_until(start, further[-1])
                else min(due(), AT_A_TIME)
            )
        # The criterion jumps as a column enters, so single precision would move the choice.
        found = along(objective, whole, list(penalties[:count]), start, solver, "loose")
        solved = [
            reached for reached in found if reached.solution.status == "converged"
        ]
        points = criterion(solved) if solved else []
        solutions = [reached.solution for reached in solved]
        del found, solved
        yield from zip(solutions, points, strict=True)
        if len(points) < len(penalties[:count]):
            return
        start = solutions[-1]
        work = objective.design.n_rows * len(start.coefficients) ** 2
        if work >= _MUCH_WORK and not objective.loss.quadratic:
            start = replace(start, hessian=points[-1].hessian)
        penalties = penalties[count:]
        del solutions, points


def leave_one_out(
    problem: Problem,
    objective: Objective,
    whole: FitRows,
    start: Solution,
    search: Search,
) -> tuple[LossCurve, list[Solution]]:
    """The curve of left-out losses, and the solution at each point.

    As a column enters, a row that nearly decides it makes the curve jump, and later fall again.
    So a step uses no patience if it is worse than the best mostly through such rows.
    """
    criterion = Criterion(problem, objective, start, search)
    solutions: list[Solution] = []
    means: list[float] = []
    errors: list[float] = []
    best, last, stale = None, None, 0
    # Where plain patience ran out, and the best point until then.
    plain: tuple[int, LeftOut] | None = None

    def due() -> int:
        return len(search.grid) if search.patience is None else search.patience - stale

    too_many = _too_many_columns(problem) if search.adaptive else np.inf
    for solution, point in _path(objective, whole, start, search, criterion, due):
        if best and len(solution.indices) - solution.free >= too_many:
            plain = plain or (len(means), best)
            break
        solutions.append(solution.light())
        means.append(point.mean)
        errors.append(point.std_err)
        if best is None or point.mean < best.mean:
            best, stale = point, 0
        elif not _is_spoilt(point, best, criterion.units, problem.loss):
            stale += 1
        if plain is None and not steps_due(means, search):
            plain = len(means), best
        search.on_step()
        if stale == search.patience:
            break
        # Past the plain end, the walk may serve only a warning, and is its costliest part.
        optional = plain and not search.adaptive
        if optional and last and not _is_promising(point, last, criterion.units):
            break
        last = point
    # A fit that fails past the plain end is no fault of the search that was asked for.
    count, failed = len(means), plain is None
    missed = False
    if plain and best and not search.adaptive:
        count, missed = plain[0], _clearly_beats(best, plain[1], criterion.units)
    curve = LossCurve(
        penalty=(start.penalty * search.grid)[:count],
        mean_loss=np.array(means[:count]),
        se_loss=np.array(errors[:count]),
        nonzero=np.array([len(s.indices) for s in solutions[:count]], dtype=np.intp),
        ending="leverage" if missed else ending_of(problem, search, count, failed),
    )
    return curve, solutions[:count]
