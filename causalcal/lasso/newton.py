"""One fit at one penalty: Newton steps on a working set that grows by its violators.

Convergence is judged by the optimality conditions over all columns. With g the gradient
of the mean loss, they are g_0 = 0, g_j = -penalty * sign(b_j) where b_j is not zero, and
|g_j| <= penalty elsewhere.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.lasso.problem import Objective, Sample
from causalcal.lasso.quadratic import Solver, damped_solve
from causalcal.lasso.working_set import WorkingSet

Status = Literal["converged", "unbounded", "unfinished"]

# Tolerances are relative: to the size of the intercept-only slopes, and to the penalty.
EXACT = 1e-11
ROUGH = 1e-4

_MOST_STEPS = 200
_LEAST_GROWTH = 10
# The Hessian is kept until some row's eta has moved this far.
_STALE = 0.2


@dataclass(frozen=True)
class Solution:
    """Standardized coefficients, the intercept first and then those of `indices`."""

    indices: Ints
    coefficients: Floats
    gradient: Floats
    # The mean absolute slope at the intercept-only fit.
    scale: float
    status: Status = "converged"

    def linear_part(self, sample: Sample) -> float:
        return float(_linear(sample, self.indices) @ self.coefficients)


def _linear(sample: Sample, indices: Ints) -> Floats:
    return np.concatenate([[sample.mass], sample.linear[indices]])


def null_solution(objective: Objective, sample: Sample) -> Solution:
    """The intercept-only fit. Its largest absolute gradient is the largest penalty."""
    response, weights = objective.response, sample.weights
    mean = float(weights @ response / (weights.sum() + sample.mass))
    intercept = objective.loss.link(mean)
    slopes = weights * objective.loss.slope(response, np.full_like(weights, intercept))
    if not sample.mass and np.ptp(response[weights > 0]) == 0:
        slopes[:] = 0
    scale = float(np.abs(slopes).sum() + sample.mass)
    gradient = objective.design.gradient(slopes) + sample.linear
    gradient[np.abs(gradient) < EXACT * scale] = 0
    return Solution(np.zeros(0, np.intp), np.array([intercept]), gradient, scale)


class _Newton:
    """The state of one fit: its coefficients on the working set, and each row's eta."""

    def __init__(
        self, objective: Objective, sample: Sample, penalty: float, solver: Solver
    ) -> None:
        self.objective, self.sample = objective, sample
        self.penalty, self.solver = penalty, solver
        self.steps = 0

    def work_on(self, indices: Ints, coefficients: Floats) -> None:
        self.working = WorkingSet(self.objective.design, indices)
        self.linear = _linear(self.sample, indices)
        self.coefficients = coefficients
        self.eta = self.working.predictor(coefficients)
        self.hessian: Floats | None = None
        self.drift = 0.0

    def release(self) -> tuple[Ints, Floats]:
        """Free the working set's memory, and return its nonzero coefficients."""
        indices, used = self.working.indices, self.coefficients != 0
        used[0] = True
        del self.working
        return indices[used[1:]], self.coefficients[used]

    def minimize(self, tolerance: float) -> Status:
        """Take steps until the working set meets the optimality conditions."""
        loss, response = self.objective.loss, self.objective.response
        while True:
            self.slopes = self.sample.weights * loss.slope(response, self.eta)
            gradient = self.working.total(self.slopes) + self.linear
            signs, slope, lower = self._box_split(gradient)
            self.violation = float(np.where(lower < 0, np.abs(slope), -slope).max())
            if self.violation <= tolerance:
                return "converged"
            self.steps += 1
            if self.steps > _MOST_STEPS:
                return "unfinished"
            hessian = self._hessian() * signs * signs[:, None]
            if self.penalty:
                step = self.solver(hessian, slope, lower, tolerance / 2)
            else:
                step = damped_solve(hessian, -slope)
            step_eta = self.working.predictor(signs * step)
            if self._falls_forever(signs * step, step_eta):
                self.coefficients = signs * step
                return "unbounded"
            if not self._advance(signs * step, step_eta, float(slope @ step)):
                return "unfinished"
            if self._falls_forever(self.coefficients, self.eta):
                return "unbounded"

    def _box_split(self, gradient: Floats) -> tuple[Floats, Floats, Floats]:
        """Which part of each coefficient moves, the slope along it, and its bound."""
        b = self.coefficients
        signs = np.copysign(1.0, np.where(b != 0, b, -gradient))
        slope = signs * gradient
        slope[1:] += self.penalty
        lower = -np.abs(b) if self.penalty else np.full_like(b, -np.inf)
        lower[0] = -np.inf
        return signs, slope, lower

    def _hessian(self) -> Floats:
        loss = self.objective.loss
        if self.hessian is None or (self.drift > _STALE and not loss.quadratic):
            curvature = loss.curvature(self.objective.response, self.eta)
            self.hessian = self.working.gram(self.sample.weights * curvature)
            self.drift = 0.0
        return self.hessian

    def _value(self, coefficients: Floats, eta: Floats) -> float:
        rest = self.linear @ coefficients + self.penalty * np.abs(coefficients[1:]).sum()
        return self.objective.mean_loss(self.sample, eta, float(rest))

    def _advance(self, step: Floats, step_eta: Floats, slope: float) -> bool:
        """Take the step, shortened until the objective falls. False if it never does."""
        reach = float(np.abs(step_eta[self.sample.weights > 0]).max())
        share = 1.0
        # The curvature changes by at most exp(reach), so a short step needs no check.
        if reach > _STALE and not self.objective.loss.quadratic:
            before = self._value(self.coefficients, self.eta)
            share = min(1.0, 30 / reach)
            while share * reach > _STALE and (
                self._value(self.coefficients + share * step, self.eta + share * step_eta)
                > before + 1e-4 * share * slope
            ):
                share /= 2
        self.coefficients = self.coefficients + share * step
        self.eta = self.eta + share * step_eta
        self.drift += share * reach
        return slope < 0

    def _falls_forever(self, direction: Floats, eta: Floats) -> bool:
        """Whether the calibration objective falls without bound along a direction.

        Shift eta so that its least value over the arm's rows is 0. Their loss then stays
        bounded along the ray, and the rest of the objective is linear in it.
        """
        if not self.objective.loss.unbounded:
            return False
        mass, norm = self.sample.mass, np.abs(direction[1:]).sum()
        least = eta[self.sample.weights > 0].min()
        slope = self.linear @ direction - mass * least + self.penalty * norm
        return bool(slope < -1e-9 * mass * np.abs(direction).sum())


