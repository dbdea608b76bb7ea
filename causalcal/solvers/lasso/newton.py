"""Newton steps on a working set, until it meets the optimality conditions.

With g the gradient of the mean loss, those are g_0 = 0, g_j = -penalty * sign(b_j) where b_j
is not zero, and |g_j| <= penalty elsewhere. A kept column is like the intercept.
"""

from dataclasses import replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.solvers.lasso.passes import Passes, curvatures_at, gram_of
from causalcal.solvers.lasso.problem import FitRows, Objective
from causalcal.solvers.lasso.quadratic import Quadratic, Solver
from causalcal.solvers.lasso.solution import Hessian, Solution, Status, linear_terms

_MOST_STEPS = 200
# In single precision: a ridge on the Hessian, and the steps after which it gives way to double.
_RIDGE, _SINGLE_STEPS = 3e-6, 25
# A step that moves no row's eta further than the first is taken without a check, and
# none goes further than the second beyond doubling the largest.
_SHORT, _LONGEST = 0.05, 30.0
# A Hessian serves until its row weights have changed by this share on the whole, or a
# step leaves more than this share of the violation.
_STALE = 0.05
_SLOW = 0.3
# A tolerance of this share of the penalty is safe from the rounding in a Hessian.
_FORESEEN = 1e-6


