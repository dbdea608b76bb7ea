"""How a ridge fit moves without a row or a cluster, by one Newton step."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from causalcal._types import Floats, Ints
from causalcal.scale import by_row, counts_of, row_blocks
from causalcal.solvers.lasso.leverage import by_size, cluster_shifts, inflation
from causalcal.solvers.lasso.problem import Working
from causalcal.solvers.ridge.posterior import Observed, Ridge


def moves_by_block(fit: Ridge, observed: Observed, cluster: Ints | None) -> Floats:
    """The move of each block's predictor before its multiplier, so that any arm's follows."""
    columns, eta, like = fit.columns, fit.eta, (len(fit.columns.bases),)
    rows = observed.information(eta), -observed.scores(eta), columns.multipliers
    if cluster is None and columns.groups is not None:
        table, members = columns.groups
        forms = _forms(fit, table)
        return by_row(_of_rows, columns.working, forms, members, *rows, like=like)
    whiten = fit.whiten @ block_diag(*columns.bases).T
    units = observed.weights > 0, cluster, counts_of(eta)
    return by_row(_of_units, columns.working, whiten, *rows, *units, like=like)


def _forms(fit: Ridge, table: Floats) -> Floats:
    """By group and block, the M for which x'Mx is that block's move for a row's unit score."""
    bases, places, size = (
        fit.columns.bases,
        fit.columns.places,
        fit.columns.working.size,
    )
    covariance = fit.whiten.T @ fit.whiten
    forms = np.empty((table.shape[1], len(bases), size, size))
    for k, own in enumerate(bases):
        lines = own @ covariance[places[k]]
        by_block = [lines[:, places[j]] @ other.T for j, other in enumerate(bases)]
        forms[:, k] = np.tensordot(table.T, by_block, 1)
    return forms


def _of_rows(
    working: Working,
    forms: Floats,
    members: Floats,
    information: Floats,
    slopes: Floats,
    multipliers: Floats,
) -> Floats:
    reach = np.zeros(multipliers.shape)
    for group_forms, member in zip(forms, members, strict=True):
        group = np.flatnonzero(member)
        for part in row_blocks(len(group), working.size):
            x = working.design.columns(working.indices, rows := group[part])
            reach[:, rows] = np.einsum("kji,ji->ki", group_forms @ x, x)
    leverage = information * np.sum(multipliers * reach, axis=0)
    return reach * (slopes * inflation(leverage))


def _of_units(
    working: Working,
    whiten: Floats,
    information: Floats,
    slopes: Floats,
    multipliers: Floats,
    used: Any,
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
