"""How some rows differ from some others, in words for a note."""

import numpy as np

from causalcal._digits import amount
from causalcal._types import Bools
from causalcal.design.dataset import Dataset
from causalcal.inference.totals import totals
from causalcal.notes import Level, Name, Text
from causalcal.scale import one_blas_thread

# Means of fewer rows could give their values away.
_FEWEST_TO_DESCRIBE = 5
_MOST_DIFFERENCES = 3
_LEAST_DIFFERENCE = 0.1


def differences(data: Dataset, rows: Bools, others: Bools) -> list[str]:
    """The covariates whose means differ most, each by its worst line of Table 1."""
    if min(rows.sum(), others.sum()) < _FEWEST_TO_DESCRIBE:
        return []
    with one_blas_thread:
        lines, table = totals(
            data.stored.covariates,
            data.sampling.weights,
            [rows.astype(float), others.astype(float)],
        )
    counts, means = table[:, 0], table[:, 1]
    sizes = np.abs(means[0] - means[1]) / np.where(lines.sd > 0, lines.sd, np.inf)
    found: dict[str, str] = {}
    # Of a factor's two levels, that which marks these rows.
    for j in np.lexsort((means[0] < means[1], -sizes.round(9))):
        name, level = lines.covariates[j], lines.levels[j]
        if not sizes[j] > _LEAST_DIFFERENCE:
            break
        if level is not None:
            shares = f" ({means[0, j]:.0%} against {means[1, j]:.0%})"
            found.setdefault(name, Text(Name(name), " = ", Level(level), shares))
        elif counts[:, j].min() >= _FEWEST_TO_DESCRIBE:
            both = f" (a mean of {amount(means[0, j])} against {amount(means[1, j])})"
            found.setdefault(name, Text(Name(name), both))
    return list(found.values())[:_MOST_DIFFERENCES]
