"""Draw folds that share out each stratum evenly and keep clusters whole."""

import numpy as np

from causalcal._types import Bools, Floats, Ints

_SMALL_STRATUM = 10**5


def draw_folds(
    n_folds: int, stratum: Ints | Bools, cluster: Ints | None, seed: int
) -> Ints:
    """Each row's fold. Numbering the strata otherwise leaves the folds as they are."""
    _, first, codes = np.unique(stratum, return_index=True, return_inverse=True)
    kind = np.argsort(np.argsort(first))[codes]
    if cluster is not None:
        # Clusters in two strata come between the others, so that each stratum's
        # clusters are dealt in one unbroken run.
        low = np.full(cluster.max() + 1, len(first))
        high = np.zeros(cluster.max() + 1, int)
        np.minimum.at(low, cluster, kind)
        np.maximum.at(high, cluster, kind)
        kind = low + high
    order = np.random.default_rng(seed).permutation(len(kind))
    order = order[np.argsort(kind[order], kind="stable")]
    folds = np.empty(len(kind), dtype=np.intp)
    folds[order] = np.arange(len(kind)) % n_folds
    return folds if cluster is None else folds[cluster]


def draw_fold_counts(
    n_folds: int, stratum: Ints | Bools, counts: Ints, seed: int
) -> Ints:
    """By fold, how many it has of each of some counts of rows, which are too many to deal out.

    Those of a small stratum are dealt, so that no fold has them all.
    """
    rng = np.random.default_rng(seed)
    found = rng.multinomial(counts, np.full(n_folds, 1 / n_folds))
    for label in np.unique(stratum):
        if counts[own := np.flatnonzero(stratum == label)].sum() <= _SMALL_STRATUM:
            rows = rng.permutation(own.repeat(counts[own]))
            found[own] = 0
            np.add.at(found, (rows, np.arange(len(rows)) % n_folds), 1)
    return found.T


def count_folds(folds: Ints | Floats) -> int:
    return len(folds) if folds.ndim == 2 else int(folds.max()) + 1


def held_out_by(folds: Ints | Floats) -> list[Floats]:
    """Each fold's share of each row, from the rows' folds or a line of shares for each."""
    if folds.ndim == 2:
        return list(folds)
    return [folds == fold for fold in range(count_folds(folds))]
