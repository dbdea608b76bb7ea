"""One fit at one penalty: Newton steps on a working set that grows by its violators.

Convergence is judged by the optimality conditions over all columns. With g the gradient
of the mean loss, they are g_0 = 0, g_j = -penalty * sign(b_j) where b_j is not zero, and
|g_j| <= penalty elsewhere. A kept column is like the intercept.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.lasso.completion import Completion
from causalcal.lasso.problem import Objective, Sample, no_columns
from causalcal.lasso.protocol import Working
from causalcal.lasso.quadratic import Solver, active_set, damped_solve

Status = Literal["converged", "unbounded", "unfinished"]
# A point of a curve is "loose", or "single" if the design may be in single precision too.
Precision = Literal["exact", "loose", "single"]

# Tolerances are relative: to the size of the intercept-only slopes, and to the penalty.
EXACT = 1e-11
LOOSE = 1e-4
# In single precision: that share, the least tolerance, a ridge on the Hessian, and the steps
# after which it gives way to double.
_SINGLE = 2e-3
_FINEST = 2e-6
_RIDGE = 3e-6
_SINGLE_STEPS = 25
# A gradient below this is that of a column which the kept ones span.
_SPANNED = 1e-8
# An offset that fits perfectly leaves no slopes. They count as this share of the response.
_LEAST_SCALE = 1e-3

_MOST_STEPS = 200
_LEAST_GROWTH = 10
# A step that moves no row's eta further than the first is taken without a check, and
# none goes further than the second beyond doubling the largest.
_SHORT, _LONGEST = 0.05, 30.0
# Columns this close to the penalty join the working set, since they often enter next.
_NEAR = 0.93
# A Hessian serves until its row weights have changed by this share on the whole, or a
# step leaves more than this share of the violation.
_STALE = 0.05
_SLOW = 0.3


@dataclass(frozen=True)
class Hessian:
    """sum_i weights_i f_i f_i', over the intercept and the first columns of a working set."""

    matrix: Floats
    weights: Floats

    def extended(self, working: Working) -> "Hessian":
        if (known := len(self.matrix)) == working.size:
            return self
        matrix = np.empty((working.size, working.size))
        matrix[:known, :known] = self.matrix
        matrix[known:] = working.gram(self.weights, known)
        matrix[:known, known:] = matrix[known:, :known].T
        return Hessian(matrix, self.weights)


@dataclass(frozen=True)
class Solution:
    """Standardized coefficients, the intercept first and then those of `indices`."""

    indices: Ints
    coefficients: Floats
    penalty: float
    gradient: Floats
    # How the gradient has been changing with the penalty.
    trend: Floats | float
    # The mean absolute slope at the intercept-only fit.
    scale: float
    status: Status = "converged"
    hessian: Hessian | None = None
    # So many of the first `indices` have no penalty.
    free: int = 0
    # The columns that may not enter.
    barred: Ints = field(default_factory=no_columns)

    # Whether it was solved in single precision.
    single: bool = False
    # How to predict the rows that the kept columns leave undetermined, if there are any.
    completion: Completion | None = None

    def completed(self) -> "Solution":
        """For predicting, and not for starting from."""
        if self.completion is None:
            return self
        indices, coefficients = self.completion.apply(self.indices, self.coefficients)
        return replace(self, indices=indices, coefficients=coefficients)

    def basis(self) -> Floats | None:
        """How the completed coefficients follow these, if they are not the same."""
        if self.completion is None:
            return None
        return self.completion.apply(self.indices, np.eye(len(self.coefficients)))[1]

    def light(self) -> "Solution":
        """For keeping along a path: without the Hessian, which has a weight for each row."""
        return replace(self, hessian=None)

    def linear_part(self, sample: Sample) -> float:
        return float(_linear(sample, self.indices) @ self.coefficients)


def _linear(sample: Sample, indices: Ints) -> Floats:
    return np.concatenate([[sample.mass], sample.linear[indices]])


def null_solution(objective: Objective, sample: Sample) -> Solution:
    """The intercept-only fit. Its penalty is the largest useful one."""
    if np.ndim(objective.offset) and np.ptp(objective.response[sample.weights > 0]):
        return _beside_offset(objective, sample)
    response, weights = objective.response, sample.weights
    mean = float(weights @ response / (weights.sum() + sample.mass))
    intercept = objective.loss.link(mean)
    slopes = weights * objective.loss.slope(response, np.full_like(weights, intercept))
    if not sample.mass and np.ptp(response[weights > 0]) == 0:
        slopes[:] = 0
    scale = float(np.abs(slopes).sum() + sample.mass)
    gradient = objective.design.gradient(slopes) + sample.linear
    gradient[np.abs(gradient) < EXACT * scale] = 0
    largest = float(np.abs(gradient).max(initial=0))
    return Solution(no_columns(), np.array([intercept]), largest, gradient, 0.0, scale)