def _violators(
    gradient: Floats, penalty: float, tolerance: float, known: Ints, most: int
) -> Ints:
    """The columns outside `known` that break the optimality conditions the most."""
    excess = np.abs(gradient) - penalty
    excess[known] = -np.inf
    violators = np.flatnonzero(excess > tolerance)
    return violators[np.argsort(-excess[violators], kind="stable")[:most]]


def solve(
    objective: Objective,
    sample: Sample,
    penalty: float,
    start: Solution,
    solver: Solver,
    exact: bool,
) -> tuple[Solution, Floats]:
    """The solution at `penalty`, from the one at a larger penalty, and its eta."""
    if not start.scale:
        return start, np.full_like(sample.weights, start.coefficients[0])
    tolerance = max(EXACT * start.scale, 0 if exact else ROUGH * penalty)
    indices, coefficients, gradient = start.indices, start.coefficients, start.gradient
    newton = _Newton(objective, sample, penalty, solver)
    status: Status | None = None
    while True:
        most = max(_LEAST_GROWTH, len(indices)) if penalty else len(gradient)
        new = _violators(gradient, penalty, tolerance, indices, most)
        if status == "converged" and not len(new):
            break
        newton.work_on(np.append(indices, new), np.append(coefficients, 0.0 * new))
        status = newton.minimize(tolerance)
        indices, coefficients = newton.release()
        if status != "converged":
            break
        gradient = objective.design.gradient(newton.slopes) + sample.linear
    return Solution(indices, coefficients, gradient, start.scale, status), newton.eta