class Newton:
    """The state of one fit: its coefficients on the working set, and the rows' position."""

    def __init__(
        self,
        objective: Objective,
        sample: FitRows,
        solver: Solver,
        start: Solution,
        single: bool = False,
    ) -> None:
        self.design = objective.single_precision if single else objective.design
        self.indices = start.indices
        self.coefficients = start.coefficients
        self.steps = 0
        self._start = start
        self._loss = objective.loss
        self._sample = sample
        self._solver = solver
        self._single = single
        self._passes = Passes(objective, sample, single)
        self._penalized = slice(1 + start.free, None)
        # Only double precision may say that there is no solution.
        self._hessian = start.hessian if start.single <= single else None
        self._position = start.position if start.single == single else None

    @property
    def in_use(self) -> Ints:
        """The places, among `indices`, of the columns that are kept or not 0."""
        used = self.coefficients[1:] != 0
        used[: self._start.free] = True
        return np.flatnonzero(used)

    def _coefficients_in(self, places: Ints) -> Floats:
        return np.concatenate([self.coefficients[:1], self.coefficients[1:][places]])

    def work_on(self, others: Ints) -> None:
        """The columns in use, and some others."""
        used, hessian = self.in_use, self._hessian
        # Each column's place in the Hessian. Those that have one come first.
        places = np.zeros(len(self._start.gradient), np.intp)
        if hessian:
            places[hessian.indices] = np.arange(1, len(hessian.matrix))
            others = others[np.argsort(places[others] == 0, kind="stable")]
        self.coefficients = np.concatenate([self._coefficients_in(used), 0.0 * others])
        self.indices = np.concatenate([self.indices[used], others])
        if hessian:
            in_hessian = places[self.indices]
            self._hessian = hessian.on(
                in_hessian[np.minimum.accumulate(in_hessian) > 0]
            )
        # The last set's memory is freed first.
        vars(self).pop("working", None)
        self.working = self.design.work_on(self.indices)
        self._quadratic: Quadratic | None = None
        self._linear = linear_terms(self._sample, self.indices)
        if self._position is None:
            self._position = self._passes.moved(self.working, None, self.coefficients)
        self._sum_up()

    def _sum_up(self) -> None:
        old = self._hessian.curvatures if self._hessian else None
        self._totals = self._passes.totals(self.working, self._position, old)
        # That of the mean loss, in the working set.
        self.slope = self._totals.gradient + self._linear

    def sweep(self) -> Floats:
        """The gradient in all the columns."""
        return (
            self.design.gradient(self._passes.slopes(self._position))
            + self._sample.linear
        )

    def solution(self, penalty: float, gradient: Floats, status: Status) -> Solution:
        start, used = self._start, self.in_use
        return replace(
            start,
            indices=self.indices[used],
            coefficients=self._coefficients_in(used),
            penalty=penalty,
            gradient=gradient,
            status=status,
            hessian=self._hessian,
            position=self._position,
            single=self._single,
        )

    def minimize(self, penalty: float, tolerance: float) -> Status:
        """Take steps until the working set meets the optimality conditions."""
        before = np.inf
        while True:
            signs, slope, lower = self._box_split(penalty)
            violation = float(np.where(lower < 0, np.abs(slope), -slope).max())
            if violation <= tolerance:
                return "converged"
            self.steps += 1
            too_many = self.steps > (_SINGLE_STEPS if self._single else _MOST_STEPS)
            if too_many or not np.isfinite(violation):
                return "unfinished"
            quadratic = self._quadratic_part(violation > _SLOW * before)
            quadratic.signs, before = signs, violation
            if penalty:
                step = self._solver(quadratic, slope, lower, tolerance / 2)
            else:
                step = quadratic.solve(lower < 0, -slope, tolerance / 2)
            if (
                self._loss.quadratic
                and not self._single
                and tolerance > _FORESEEN * penalty > 0
            ):
                self._move_exactly(signs * step, quadratic.matrix)
            elif not self._advance(penalty, signs * step, float(slope @ step)):
                return "unbounded"

    def _box_split(self, penalty: float) -> tuple[Floats, Floats, Floats]:
        """Which part of each coefficient moves, the slope along it, and its bound."""
        b = self.coefficients
        signs = np.copysign(1.0, np.where(b != 0, b, -self.slope))
        slope = signs * self.slope
        slope[self._penalized] += penalty
        lower = -np.abs(b) if penalty else np.full_like(b, -np.inf)
        lower[: self._penalized.start] = -np.inf
        return signs, slope, lower

    def _quadratic_part(self, slow: bool) -> Quadratic:
        """A stale Hessian is made again. Any other only gains the new columns."""
        hessian, totals = self._hessian, self._totals
        if not hessian or totals.drift > (0 if slow else _STALE * totals.information):
            curvatures = curvatures_at(self._position)
            hessian = Hessian(self._lines(curvatures, 0), self.indices, curvatures)
        elif (known := len(hessian.matrix)) < self.working.size:
            hessian = hessian.extended(
                self._lines(hessian.curvatures, known), self.indices
            )
        if hessian is not self._hessian or self._quadratic is None:
            self._hessian, self._quadratic = hessian, Quadratic(hessian.matrix)
        return self._quadratic

    def _lines(self, curvatures: Floats, known: int) -> Floats:
        lines = gram_of(self.working, curvatures, known)
        if self._single:
            lines.flat[known :: self.working.size + 1] *= 1 + _RIDGE
        return lines

    def _move_exactly(self, step: Floats, hessian: Floats) -> None:
        """Least squares needs no pass over the rows for its new gradient."""
        self._position = self._passes.moved(self.working, self._position, step)
        self.coefficients = self.coefficients + step
        self.slope = self.slope + hessian @ step

    def _advance(self, penalty: float, step: Floats, fall: float) -> bool:
        """Take the step, shortened until the objective falls. False if it has no floor.

        `fall` is the objective's derivative along the step. No loss's curvature changes by more
        than exp(the move in eta), so the derivatives at the two ends bound their mean.
        """
        position, slope, share = self._position, self.slope, 1.0
        size = max(map(abs, self._totals.eta))
        while True:
            self._position = self._passes.moved(self.working, position, share * step)
            self._sum_up()
            if share == 1 and self._falls_forever(penalty, step, self._totals.move[0]):
                self.coefficients = step
                return False
            reach = max(map(abs, self._totals.move))
            if not _SHORT < reach < np.inf:
                break
            lateness = -1 / np.expm1(-reach) - 1 / reach
            mean = fall + lateness * (self.slope - slope) @ step
            if reach <= _LONGEST + size and mean <= 1e-4 * fall:
                break
            share *= min(0.5, 0.99 * (_LONGEST + size) / reach)
        self.coefficients = self.coefficients + share * step
        return not self._falls_forever(penalty, self.coefficients, self._totals.eta[0])

    def _falls_forever(self, penalty: float, direction: Floats, least: float) -> bool:
        """Whether the calibration objective falls without bound along a direction.

        Shift its eta so that the `least` over the arm's rows is 0. Their loss then stays
        bounded along the ray, and the rest of the objective is linear in it.
        """
        if not self._loss.unbounded:
            return False
        mass, norm = self._sample.mass, np.abs(direction[self._penalized]).sum()
        slope = self._linear @ direction - mass * least + penalty * norm
        return bool(slope < -1e-9 * mass * np.abs(direction).sum())