def _beside_offset(objective: Objective, sample: Sample) -> Solution:
    """The intercept then has no closed form."""
    slopes = objective.loss.slope(objective.response, np.asarray(objective.offset))
    scale = float(sample.weights @ (np.abs(slopes) + _LEAST_SCALE * objective.response))
    zeros = np.zeros(objective.design.n_columns)
    start = Solution(no_columns(), np.zeros(1), 0.0, zeros, 0.0, scale)
    return kept_solution(objective, sample, start, no_columns(), no_columns())


class _Newton:
    """The state of one fit: its coefficients on the working set, and each row's eta."""

    def __init__(
        self,
        objective: Objective,
        sample: Sample,
        penalty: float,
        solver: Solver,
        start: Solution,
        single: bool = False,
    ) -> None:
        self.single = single
        self.design = objective.single_precision if single else objective.design
        self.objective, self.sample = objective, sample
        self.penalty, self.solver = penalty, solver
        self.hessian = start.hessian
        self.penalized = slice(1 + start.free, None)
        self.steps = 0

    def work_on(self, indices: Ints, coefficients: Floats) -> None:
        self.working = self.design.work_on(indices)
        self.linear = _linear(self.sample, indices)
        self.coefficients = coefficients
        self.eta = self.working.predictor(coefficients) + self.objective.offset

    def release(self) -> tuple[Ints, Floats]:
        """Free the working set's memory, and return its nonzero coefficients."""
        indices, used = self.working.indices, self.coefficients != 0
        used[: self.penalized.start] = True
        del self.working
        if self.hessian:
            kept = np.flatnonzero(used[: len(self.hessian.matrix)])
            matrix = self.hessian.matrix.take(kept, 0).take(kept, 1)
            self.hessian = Hessian(matrix, self.hessian.weights)
        return indices[used[1:]], self.coefficients[used]

    def minimize(self, tolerance: float) -> Status:
        """Take steps until the working set meets the optimality conditions."""
        loss, response = self.objective.loss, self.objective.response
        before = np.inf
        while True:
            self.slopes = self.sample.weights * loss.slope(response, self.eta)
            gradient = self.working.total(self.slopes) + self.linear
            signs, slope, lower = self._box_split(gradient)
            violation = float(np.where(lower < 0, np.abs(slope), -slope).max())
            if violation <= tolerance:
                return "converged"
            self.steps += 1
            if self.steps > (_SINGLE_STEPS if self.single else _MOST_STEPS):
                return "unfinished"
            hessian = self._hessian(violation > _SLOW * before) * signs
            hessian *= signs[:, None]
            hessian.flat[:: len(signs) + 1] *= 1 + _RIDGE * self.single
            before = violation
            if self.penalty:
                step = self.solver(hessian, slope, lower, tolerance / 2)
            else:
                step = damped_solve(hessian, -slope)
            step_eta = self.working.predictor(signs * step)
            if self._falls_forever(signs * step, step_eta):
                self.coefficients = signs * step
                return "unbounded"
            self._advance(signs * step, step_eta, float(slope @ step))
            if self._falls_forever(self.coefficients, self.eta):
                return "unbounded"

    def _box_split(self, gradient: Floats) -> tuple[Floats, Floats, Floats]:
        """Which part of each coefficient moves, the slope along it, and its bound."""
        b = self.coefficients
        signs = np.copysign(1.0, np.where(b != 0, b, -gradient))
        slope = signs * gradient
        slope[self.penalized] += self.penalty
        lower = -np.abs(b) if self.penalty else np.full_like(b, -np.inf)
        lower[: self.penalized.start] = -np.inf
        return signs, slope, lower

    def _hessian(self, slow: bool) -> Floats:
        curvature = self.objective.loss.curvature(self.objective.response, self.eta)
        weights, old = self.sample.weights * curvature, self.hessian
        allowed = 0 if slow else _STALE * weights.sum()
        if old and np.abs(weights - old.weights).sum() <= allowed:
            self.hessian = old.extended(self.working)
        else:
            self.hessian = Hessian(self.working.gram(weights), weights)
        return self.hessian.matrix

    def _value(self, coefficients: Floats, eta: Floats) -> float:
        rest = (
            self.linear @ coefficients
            + self.penalty * np.abs(coefficients[self.penalized]).sum()
        )
        return self.objective.mean_loss(self.sample, eta, float(rest))

    def _advance(self, step: Floats, step_eta: Floats, slope: float) -> None:
        """Take the step, shortened until the objective falls."""
        reach = float(np.abs(step_eta[self.sample.weights > 0]).max())
        share = 1.0
        if reach > _SHORT and not self.objective.loss.quadratic:
            size = np.abs(self.eta[self.sample.weights > 0]).max()
            share = min(1.0, (_LONGEST + size) / reach)
            before = self._value(self.coefficients, self.eta)
            # A fall that is lost in rounding cannot be checked.
            while -share * slope > 1e-13 * abs(before) and share * reach > _SHORT:
                trial = self.coefficients + share * step, self.eta + share * step_eta
                if self._value(*trial) <= before + 1e-4 * share * slope:
                    break
                share /= 2
        self.coefficients = self.coefficients + share * step
        self.eta = self.eta + share * step_eta

    def _falls_forever(self, direction: Floats, eta: Floats) -> bool:
        """Whether the calibration objective falls without bound along a direction.

        Shift eta so that its least value over the arm's rows is 0. Their loss then stays
        bounded along the ray, and the rest of the objective is linear in it.
        """
        if not self.objective.loss.unbounded:
            return False
        mass, norm = self.sample.mass, np.abs(direction[self.penalized]).sum()
        least = eta[self.sample.weights > 0].min()
        slope = self.linear @ direction - mass * least + self.penalty * norm
        return bool(slope < -1e-9 * mass * np.abs(direction).sum())


