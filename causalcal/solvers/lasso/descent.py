"""From the solution at one penalty to those at smaller ones, on a working set that grows.

A sweep over all the columns says whether any other should have entered.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.solvers.lasso.newton import Newton
from causalcal.solvers.lasso.problem import FitRows, Objective, Working
from causalcal.solvers.lasso.quadratic import Solver
from causalcal.solvers.lasso.solution import Solution, Status

# A point of a curve is "loose", or "single" if the design may be in single precision too.
Precision = Literal["exact", "loose", "single"]

# Tolerances are relative: to the size of the intercept-only slopes, and to the penalty.
EXACT = 1e-11
LOOSE = 1e-4
# In single precision: that share, and the least tolerance.
_SINGLE, _FINEST = 2e-3, 2e-6

_LEAST_GROWTH = 10
# For several penalties at once, in multiples of one's growth.
_MOST_AHEAD = 8
# Where one sweep must vouch for several penalties, columns this close to them join the set.
_NEAR = 0.93
# Tall data have so many values, and so many rows for each column.
_TALL_VALUES, _TALL_ROWS = 2**22, 100


@dataclass(frozen=True)
class Reached:
    """A solution, and the working set that has its columns at these `places`."""

    solution: Solution
    working: Working
    places: Ints


def _outside(sizes: Floats, newton: Newton, start: Solution, above: float) -> Ints:
    """The columns not in use whose sizes are `above` something, the largest first."""
    sizes[newton.indices[newton.in_use]] = -np.inf
    sizes[start.barred] = -np.inf
    found = np.flatnonzero(sizes > above)
    return found[np.argsort(-sizes[found], kind="stable")]


def _growth(newton: Newton) -> int:
    return max(_LEAST_GROWTH, len(newton.in_use))


def _forecast(start: Solution, penalty: float) -> Floats:
    return start.gradient + min(penalty - start.penalty, 0) * start.trend


def _reached(
    newton: Newton, start: Solution, solution: Solution, tolerance: float
) -> Reached:
    change = min(solution.penalty - start.penalty, 0)
    trend = (
        (solution.gradient - start.gradient) / change if change < -tolerance else 0.0
    )
    solution = replace(solution, penalty=start.penalty + change, trend=trend)
    return Reached(solution, newton.working, newton.in_use)


def _descend(
    newton: Newton,
    start: Solution,
    penalty: float,
    tolerance: float,
    swept: Floats | None = None,
) -> Reached:
    """`swept` is the gradient, if the working set has been solved at this penalty already."""
    gradient = _forecast(start, penalty) if swept is None else swept
    status: Status = "converged"
    again = swept is not None
    while True:
        new = _outside(np.abs(gradient), newton, start, penalty or -1)
        new = new[: _growth(newton)] if penalty else new
        if again and np.abs(gradient[new]).max(initial=0) <= penalty + tolerance:
            break
        newton.work_on(new)
        steps = newton.steps
        status = newton.minimize(penalty, tolerance)
        # Without a step, the violators were no more than rounding.
        if status != "converged" or (again and newton.steps == steps):
            break
        gradient, again = newton.sweep(), True
    return _reached(
        newton, start, newton.solution(penalty, gradient, status), tolerance
    )


def _tolerance(start: Solution, penalty: float, precision: Precision) -> float:
    return max(EXACT * start.scale, 0 if precision == "exact" else LOOSE * penalty)


def solve(
    objective: Objective,
    sample: FitRows,
    penalty: float,
    start: Solution,
    solver: Solver,
    precision: Precision,
) -> Reached:
    """The solution at `penalty`, from the one at a larger penalty. That must have a scale."""
    if (
        precision == "single"
        and _SINGLE * penalty > _FINEST * start.scale
        and objective.single_precision
    ):
        newton = Newton(objective, sample, solver, start, single=True)
        with np.errstate(all="ignore"):
            found = _descend(newton, start, penalty, _SINGLE * penalty)
        if found.solution.status == "converged":
            return found
    newton = Newton(objective, sample, solver, start)
    return _descend(newton, start, penalty, _tolerance(start, penalty, precision))


def is_tall(objective: Objective) -> bool:
    """Whether a sweep costs much more than a step, and the gradient is easily forecast."""
    rows, columns = objective.design.n_rows, objective.design.n_columns
    return rows * columns >= _TALL_VALUES and rows >= _TALL_ROWS * columns


def is_quiet_until(start: Solution, penalty: float) -> bool:
    """Whether no column is expected to enter, so that the way there costs little."""
    near = np.abs(_forecast(start, penalty)) > _NEAR * penalty
    near[start.indices] = near[start.barred] = False
    return not near.any()


def _with_one_sweep(
    objective: Objective,
    sample: FitRows,
    penalties: Sequence[float],
    start: Solution,
    solver: Solver,
) -> list[Reached]:
    """Loose solutions at the first of some penalties, or at all, or at none.

    One working set serves them all, and only the last is swept. One before it stands if,
    between the two ends, no other column comes near its penalty.
    """
    newton = Newton(objective, sample, solver, start)
    nearness = np.max([np.abs(_forecast(start, p)) / p for p in penalties], axis=0)
    new = _outside(nearness, newton, start, _NEAR)
    if len(new) > _MOST_AHEAD * _growth(newton):
        return []
    newton.work_on(new)
    found = []
    for penalty in penalties:
        tolerance, newton.steps = _tolerance(start, penalty, "loose"), 0
        if newton.minimize(penalty, tolerance) != "converged":
            return []
        solution = newton.solution(penalty, start.gradient, "converged")
        found.append(_reached(newton, start, solution, tolerance))
    swept, others = newton.sweep(), np.append(newton.indices, start.barred)
    trend = (swept - start.gradient) / (
        min(penalties[-1] - start.penalty, 0) or -np.inf
    )
    for k, reached in enumerate(found[:-1]):
        between = _forecast(replace(start, trend=trend), penalties[k])
        if np.abs(np.delete(between, others)).max(initial=0) > _NEAR * penalties[k]:
            return found[:k]
        solution = replace(reached.solution, gradient=between, trend=trend)
        found[k] = replace(reached, solution=solution)
    return [*found[:-1], _descend(newton, start, penalties[-1], tolerance, swept)]


def along(
    objective: Objective,
    sample: FitRows,
    penalties: Sequence[float],
    start: Solution,
    solver: Solver,
    precision: Precision,
) -> Iterator[Reached]:
    """The solutions at some falling penalties, for a curve, up to the first that fails."""
    ahead = []
    if len(penalties) > 1 and is_tall(objective):
        ahead = _with_one_sweep(objective, sample, penalties, start, solver)
    for penalty in penalties:
        found = (
            ahead.pop(0)
            if ahead
            else solve(objective, sample, penalty, start, solver, precision)
        )
        yield found
        if (start := found.solution).status != "converged":
            return
