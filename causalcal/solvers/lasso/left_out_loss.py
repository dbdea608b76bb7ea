"""The loss of each row at the eta that it would have had if left out.

The approximation is one Newton step away from each row or cluster, as in Rad and Maleki
(2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter, methodcaller
from typing import Any, cast

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.data.sampling import BlockUnits, Units
from causalcal.scale import by_row, in_chunks, summed
from causalcal.scale.blocks import by_block, mapped
from causalcal.solvers.lasso.descent import Reached
from causalcal.solvers.lasso.leverage import (
    Linearized,
    capped,
    moves_if_left_out,
    rough_whitening,
)
from causalcal.solvers.lasso.losses import Loss
from causalcal.solvers.lasso.passes import curvatures_at
from causalcal.solvers.lasso.problem import Columns, Objective, Problem, Working
from causalcal.solvers.lasso.search import Search
from causalcal.solvers.lasso.solution import Hessian, Solution

# Without this cap, one row that nearly decides a coefficient would end the search.
_MOST_LEVERAGE = 0.9
# The calibration loss has no floor. Without this one, a single row that the source cannot
# match would reward any weights, however extreme, that push its score towards 0.
_LEAST_LOGIT = -8.0
# So many values of a fit's columns are held for its two passes, and not built for each.
_MOST_HELD_VALUES = 2**21


@dataclass(frozen=True)
class _Scored:
    """The rows of one block that have a loss."""

    loss: Loss
    response: Floats
    offset: Floats | float
    # The weight times omega, and the whole weight of the row's unit.
    mass: Floats
    unit_weight: Floats
    units: BlockUnits
    # The rows that are not moved.
    fixed: Bools | bool
    # Whether a row that is left out may lose all that the columns added to its eta.
    may_fall_back: bool


@dataclass(frozen=True)
class _Shares:
    """In one block, each row's share of the mean loss, and its leverage."""

    shares: Floats
    leverage: Floats

    def __sizeof__(self) -> int:
        """Dask sees no size in a dataclass, and must know it to manage its memory."""
        return 2 * self.shares.nbytes


def _shares(
    columns: Working, rows: _Scored, coefficients: Floats, whiten: Floats
) -> _Shares:
    loss, eta = rows.loss, columns.predictor(coefficients)
    eta += rows.offset
    slope, curvature = in_chunks(_derivatives, eta, rows.response, loss)
    units = rows.units
    moves, leverage = moves_if_left_out(
        columns,
        whiten,
        rows.mass,
        curvature,
        slope,
        units.cluster,
        units.counts,
        _MOST_LEVERAGE,
    )
    # A fit that separates its rows has pushed them further than the usual cap lets them
    # return, and would seem to predict them well.
    pushed = np.abs(eta - rows.offset - coefficients[0]) if rows.may_fall_back else 0.0
    (shares,) = in_chunks(
        _losses, eta, moves, pushed, rows.response, rows.mass, rows.fixed, loss
    )
    return _Shares(shares, leverage)


def _derivatives(eta: Floats, response: Floats, loss: Loss) -> tuple[Floats, Floats]:
    slope, curvature = loss.derivatives(response, eta)
    if not loss.unbounded:
        return slope, curvature
    curvature = curvature * response
    return 1 - response - curvature, curvature


def _losses(
    eta: Floats,
    moves: Floats,
    pushed: Any,
    response: Floats,
    mass: Floats,
    fixed: Any,
    loss: Loss,
) -> tuple[Floats]:
    moves = capped(moves, loss, pushed)
    eta = eta + (moves if fixed is False else np.where(fixed, 0, moves))
    if loss.unbounded:
        eta = np.maximum(eta, _LEAST_LOGIT)
    return (mass * loss.value(response, eta),)


def _moments(rows: _Scored, *points: _Shares) -> Floats:
    """By point: the sum of the shares, that times their units' weights, the root of the units'
    squares, and the largest leverage.
    """
    found = []
    for point in points:
        size = max(point.shares.max(), -point.shares.min()) or 1.0
        counted = point.shares * rows.units.counts
        root = size * np.sqrt(rows.units.squares(point.shares / size))
        found.append(
            [counted.sum(), counted @ rows.unit_weight, root, point.leverage.max()]
        )
    return np.array(found)


def _grams(
    _: _Scored, sets: Sequence[Working], curvatures: Sequence[Floats]
) -> list[Floats]:
    return [
        working.gram(weights) for working, weights in zip(sets, curvatures, strict=True)
    ]


@dataclass(frozen=True)
class LeftOut:
    """The mean loss and its standard error. The vectors are on the rows that have a loss."""

    mean: float
    std_err: float
    shares: Floats
    leverage: Floats
    most_leverage: float
    # That of the fit, from which the next may start.
    hessian: Hessian


