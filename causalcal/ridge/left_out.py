"""How a ridge fit would move, at each row, without that row or its cluster."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from causalcal._types import Floats, Ints
from causalcal.lasso.leverage import by_size, cluster_shifts
from causalcal.lasso.protocol import Working
from causalcal.ridge.posterior import Observed, Ridge
from causalcal.scale import by_row, counts_of


def moves_by_block(fit: Ridge, observed: Observed, cluster: Ints | None) -> Floats:
    """The move of each block's predictor before its multiplier, so that any arm's follows."""
    columns, eta = fit.columns, fit.eta
    whiten = fit.whiten @ block_diag(*columns.bases).T
    derivatives = observed.information(eta), -observed.scores(eta)
    rows = (
        observed.weights > 0,
        *derivatives,
        columns.multipliers,
        cluster,
        counts_of(eta),
    )
    return by_row(_moves, columns.working, whiten, *rows, like=(len(columns.bases),))


def _moves(
    working: Working,
    whiten: Floats,
    used: Any,
    information: Floats,
    slopes: Floats,
    multipliers: Floats,
    cluster: Ints | None,
    counts: Any,
) -> Floats:
    moves, units = np.zeros(multipliers.shape), np.arange(len(used))
    if cluster is not None:
        units, information, slopes = cluster, information * counts, slopes * counts
    for table in by_size(units, used, whiten.shape[1]):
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
