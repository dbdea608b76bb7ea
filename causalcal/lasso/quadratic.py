"""The two solvers. Each finds one Newton step.

Write b = b_plus - b_minus with both parts at least 0, and the penalty is linear. Only
one part of a pair can be positive, so a step takes only that part: the one in use, or
for a zero coefficient the one that lowers the loss. What is left for a solver is

    minimize  gradient'd + d'(hessian)d / 2   subject to  d >= lower,

where `lower` is minus the part's present value, or -inf for the intercept and kept columns.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from causalcal._types import Bools, Floats

Solver = Callable[[Floats, Floats, Floats, float], Floats]

_DAMPING = 1e-13
# The size of a face above which conjugate gradients are tried first, and their iterations.
_ITERATIVE, _PRODUCTS = 600, 25
# SciPy's cost grows with the variables, so a large step asks less of it.
_LARGE, _FEW_LEAVING, _ITERATIONS = 24, 0.2, {False: 20, True: 6}
_LBFGSB_OPTIONS = {"maxcor": 5, "ftol": 0, "gtol": 0.02}


def damped_solve(hessian: Floats, target: Floats) -> Floats:
    """Solve hessian @ x = target, with the least ridge that lets collinear columns be."""
    diagonal = hessian.diagonal()
    ridge = _DAMPING * (diagonal + 1e-6 * diagonal.max()) + 1e-300
    for _ in range(8):
        damped = hessian.copy()
        damped.flat[:: len(target) + 1] += ridge
        _, solution, failed = dposv(damped.T, target, lower=1, overwrite_a=1)
        if not failed:
            return solution
        ridge = ridge * 100
    return target / (diagonal + ridge)


def _iterated(hessian: Floats, target: Floats, tolerance: float) -> Floats | None:
    """Thousands of rare codes are nearly orthogonal, so a few products beat a factor."""
    if len(target) <= _ITERATIVE or not (diagonal := hessian.diagonal()).min() > 0:
        return None
    from scipy.sparse import diags
    from scipy.sparse.linalg import cg

    with np.errstate(all="ignore"):
        found, failed = cg(
            hessian, target, atol=tolerance, maxiter=_PRODUCTS, M=diags(1 / diagonal)
        )
    return None if failed else found


def _value(hessian: Floats, gradient: Floats, step: Floats) -> float:
    return float(step @ (gradient + hessian @ step / 2))


def _descend_face(
    hessian: Floats,
    gradient: Floats,
    lower: Floats,
    step: Floats,
    free: Bools,
    tolerance: float,
) -> Floats:
    """Minimize over the free variables, and hold each that meets its bound there."""
    iterating = True
    while True:
        face = np.flatnonzero(free)
        move = np.zeros_like(step)
        slope = (gradient + hessian @ step)[face]
        part = hessian.take(face, 0).take(face, 1)
        found = _iterated(part, -slope, tolerance) if iterating else None
        # The next faces are much like this one, so one failure is enough.
        iterating = found is not None
        move[face] = damped_solve(part, -slope) if found is None else found
        crossing = step + move < lower
        if not crossing.any():
            return step + move
        held = crossing & (step <= lower)
        if not held.any():
            step = _furthest(hessian, gradient, lower, step, move)
            held = crossing & (step <= lower)
        free = free & ~held


def _furthest(
    hessian: Floats, gradient: Floats, lower: Floats, step: Floats, move: Floats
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
    hessian: Floats, gradient: Floats, lower: Floats, tolerance: float
) -> Floats:
    """Solve exactly on the free variables, then free any that should leave a bound."""
    step = np.zeros_like(gradient)
    leaving = gradient < -tolerance
    for _ in range(50):
        step = _descend_face(
            hessian, gradient, lower, step, leaving | (step > lower), tolerance
        )
        leaving = (step <= lower) & (gradient + hessian @ step < -tolerance)
        if not leaving.any():
            break
    return step


def lbfgsb(
    hessian: Floats, gradient: Floats, lower: Floats, tolerance: float
) -> Floats:
    """Let SciPy's L-BFGS-B find the variables at their bounds, then solve for the rest.

    Alone, it would need thousands of iterations where columns are nearly collinear.
    It is not called when none or few would leave their bounds, as the face is then plain.
    """
    from scipy.optimize import Bounds, minimize

    leaving = (lower == 0) & (gradient < -tolerance)
    large = len(gradient) > _LARGE
    if not leaving.any() or (large and leaving.mean() < _FEW_LEAVING):
        return _descend_face(
            hessian, gradient, lower, 0 * gradient, (lower < 0) | leaving, tolerance
        )
    diagonal = hessian.diagonal()
    scale = 1 / np.sqrt(diagonal + 1e-12 * diagonal.max() + 1e-300)
    size = np.abs(scale * gradient).max()
    unit_hessian = hessian * scale * scale[:, None]
    unit_gradient = scale * gradient / size
    unit_lower = lower / (scale * size)

    def model(step: Floats) -> tuple[float, Floats]:
        bend = unit_hessian @ step
        return step @ (unit_gradient + bend / 2), unit_gradient + bend

    # Once at the exact minimum, its line search may try points that overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        found = minimize(
            model,
            np.zeros_like(gradient),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(unit_lower, np.inf),
            options={**_LBFGSB_OPTIONS, "maxiter": _ITERATIONS[large]},
        ).x
        if not model(found)[0] <= 0:
            found = np.zeros_like(gradient)
    free = found > unit_lower
    step = np.where(free, np.maximum(found * scale * size, lower), lower)
    free |= gradient + hessian @ step < -tolerance
    return _descend_face(hessian, gradient, lower, step, free, tolerance)


SOLVERS: dict[str, Solver] = {"lbfgsb": lbfgsb, "active-set": active_set}
