"""How a ridge fit would move, at each row, without that row or its cluster."""

import numpy as np
from scipy.linalg import block_diag

from causalcal._types import Floats, Ints
from causalcal.lasso.leverage import by_size, cluster_shifts
from causalcal.lasso.protocol import Working
from causalcal.ridge.posterior import Observed, Ridge


def moves_by_block(fit: Ridge, observed: Observed, cluster: Ints | None) -> Floats:
    """The move of each block's predictor before its multiplier, so that any arm's follows."""
    columns, eta = fit.columns, fit.eta
    whiten = fit.whiten @ block_diag(*columns.bases).T
    units = np.arange(len(eta)) if cluster is None else cluster
    vectors = observed.weights, observed.information(eta), -observed.scores(eta), units
    return columns.working.by_row(_moves, whiten, *vectors, *columns.multipliers)


def _moves(
    working: Working,
    whiten: Floats,
    weights: Floats,
    information: Floats,
    slopes: Floats,
    units: Ints,
    *multipliers: Floats,
) -> Floats:
    moves = np.zeros((len(multipliers), len(units)))
    for table in by_size(units, weights > 0, whiten.shape[1]):
        rows = table.ravel()
        plain = working.design.columns(working.indices, rows)
        f = whiten @ np.concatenate([z[rows] * plain for z in multipliers])
        f = f.reshape(-1, *table.shape).transpose(1, 0, 2)
        shifts, _ = cluster_shifts(f, information[table], slopes[table])
        # By cluster, block and column.
        shifts = (shifts @ whiten).reshape(len(table), len(multipliers), -1)
        by_cluster = plain.reshape(-1, *table.shape)
        moves[:, table] = np.einsum("gkj,jgr->kgr", shifts, by_cluster)
    return moves