def _largest_outside(gradient: Floats, known: Ints, above: float, most: int) -> Ints:
    """The columns outside `known` with the largest gradients, if those exceed `above`."""
    sizes = np.abs(gradient)
    sizes[known] = -np.inf
    found = np.flatnonzero(sizes > above)
    return found[np.argsort(-sizes[found], kind="stable")[:most]]


def solve(
    objective: Objective,
    sample: Sample,
    penalty: float,
    start: Solution,
    solver: Solver,
    precision: Precision,
) -> tuple[Solution, Floats]:
    """The solution at `penalty`, from the one at a larger penalty, and its eta."""
    if not start.scale:
        return start, np.full_like(sample.weights, start.coefficients[0])
    if (
        precision == "single"
        and _SINGLE * penalty > _FINEST * start.scale
        and objective.single_precision
    ):
        newton = _Newton(objective, sample, penalty, solver, start, single=True)
        found = _descend(newton, start, _SINGLE * penalty)
        if found.status == "converged":
            return found, newton.eta
    # Only double precision may say that there is no solution.
    start = replace(start, hessian=None) if start.single else start
    newton = _Newton(objective, sample, penalty, solver, start)
    tolerance = max(EXACT * start.scale, 0 if precision == "exact" else LOOSE * penalty)
    return _descend(newton, start, tolerance), newton.eta


def _descend(newton: _Newton, start: Solution, tolerance: float) -> Solution:
    sample, penalty = newton.sample, newton.penalty
    indices, coefficients = start.indices, start.coefficients
    change = min(penalty - start.penalty, 0)
    # The first working set comes from a forecast of the gradient.
    gradient = start.gradient + change * start.trend
    status: Status | None = None
    while True:
        most = max(_LEAST_GROWTH, len(indices)) if penalty else len(gradient)
        new = _largest_outside(
            gradient, np.append(indices, start.barred), _NEAR * penalty or -1, most
        )
        if status and np.abs(gradient[new]).max(initial=0) <= penalty + tolerance:
            break
        newton.work_on(np.append(indices, new), np.append(coefficients, 0.0 * new))
        steps, again = newton.steps, status is not None
        status = newton.minimize(tolerance)
        indices, coefficients = newton.release()
        # Without a step, the violators were no more than rounding.
        if status != "converged" or (again and newton.steps == steps):
            break
        gradient = newton.design.gradient(newton.slopes) + sample.linear
    trend = (gradient - start.gradient) / change if change < -tolerance else 0.0
    return replace(
        start,
        indices=indices,
        coefficients=coefficients,
        penalty=start.penalty + change,
        gradient=gradient,
        trend=trend,
        status=status,
        hessian=newton.hessian,
        single=newton.single,
    )


def kept_solution(
    objective: Objective, sample: Sample, null: Solution, free: Ints, barred: Ints
) -> Solution:
    """The fit of the `free` columns alone. Its penalty is the largest useful one."""
    start = replace(null, free=len(free), barred=barred)
    newton = _Newton(objective, sample, 0.0, active_set, start)
    newton.work_on(free, np.append(null.coefficients, np.zeros(len(free))))
    status = newton.minimize(EXACT * null.scale)
    indices, coefficients = newton.release()
    gradient = objective.design.gradient(newton.slopes) + sample.linear
    gradient[np.abs(gradient) < _SPANNED * null.scale] = 0
    gradient[np.append(free, barred)] = 0
    return replace(
        start,
        indices=indices,
        coefficients=coefficients,
        penalty=float(np.abs(gradient).max(initial=0)),
        gradient=gradient,
        status=status,
        hessian=newton.hessian,
    )
