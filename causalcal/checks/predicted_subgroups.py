"""Subgroups that were cut from effects predicted on the same outcomes."""

import re
from collections.abc import Iterable

import numpy as np
from scipy.linalg import pinvh
from scipy.special import chdtrc

from causalcal._types import Floats
from causalcal.design.dataset import Dataset
from causalcal.inference.analysis import Groups

# As our own predictions are called, and as people call predicted effects.
_PREDICTED = re.compile(
    r"^fittedvalues$|^predicted$|(^|[^a-z])(tau|cate|ite|uplift|benefit)(_?hat)?([^a-z]|$)",
    re.I,
)
_TO_TARGET = (
    "Use ccf.targeting(formula, data, treatment), which predicts each row from the others. "
    "See the manual's page 'Who benefits'."
)
_MOST_COLUMNS, _ROWS_FOR_A_COLUMN = 200, 10
# The share of a subgroup's variance that the covariates explain together, and the most of
# that which any one does. A median split of a normal index has 0.64.
_LEAST_EXPLAINED, _MOST_BY_ONE = 0.5, 0.7
_LEAST_Z, _REAL_VARIATION, _PROGNOSTIC = 2.5, 1e-3, 0.7


def _follow_the_noise(
    data: Dataset, arms: Groups, outcome: Floats, ranks: Floats
) -> bool:
    """Whether they cut a mix of covariates along which the effect varies, though the data show
    no variation overall. A mix that predicts the outcome is taken for a known risk score.
    """
    count, weights = data.columns.n_columns, data.sampling.weights
    if not 2 <= count <= min(_MOST_COLUMNS, arms.sizes.min() / _ROWS_FOR_A_COLUMN):
        return False
    columns = data.columns.work_on(np.arange(count), keep=False)
    centred = ranks - weights @ ranks
    links = columns.total(weights * centred) / np.sqrt(weights @ centred**2)
    gram = columns.gram(weights)
    explained = links @ pinvh(gram) @ links
    if explained < _LEAST_EXPLAINED or np.max(links**2) > _MOST_BY_ONE * explained:
        return False
    slopes, variance = [], np.zeros_like(gram)
    for arm in (0, 1):
        rows = arms.indicator(arm) * ~np.isnan(outcome)
        seen, inverse = np.where(rows > 0, outcome, 0), pinvh(columns.gram(rows))
        slopes.append(inverse @ columns.total(seen))
        residuals = rows * (seen - columns.predictor(slopes[-1]))
        variance += inverse * (residuals @ residuals) / (rows.sum() - count - 1)
    modifiers, prognosis = (slopes[1] - slopes[0])[1:], (slopes[1] + slopes[0])[1:]
    links, variance, gram = links[1:], variance[1:, 1:], gram[1:, 1:]
    overall = chdtrc(count, modifiers @ pinvh(variance) @ modifiers)
    along = (links @ modifiers) ** 2 > _LEAST_Z**2 * (links @ variance @ links)
    bar = _PROGNOSTIC**2 * explained * (prognosis @ gram @ prognosis)
    return bool(along and overall > _REAL_VARIATION and (links @ prognosis) ** 2 < bar)


def warn_of_predicted_subgroups(
    data: Dataset, arms: Groups, outcome: Floats, name: str, ranks: Floats
) -> None:
    """`ranks` are the rows' subgroups by the column `name`, in the order of its values."""
    if _PREDICTED.search(name) or (
        np.ptp(ranks) > 0 and _follow_the_noise(data, arms, outcome, ranks)
    ):
        data.notes.warn(
            "subgroups_from_predictions",
            "The subgroups by {column!r} look as if they were cut from predicted effects. If "
            "those were fitted to these outcomes, the subgroups differ even where the "
            "treatment does nothing, so do not trust their effects or the test.",
            _TO_TARGET,
            column=name,
        )


def warn_of_predicted_covariates(data: Dataset, names: Iterable[str]) -> None:
    """`names` are the columns that an effect is estimated along."""
    for name in filter(_PREDICTED.search, names):
        data.notes.warn(
            "along_predictions",
            "{column!r} looks like a predicted effect. If it was fitted to these outcomes, the "
            "effect rises along it even where the treatment does nothing.",
            _TO_TARGET,
            column=name,
        )
