"""The two solvers. Each finds one Newton step.

Write b = b_plus - b_minus with both parts at least 0, and the penalty is linear. Only
one part of a pair can be positive, so a step takes only that part: the one in use, or
for a zero coefficient the one that lowers the loss. What is left for a solver is

    minimize  gradient'd + d'(hessian)d / 2   subject to  d >= lower,

where `lower` is minus the part's present value, or -inf for the intercept and kept columns.

Both solve linear systems on some of the variables: the faces of that box. One face after
another differs by a few variables. So a Cholesky factor is kept, and those that have come or
gone since are handled by their Schur complement.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.linalg.lapack import dgesv, dpotrf, dpotrs, dtrtrs

from causalcal._types import Bools, Floats, Ints

_DAMPING = 1e-13
# A factor of so many variables is worth updating, until this share of them has changed.
_UPDATED, _MOST_CHANGED = 120, 0.2
# The size of a face above which conjugate gradients are tried first, and their iterations.
_ITERATIVE, _PRODUCTS = 600, 25


def _damped_factor(matrix: Floats, face: Ints) -> Floats:
    """With the least ridge that lets collinear columns be."""
    diagonal = matrix.diagonal()[face]
    ridge = _DAMPING * (diagonal + 1e-6 * diagonal.max()) + 1e-300
    for _ in range(8):
        part = matrix.take(face, 0).take(face, 1)
        part.flat[:: len(face) + 1] += ridge
        factor, failed = dpotrf(part.T, lower=1, clean=0, overwrite_a=1)
        if not failed:
            return factor
        ridge = ridge * 100
    return np.diag(np.sqrt(diagonal + ridge))


class Quadratic:
    """The matrix, with each variable's sign changed as `signs` says."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        self.signs = np.ones(len(matrix))
        self._iterating = True
        self._factored: Bools | None = None

    def times(self, step: Floats) -> Floats:
        return self.signs * self._product(self.signs * step)

    def _product(self, vector: Floats) -> Floats:
        """It reads only one triangle, which halves the time for a large matrix."""
        return dsymv(1.0, self.matrix.T, vector, lower=1)

    def solve(self, free: Bools, target: Floats, tolerance: float) -> Floats:
        """The step that moves only the `free` variables, and gives the target in those."""
        target = self.signs * target * free
        found = self._iterated(free, target, tolerance)
        if found is None and self._factored is not None:
            found = self._updated(free, target, tolerance)
        if found is None:
            self._factored, self._face = free, np.flatnonzero(free)
            self._factor = _damped_factor(self.matrix, self._face)
            self._borders: dict[int, Floats] = {}
            found = self._by_factor(target)
        return self.signs * found

    def _by_factor(self, target: Floats) -> Floats:
        found = np.zeros_like(target)
        found[self._face] = dpotrs(self._factor, target[self._face], lower=1)[0]
        return found

    def _iterated(self, free: Bools, target: Floats, tolerance: float) -> Floats | None:
        """Thousands of rare codes are nearly orthogonal, so a few products beat a factor."""
        if not self._iterating or np.count_nonzero(free) <= _ITERATIVE:
            return None
        from scipy.sparse import diags
        from scipy.sparse.linalg import LinearOperator, cg

        matrix = self.matrix
        on_face = LinearOperator(
            matrix.shape, lambda x: free * self._product(x), dtype=float
        )
        with np.errstate(all="ignore"):
            inverse = diags(np.where(free, 1 / matrix.diagonal(), 0))
            found, failed = cg(
                on_face, target, atol=tolerance, maxiter=_PRODUCTS, M=inverse
            )
        # The next faces are much like this one, so one failure is enough.
        self._iterating = not failed
        return None if failed else found

    def _updated(self, free: Bools, target: Floats, tolerance: float) -> Floats | None:
        """A variable that has come borders the factor, and one that has gone is held at 0."""
        changed, face = np.flatnonzero(free != self._factored), self._face
        if not len(changed):
            return self._by_factor(target)
        if len(face) < _UPDATED or len(changed) > _MOST_CHANGED * len(face):
            return None
        borders, come = self._borders_of(changed, free), free[changed]
        half = dtrtrs(self._factor, target[face], lower=1)[0]
        corner = self.matrix[np.ix_(changed, changed)] * np.outer(come, come)
        *_, extra, failed = dgesv(
            corner - borders @ borders.T, target[changed] - borders @ half
        )
        found = np.zeros_like(target)
        found[face] = dtrtrs(self._factor, half - extra @ borders, lower=1, trans=1)[0]
        found[changed] = extra * come
        with np.errstate(all="ignore"):
            # Collinear columns can spoil the complement.
            close = np.abs(self._product(found) - target)[free].max() <= tolerance
        return found if close and not failed else None

    def _borders_of(self, changed: Ints, free: Bools) -> Floats:
        """For each of those, the factor's inverse times its column or its unit vector."""
        if new := [j for j in changed.tolist() if j not in self._borders]:
            arrived, face = np.array(new)[:, None], self._face
            columns = np.where(
                free[arrived], self.matrix[arrived, face], arrived == face
            )
            solved = dtrtrs(self._factor, columns.T, lower=1, overwrite_b=1)[0]
            self._borders.update(zip(new, solved.T, strict=True))
        return np.array([self._borders[j] for j in changed.tolist()])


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
