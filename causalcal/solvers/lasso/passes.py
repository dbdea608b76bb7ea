"""What a solver asks of the rows. Each step is one pass, which gives a few sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.scale import by_row, counts_of, in_chunks, summed
from causalcal.scale.blocks import by_block, mapped
from causalcal.solvers.lasso.losses import Loss
from causalcal.solvers.lasso.problem import FitRows, Objective, Working


@dataclass(frozen=True)
class _RowLosses:
    """A sample's loss in one block. `mass` is each stored row's whole weight."""

    loss: Loss
    response: Floats
    offset: Floats | float
    mass: Floats
    # 1 in the sample's rows and NaN in the others, if there are any.
    inside: Floats | None

    def ends(self, values: Floats) -> tuple[float, float]:
        counted = values if self.inside is None else values * self.inside
        return float(np.fmin.reduce(counted, initial=np.inf)), float(
            np.fmax.reduce(counted, initial=-np.inf)
        )


def _row_losses(
    loss: Loss,
    response: Floats,
    offset: Any,
    weights: Floats,
    counts: Any,
    single: bool,
) -> _RowLosses:
    # Single precision is for the sake of the exponential.
    kind = np.float32 if single and not loss.quadratic else np.float64
    inside = None if weights.all() else np.where(weights > 0, kind(1), kind(np.nan))
    values: list[Any] = [
        np.asarray(v, kind) for v in (response, offset, weights * counts)
    ]
    return _RowLosses(loss, values[0], values[1], values[2], inside)


@dataclass(frozen=True)
class Totals:
    """Over a sample's rows, at some coefficients."""

    # Of the loss, in the working set.
    gradient: Floats
    # The sum of the rows' curvatures, and of their changes since the Hessian was made.
    information: float
    drift: float
    # The least and the largest eta, and the same of its change in the last step.
    eta: tuple[float, float]
    move: tuple[float, float]

    @classmethod
    def of(cls, parts: Sequence["Totals"]) -> "Totals":
        if len(parts) == 1:
            return parts[0]
        gradients, informations, drifts, etas, moves = zip(
            *(vars(part).values() for part in parts), strict=True
        )
        eta, move = (
            (min(a for a, _ in ends), max(b for _, b in ends)) for ends in (etas, moves)
        )
        return cls(np.sum(gradients, axis=0), sum(informations), sum(drifts), eta, move)


@dataclass(frozen=True)
class _Position:
    """One block's rows at some coefficients. The derivatives are times the mass."""

    eta: Floats
    slopes: Floats
    curvatures: Floats
    move: tuple[float, float]

    def __sizeof__(self) -> int:
        """Dask sees no size in a dataclass, and must know it to manage its memory."""
        return 3 * self.eta.nbytes


def _moved(
    working: Working, rows: _RowLosses, before: _Position | None, step: Floats
) -> _Position:
    move = working.predictor(step).astype(rows.mass.dtype, copy=False)
    start = rows.offset if before is None else before.eta
    if rows.loss.quadratic:
        eta = np.add(move, start, out=move)
        slopes = eta - rows.response
        return _Position(
            eta, np.multiply(slopes, rows.mass, out=slopes), rows.mass, (0.0, 0.0)
        )
    ends = rows.ends(move)
    eta = np.add(move, start, out=move)
    slopes, curvatures = in_chunks(
        _derivatives, eta, rows.response, rows.mass, rows.loss
    )
    return _Position(eta, slopes, curvatures, ends)


def _derivatives(
    eta: Floats, response: Floats, mass: Floats, loss: Loss
) -> tuple[Floats, Floats]:
    slopes, curvatures = loss.derivatives(response, eta)
    return mass * slopes, mass * curvatures


def _totals(
    working: Working, rows: _RowLosses, at: _Position, old: Floats | None
) -> Totals:
    gradient = working.total(at.slopes)
    if rows.loss.quadratic:
        return Totals(gradient, 1.0, 0.0, at.move, at.move)
    drift = np.inf if old is None else float(np.abs(at.curvatures - old).sum())
    return Totals(
        gradient, float(at.curvatures.sum()), drift, rows.ends(at.eta), at.move
    )


def _gram(working: Working, curvatures: Floats, known: int) -> Floats:
    return working.gram(curvatures, known)


def _each_slope(at: _Position, counts: Any) -> Floats:
    return at.slopes / counts


class Passes:
    """Passes over a sample's rows. A position, and its curvatures, stay where the rows are."""

    def __init__(self, objective: Objective, sample: FitRows, single: bool) -> None:
        self._counts = counts_of(sample.weights)
        values = objective.response, objective.offset, sample.weights, self._counts
        self._rows = mapped(_row_losses, objective.loss, *values, single)

    def moved(self, working: Working, position: Any, step: Floats) -> Any:
        """The position after a step. Without one to start from, the step is from 0."""
        return mapped(_moved, working, self._rows, position, step)

    def totals(self, working: Working, position: Any, curvatures: Any) -> Totals:
        """`curvatures` are the Hessian's, if there is one."""
        return Totals.of(by_block(_totals, working, self._rows, position, curvatures))

    def slopes(self, position: Any) -> Floats:
        return by_row(_each_slope, position, self._counts)


def eta_at(position: Any) -> Floats:
    return by_row(attrgetter("eta"), position).astype(float, copy=False)


def curvatures_at(position: Any) -> Any:
    return mapped(attrgetter("curvatures"), position)


def gram_of(working: Working, curvatures: Any, known: int = 0) -> Floats:
    return summed(_gram, working, curvatures, known)
