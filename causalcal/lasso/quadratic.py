"""The two solvers. Each finds one Newton step.

Write b = b_plus - b_minus with both parts at least 0, and the penalty is linear. Only
one part of a pair can be positive, so a step takes only that part: the one in use, or
for a zero coefficient the one that lowers the loss. What is left for a solver is

    minimize  gradient'd + d'(hessian)d / 2   subject to  d >= lower,

where `lower` is minus the part's present value, or -inf for the intercept and kept columns.
"""

from collections.abc import Callable

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.lasso.faces import Quadratic

Solver = Callable[[Quadratic, Floats, Floats, float], Floats]

# So many variables, or this share of them, may meet their bounds without leaving it in doubt
# which should.
_FEW_CROSSING, _FEW_OF_MANY = 5, 0.2
_LBFGSB_OPTIONS = {"maxcor": 5, "ftol": 0, "gtol": 0.02, "maxiter": 6}


def _value(hessian: Quadratic, gradient: Floats, step: Floats) -> float:
    return float(step @ (gradient + hessian.times(step) / 2))


def _descend_face(
    hessian: Quadratic,
    gradient: Floats,
    lower: Floats,
    step: Floats,
    free: Bools,
    tolerance: float,
) -> Floats:
    """Minimize over the free variables, and hold each that meets its bound there."""
    while True:
        slope = gradient + hessian.times(step) if step.any() else gradient
        move = hessian.solve(free, -slope, tolerance)
        crossing = step + move < lower
        if not crossing.any():
            return step + move
        held = crossing & (step <= lower)
        if not held.any():
            step = _furthest(hessian, gradient, lower, step, move)
            held = crossing & (step <= lower)
        free = free & ~held


def _furthest(
    hessian: Quadratic, gradient: Floats, lower: Floats, step: Floats, move: Floats
) -> Floats:
    """The move up to its first bound, or else cut back to the box if that is better."""
    crossing = np.flatnonzero(step + move < lower)
    shares = (lower - step)[crossing] / move[crossing]
    stopped = np.maximum(step + shares.min() * move, lower)
    first = crossing[shares.argmin()]
    stopped[first] = lower[first]
    projected = np.maximum(step + move, lower)
    return min(stopped, projected, key=lambda d: _value(hessian, gradient, d))


def active_set(
    hessian: Quadratic, gradient: Floats, lower: Floats, tolerance: float
) -> Floats:
    """Solve exactly on the free variables, then free any that should leave a bound."""
    step = np.zeros_like(gradient)
    leaving = gradient < -tolerance
    for _ in range(50):
        step = _descend_face(
            hessian, gradient, lower, step, leaving | (step > lower), tolerance
        )
        leaving = (step <= lower) & (gradient + hessian.times(step) < -tolerance)
        if not leaving.any():
            break
    return step


def lbfgsb(
    hessian: Quadratic, gradient: Floats, lower: Floats, tolerance: float
) -> Floats:
    """Let SciPy's L-BFGS-B find the variables at their bounds, then solve for the rest.

    Alone, it would need thousands of iterations where columns are nearly collinear. It is not
    called when a plain Newton step takes few variables past a bound, as the face is then clear.
    """
    leaving = (lower == 0) & (gradient < -tolerance)
    if not leaving.any():
        return _descend_face(
            hessian, gradient, lower, 0 * gradient, lower < 0, tolerance
        )
    move = hessian.solve((lower < 0) | leaving, -gradient, tolerance)
    if np.count_nonzero(move < lower) <= max(_FEW_CROSSING, _FEW_OF_MANY * len(move)):
        return active_set(hessian, gradient, lower, tolerance)
    step = _by_scipy(hessian, gradient, lower)
    free = (step > lower) | (gradient + hessian.times(step) < -tolerance)
    return _descend_face(hessian, gradient, lower, step, free, tolerance)


def _by_scipy(hessian: Quadratic, gradient: Floats, lower: Floats) -> Floats:
    """A few iterations, in units in which each variable's curvature is 1."""
    from scipy.optimize import Bounds, minimize

    diagonal = hessian.matrix.diagonal()
    scale = 1 / np.sqrt(diagonal + 1e-12 * diagonal.max() + 1e-300)
    size = np.abs(scale * gradient).max()
    unit_gradient = scale * gradient / size
    unit_lower = lower / (scale * size)

    def model(step: Floats) -> tuple[float, Floats]:
        bend = scale * hessian.times(scale * step)
        return step @ (unit_gradient + bend / 2), unit_gradient + bend

    # Once at the exact minimum, its line search may try points that overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        found = minimize(
            model,
            np.zeros_like(gradient),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(unit_lower, np.inf),
            options=_LBFGSB_OPTIONS,
        ).x
        if not model(found)[0] <= 0:
            found = np.zeros_like(gradient)
    return np.where(found > unit_lower, np.maximum(found * scale * size, lower), lower)


SOLVERS: dict[str, Solver] = {"lbfgsb": lbfgsb, "active-set": active_set}
