"""Draw folds that share out each stratum evenly and keep clusters whole."""

import numpy as np

from causalcal._types import Bools, Ints


def count_units(rows: Bools, cluster: Ints | None) -> int:
    """How many independent units some rows come from: clusters, or else rows."""
    return int(rows.sum()) if cluster is None else len(np.unique(cluster[rows]))


def draw_folds(n_folds: int, stratum: Bools, cluster: Ints | None, seed: int) -> Ints:
    """Each row's fold. Exchanging the two strata leaves the folds as they are."""
    side = stratum != stratum[0]
    if cluster is None:
        kind = side.astype(np.intp)
    else:
        # Clusters in both strata come between the others, so that each stratum's
        # clusters are dealt in one unbroken run.
        count = np.bincount(cluster, side)
        kind = (count > 0).astype(np.intp) + (count == np.bincount(cluster))
    order = np.random.default_rng(seed).permutation(len(kind))
    order = order[np.argsort(kind[order], kind="stable")]
    folds = np.empty(len(kind), dtype=np.intp)
    folds[order] = np.arange(len(kind)) % n_folds
    return folds if cluster is None else folds[cluster]
