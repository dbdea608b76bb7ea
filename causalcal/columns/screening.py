"""Find the columns to drop: constant, too rare, or a repeat of another."""

import numpy as np

from causalcal._types import Bools, Ints
from causalcal.columns.standardized import Standardized
from causalcal.scale.sums import probe


def repeats(columns: Standardized, main: Bools) -> dict[int, int]:
    """For each column that equals a main effect or an earlier column, that column.

    Equal columns have the same inner product with a random vector, and those come without
    building anything. Only columns that tie on it are built and compared.
    """
    size = columns.n_rows
    marks = columns.gradient(probe(columns.blocks, size, 0)) / np.sqrt(size)
    order = np.argsort(marks)
    tied = np.diff(marks[order]) < 1e-8 * (1 + np.abs(marks[order[1:]]))
    suspects: Ints = np.union1d(order[1:][tied], order[:-1][tied])
    suspects = suspects[np.argsort(~main[suspects], kind="stable")]
    first: dict[bytes, int] = {}
    found = {}
    for j, digest in zip(suspects.tolist(), columns.raw.digests(suspects), strict=True):
        if (original := first.setdefault(digest, j)) != j:
            found[j] = original
    return found


def screen(
    columns: Standardized,
    names: list[str],
    main: Bools,
    exempt: Bools,
    min_nonzero: float,
) -> tuple[Ints, dict[str, str], Ints]:
    """The columns that stay, why each of the others goes, and each one's place among the first.

    A duplicate has its original's place, and any other that goes has -1.
    """
    reasons = dict.fromkeys(np.flatnonzero(columns.scale == 0).tolist(), "constant")
    if min_nonzero and not main.all():
        counts = columns.raw.nonzero_counts()
        for j in np.flatnonzero((counts < min_nonzero) & ~main & ~exempt).tolist():
            reasons.setdefault(
                j, f"fewer than min_nonzero nonzero values ({counts[j]:.0f})"
            )
    kept = np.delete(np.arange(len(names)), list(reasons))
    repeated = repeats(columns.select(kept), main[kept])
    for j, original in repeated.items():
        reasons[int(kept[j])] = f"duplicate of {names[kept[original]]}"
    left, places = np.delete(kept, list(repeated)), np.full(len(names), -1)
    places[left] = np.arange(len(left))
    places[kept[list(repeated)]] = places[kept[list(repeated.values())]]
    return left, {names[j]: reasons[j] for j in sorted(reasons)}, places
