"""How a fit answers to small changes, with its selected columns and their signs held."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.lasso.losses import Loss
from causalcal.lasso.problem import Problem
from causalcal.lasso.protocol import Working

_RANK_TOLERANCE = 1e-13
_FULL_LEVERAGE = 1 - 1e-6
_BATCH_VALUES = 2**20
_LONGEST_MOVE = 5.0


class Linearized:
    """A fit as the solution of E[omega * slope * f] = constant, over its selected columns.

    Its Hessian is H = E[omega * curvature * f f']. With a `basis`, the coefficients can move
    only along its columns.
    """

    def __init__(
        self,
        problem: Problem,
        columns: Working,
        eta: Floats,
        basis: Floats | None = None,
    ) -> None:
        self.columns, self.omega = columns, problem.omega
        self.mass = problem.weights * problem.omega
        self.curvature = problem.loss.curvature(problem.response, eta)
        self.slope = problem.loss.slope(problem.response, eta)
        if (constant := problem.constant_response) is not None:
            # eta may only approach the link of a constant.
            self.slope = constant - problem.response
        hessian = columns.gram(self.mass * self.curvature)
        if basis is None:
            self._whiten = _whitening(hessian)
        else:
            self._whiten = _whitening(basis.T @ hessian @ basis) @ basis.T

    def whitened(self, rows: Rows) -> Floats:
        """The selected columns, in coordinates where H is the identity."""
        return self._whiten @ self.columns.design.columns(self.columns.indices, rows)

    def response_to(self, pull: Floats) -> Floats:
        """f'H^-1 sum_i pull_i f_i, on each row."""
        total = self.columns.total(pull)
        return self.columns.predictor(self._whiten.T @ (self._whiten @ total))

    def left_out(
        self, cluster: Ints | None, most: float = 1.0, slope: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """How each row's eta moves if the fit loses that row or its cluster, and the leverage.

        For a row, this takes its slope to slope / (1 - h), where h is its leverage. No fit
        exists without a row or cluster whose leverage is 1, and in that direction nothing
        is moved, unless `most` caps the leverage below 1. The moves are linear in the slopes,
        and are for the fit's own unless `slope` has others.
        """
        slope = self.slope if slope is None else slope
        values = self.mass, self.curvature, slope
        if cluster is None:
            reach = self.mass * self.columns.lengths(self._whiten)
            leverage = reach * self.curvature
            return reach * slope * _inflation(leverage, most), leverage
        moves, leverage = self.columns.by_row(
            _clusters_left_out, (self._whiten, most), *values, cluster
        )
        return moves, leverage


def _whitening(hessian: Floats) -> Floats:
    """A matrix W for which W H W' is the identity."""
    factor, failed = dpotrf(hessian.T, lower=1)
    if not failed:
        inverse = dtrtri(factor, lower=1, overwrite_c=1)[0]
        # The product of the traces of H and its inverse bounds the condition number.
        if np.linalg.norm(inverse) < (_RANK_TOLERANCE * hessian.trace()) ** -0.5:
            return inverse
    sizes, vectors = np.linalg.eigh(hessian)
    # Collinear columns change no fitted value, so their directions are left out.
    kept = sizes > _RANK_TOLERANCE * sizes[-1]
    return (vectors[:, kept] / np.sqrt(sizes[kept])).T


def _clusters_left_out(
    columns: Working,
    shared: tuple[Floats, float],
    mass: Floats,
    curvature: Floats,
    slope: Floats,
    cluster: Ints,
) -> tuple[Floats, Floats]:
    (whiten, most), moves, leverage = shared, np.zeros_like(slope), np.zeros_like(slope)
    for rows in by_size(cluster, mass > 0, columns.size):
        # By cluster, column and row.
        f = whiten @ columns.design.columns(columns.indices, rows.ravel())
        f = f.reshape(-1, *rows.shape).transpose(1, 0, 2)
        weighted = mass[rows] * curvature[rows], mass[rows] * slope[rows]
        shifts, leverage[rows] = cluster_shifts(f, *weighted, most)
        moves[rows] = np.einsum("gk,gkr->gr", shifts, f)
    return moves, leverage


def cluster_shifts(
    f: Floats, information: Floats, slopes: Floats, most: float = 1.0
) -> tuple[Floats, Floats]:
    """How the coefficients shift without each cluster, and its largest leverage.

    `f` is by cluster, column and row, in coordinates where the Hessian is the identity.
    """
    score = np.einsum("gkr,gr->gk", f, slopes)
    if f.shape[2] == 1:
        leverage = np.einsum("gkr,gkr->gr", f, f) * information
        return score * _inflation(leverage, most), leverage
    axes, sizes, _ = np.linalg.svd(f * np.sqrt(information)[:, None], False)
    # The inverse Hessian without the cluster is the identity, but along these axes.
    along = (_inflation(sizes**2, most) - 1) * np.einsum("gk,gka->ga", score, axes)
    return score + np.einsum("gka,ga->gk", axes, along), sizes[:, :1] ** 2


def capped(moves: Floats, loss: Loss) -> Floats:
    """One Newton step overshoots in a log or a logit that a row nearly decides."""
    return moves if loss.quadratic else np.clip(moves, -_LONGEST_MOVE, _LONGEST_MOVE)


def is_full(leverage: Floats) -> Bools:
    return leverage > _FULL_LEVERAGE


def _inflation(leverage: Floats, most: float) -> Floats:
    leverage = np.minimum(leverage, most)
    return 1 / np.where(is_full(leverage), np.inf, 1 - leverage)


def by_size(cluster: Ints, used: Bools, width: int) -> Iterator[Ints]:
    """The rows in use, as tables in which each line is a cluster, all of one size."""
    rows = np.flatnonzero(used)
    sizes = np.bincount(cluster[rows])[cluster[rows]]
    if not len(rows):
        return
    order = np.lexsort((cluster[rows], sizes))
    for part in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        table = rows[part].reshape(-1, sizes[part[0]])
        step = max(_BATCH_VALUES // (width * table.shape[1]), 1)
        yield from (table[start : start + step] for start in range(0, len(table), step))