def _with_target(problem: Problem) -> tuple[Any, Columns]:
    """Rows that include a calibration's two groups, and the design on those."""
    design, used = problem.design, problem.omega > 0
    if used.sum() > design.n_rows / 2:
        return slice(None), design
    rows = np.flatnonzero(used)
    return rows, design.take(rows)


class Criterion:
    """`units` are those of the rows that have a loss."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        start: Solution,
        search: Search,
    ) -> None:
        cluster = search.cluster
        self._problem = problem
        self._objective = objective
        unit_weight = Units(cluster, problem.weights).cluster_total_by_row(
            problem.weights
        )
        self._weight_squares = float(problem.weights @ unit_weight)
        # A calibration's loss is in its target's rows too, which a solver never visits.
        rows: Any = objective.rows
        response, offset = objective.response, objective.offset
        if problem.loss.unbounded:
            rows, self._with_target = _with_target(problem)
            response, offset = problem.response[rows], problem.offset
            offset = cast(Floats, offset)[rows] if np.ndim(offset) else offset
        mass = (problem.weights * problem.omega)[rows]
        self.units = Units(None if cluster is None else cluster[rows], mass)
        # Rows that the kept columns fit by themselves say nothing about the penalty.
        fixed: Any = False
        if problem.constant_response is not None:
            fixed = True
        elif start.free and cluster is None:
            fixed = self._leverage(start)[rows] > _MOST_LEVERAGE
        self._rows = mapped(
            _Scored,
            problem.loss,
            response,
            offset,
            mass,
            unit_weight[rows],
            self.units.in_blocks,
            fixed,
            search.adaptive and not (problem.loss.quadratic or problem.loss.unbounded),
        )

    def _leverage(self, solution: Solution) -> Floats:
        problem, completed = self._problem, solution.completed()
        columns = problem.design.work_on(completed.indices, keep=False)
        eta = columns.predictor(completed.coefficients) + problem.offset
        fit = Linearized(
            problem, columns, eta + self._objective.shift, solution.basis()
        )
        return fit.left_out(None)[1]

    def _columns(self, reached: Reached, fit: Solution) -> Any:
        """Those of a completed fit, on the solver's rows."""
        if fit.completion:
            return self._objective.design.work_on(fit.indices, keep=False)
        return mapped(methodcaller("select", reached.places), reached.working)

    def _known_hessian(self, fit: Solution) -> Any:
        """That of least squares never changes, so the solver's will do."""
        known = fit.hessian if self._problem.loss.quadratic else None
        if known is None or not np.isin(fit.indices, known.indices).all():
            return None
        order = np.argsort(known.indices)
        return known.on(
            1 + order[np.searchsorted(known.indices, fit.indices, sorter=order)]
        ).matrix

    def __call__(self, batch: Sequence[Reached]) -> list[LeftOut]:
        """Two passes serve any number of solutions."""
        fits = [reached.solution.completed() for reached in batch]
        sets = list(map(self._columns, batch, fits))
        curvatures = [curvatures_at(fit.position) for fit in fits]
        hessians = list(map(self._known_hessian, fits))
        if any(matrix is None for matrix in hessians):
            hessians = summed(_grams, self._rows, sets, curvatures)
        points = []
        for reached, fit, columns, hessian in zip(
            batch, fits, sets, hessians, strict=True
        ):
            if self._problem.loss.unbounded:
                design = self._with_target
                is_small = design.n_rows * len(fit.indices) <= _MOST_HELD_VALUES
                columns = design.work_on(fit.indices, keep=is_small)
            whiten = rough_whitening(
                hessian, reached.solution.basis(), self._objective.design.n_rows
            )
            points.append(
                mapped(_shares, columns, self._rows, fit.coefficients, whiten)
            )
        moments = np.array(by_block(_moments, self._rows, *points))
        return [
            self._left_out(
                moments[:, k],
                points[k],
                Hessian(hessians[k], fit.indices, curvatures[k]),
            )
            for k, fit in enumerate(fits)
        ]

    def _left_out(self, moments: Floats, point: Any, hessian: Hessian) -> LeftOut:
        """The variance is the sum, over the units, of (share - weight * mean)^2."""
        mean, crossed = moments[:, :2].sum(axis=0)
        root = np.hypot.reduce(moments[:, 2]) or 1.0
        rest = mean / root * (mean * self._weight_squares - 2 * crossed) / root
        std_err = root * np.sqrt(max(1 + rest, 0)) if moments[:, 2].any() else 0.0
        shares, leverage = (
            by_row(attrgetter(name), point) for name in ("shares", "leverage")
        )
        return LeftOut(
            float(mean), float(std_err), shares, leverage, moments[:, 3].max(), hessian
        )
