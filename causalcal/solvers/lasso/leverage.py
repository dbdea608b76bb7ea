"""How a fit answers to small changes, with its selected columns and their signs held."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpotrf, dtrtri, spotrf, strtri

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.scale import by_row, counts_of, in_chunks
from causalcal.scale.blocks import mapped
from causalcal.solvers.lasso.losses import Loss
from causalcal.solvers.lasso.problem import Problem, Working

_RANK_TOLERANCE = 1e-13
_FULL_LEVERAGE = 1 - 1e-6
_BATCH_VALUES = 2**20
_LONGEST_MOVE = 5.0
# Single precision serves so many columns of so many rows, and the factor of the third.
_MANY, _MANY_ROWS, _LARGE = 20, 2**15, 500
# The variance inflation that it bears.
_MOST_IN_A_FACTOR, _MOST_IN_A_PRODUCT = 50.0, 1e4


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
        self.whiten = whitening(columns.gram(self.mass * self.curvature), basis)

    def response_to(self, pull: Floats) -> Floats:
        """f'H^-1 sum_i pull_i f_i, on each row."""
        total = self.columns.total(pull)
        return self.columns.predictor(self.whiten.T @ (self.whiten @ total))

    def left_out(
        self, cluster: Ints | None, slope: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """As `moves_if_left_out`. The moves are linear in the slopes, and are for the fit's
        own unless `slope` has others.
        """
        values = self.mass, self.curvature, self.slope if slope is None else slope
        found = mapped(
            moves_if_left_out,
            self.columns,
            self.whiten,
            *values,
            cluster,
            counts_of(self.mass),
        )
        return by_row(itemgetter(0), found), by_row(itemgetter(1), found)


def whitened(columns: Working, whiten: Floats, rows: Rows) -> Floats:
    """Within a block, some rows of the columns, in coordinates where H is the identity."""
    return whiten @ columns.design.columns(columns.indices, rows)


def moves_if_left_out(
    columns: Working,
    whiten: Floats,
    mass: Floats,
    curvature: Floats,
    slope: Floats,
    cluster: Ints | None,
    counts: Any,
    most: float = 1.0,
) -> tuple[Floats, Floats]:
    """In a block, how a row's eta moves without that row or its cluster, and the leverage.

    For a row, this takes its slope to slope / (1 - h), where h is its leverage. No fit
    exists without a row or cluster whose leverage is 1, and in that direction nothing
    is moved, unless `most` caps the leverage below 1.
    """
    if cluster is None:
        moves, leverage = in_chunks(
            _of_rows, columns.lengths(whiten), mass, curvature, slope, most
        )
        return moves, leverage
    mass, moves, leverage = mass * counts, np.zeros_like(slope), np.zeros_like(slope)
    for rows in by_size(cluster, mass > 0, columns.size):
        # By cluster, column and row.
        f = whitened(columns, whiten, rows.ravel())
        f = f.reshape(-1, *rows.shape).transpose(1, 0, 2)
        weighted = mass[rows] * curvature[rows], mass[rows] * slope[rows]
        shifts, leverage[rows] = cluster_shifts(f, *weighted, most)
        moves[rows] = np.einsum("gk,gkr->gr", shifts, f)
    return moves, leverage


def _of_rows(
    lengths: Floats, mass: Floats, curvature: Floats, slope: Floats, most: float
) -> tuple[Floats, Floats]:
    reach = mass * lengths
    leverage = reach * curvature
    return reach * slope * inflation(leverage, most), leverage


def rough_whitening(hessian: Floats, basis: Floats | None, n_rows: int) -> Floats:
    """`whitening`, in single precision if the work is large and that leaves it five digits."""
    size = len(hessian)
    worth_it = size > _LARGE or (size >= _MANY and n_rows >= _MANY_ROWS)
    if basis is not None or not worth_it:
        return whitening(hessian, basis)
    with np.errstate(all="ignore"):
        if size > _LARGE:
            factor, failed = spotrf(
                hessian.T.astype(np.float32), lower=1, overwrite_a=1
            )
            inverse = strtri(factor, lower=1, overwrite_c=1)[0]
            if not failed and _most_inflation(inverse, hessian) < _MOST_IN_A_FACTOR:
                return inverse
        exact = whitening(hessian)
        rounded: Any = exact.astype(np.float32)
        return (
            rounded if _most_inflation(rounded, hessian) < _MOST_IN_A_PRODUCT else exact
        )


def _most_inflation(whiten: Floats, hessian: Floats) -> float:
    """The largest variance inflation factor of any column."""
    return float(np.max(np.einsum("ij,ij->j", whiten, whiten) * hessian.diagonal()))


def inverse_factor(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix's lower Cholesky factor."""
    return dtrtri(cholesky(matrix, lower=True), lower=1, overwrite_c=1)[0]


def whitening(hessian: Floats, basis: Floats | None = None) -> Floats:
    """A matrix W for which W H W' is the identity, and whose lines lie in any basis."""
    if basis is not None:
        return whitening(basis.T @ hessian @ basis) @ basis.T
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


def cluster_shifts(
    f: Floats, information: Floats, slopes: Floats, most: float = 1.0
) -> tuple[Floats, Floats]:
    """How the coefficients shift without each cluster, and its largest leverage.

    `f` is by cluster, column and row, in coordinates where the Hessian is the identity.
    """
    score = np.einsum("gkr,gr->gk", f, slopes)
    if f.shape[2] == 1:
        leverage = np.einsum("gkr,gkr->gr", f, f) * information
        return score * inflation(leverage, most), leverage
    axes, sizes, _ = np.linalg.svd(f * np.sqrt(information)[:, None], False)
    # The inverse Hessian without the cluster is the identity, but along these axes.
    along = (inflation(sizes**2, most) - 1) * np.einsum("gk,gka->ga", score, axes)
    return score + np.einsum("gka,ga->gk", axes, along), sizes[:, :1] ** 2


def capped(moves: Floats, loss: Loss, further: Floats | float = 0.0) -> Floats:
    """One Newton step overshoots in a log or a logit that a row nearly decides."""
    if loss.quadratic:
        return moves
    return np.clip(moves, -_LONGEST_MOVE - further, _LONGEST_MOVE + further)


def is_full(leverage: Floats) -> Bools:
    return leverage > _FULL_LEVERAGE


def inflation(leverage: Floats, most: float = 1.0) -> Floats:
    """1 / (1 - h), or 0 where h is 1, unless `most` caps it below that."""
    leverage = np.minimum(leverage, most)
    if most <= _FULL_LEVERAGE:
        return 1 / (1 - leverage)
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
